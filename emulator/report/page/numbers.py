"""Numbers and times as a reader wants them."""

import math

from vehicle_models.units import S_PER_DAY, S_PER_H

MISSING = "–"


def number(value: float | None, decimals: int | None = None) -> str:
    """The value to `decimals` places, or else to three significant digits; a dash if there is none."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        if value and not 1e-5 <= abs(value) < 1e12:
            return f"{value:.2e}"
        whole = isinstance(value, int) or value == 0
        decimals = 0 if whole else max(0, 2 - math.floor(math.log10(abs(float(f"{value:.3g}")))))
    return f"{value:z,.{decimals}f}"


def duration(time_s: float | None) -> str:
    """A length of time in its two largest units, such as "2 h 5 min"."""
    if time_s is None or not math.isfinite(time_s):
        return MISSING
    if time_s < 59.5:
        return f"{time_s:.3g} s"
    if time_s < S_PER_H - 0.5:
        parts = zip(divmod(round(time_s), 60), ("min", "s"), strict=True)
    elif time_s < 2 * S_PER_DAY:
        parts = zip(divmod(round(time_s / 60), 60), ("h", "min"), strict=True)
    else:
        parts = zip(divmod(round(time_s / S_PER_H), 24), ("d", "h"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def clock(time_s: float | None) -> str:
    """A moment since the start, as a time axis shows it: "1:05:00" or "3 d 1:05:00"."""
    if time_s is None or not math.isfinite(time_s):
        return MISSING
    minutes, seconds = divmod(round(abs(time_s)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    return f"{'-' if time_s < -0.5 else ''}{f'{days} d ' if days else ''}{hours}:{minutes:02}:{seconds:02}"
