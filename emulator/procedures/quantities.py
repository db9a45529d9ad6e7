"""Durations, currents, voltages and temperatures as they are written in a step."""

import math
import re
from dataclasses import dataclass

from vehicle_models.units import S_PER_DAY, S_PER_H

NUMBER = r"(?:\d{1,15}(?:\.\d{0,17})?|\.\d{1,17})(?:e[-+]?\d{1,2})?"
_SECONDS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), S_PER_H),
    **dict.fromkeys(("d", "day", "days"), S_PER_DAY),
    **dict.fromkeys(("week", "weeks"), 7 * S_PER_DAY),
}


@dataclass(frozen=True)
class Current:
    """The size of a current, for a step. Give one of the two arguments.

    Args:
        a: In amperes.
        c: As a multiple of the cell's rated capacity per hour.

    Raises:
        ValueError: Unless just one is given, and is above zero.
    """

    a: float | None = None
    c: float | None = None

    def __post_init__(self) -> None:
        sizes = [size for size in (self.a, self.c) if size is not None]
        if len(sizes) != 1 or not 0 < sizes[0] < math.inf:
            raise ValueError('a current must be above zero, such as "10 A", "1C" or "C/20".')

    def amperes(self, capacity_ah: float) -> float:
        return self.a if self.a is not None else (self.c or 0.0) * capacity_ah

    def __str__(self) -> str:
        if self.c is None:
            return f"{self.a:.12g} A"
        hours = 1 / self.c
        return f"C/{hours:.12g}" if hours > 1 and math.isclose(hours, round(hours)) else f"{self.c:.12g}C"


def parse_current(text: str) -> Current:
    if fraction := re.fullmatch(rf"c ?/ ?({NUMBER})", text.strip().lower()):
        hours = _size(fraction[1])
        return Current(c=1 / hours if hours else 0.0)
    size, unit = _amount(text, ("a", "ma", "c"), 'a current such as "10 A", "1C" or "C/20"')
    return Current(c=size) if unit == "c" else Current(a=size / 1000 if unit == "ma" else size)


def parse_duration_s(text: str) -> float:
    size, unit = _amount(text, tuple(_SECONDS), 'a duration such as "10 s", "30 min", "8 h" or "2 days"')
    return size * _SECONDS[unit]


def parse_voltage_v(text: str) -> float:
    size, unit = _amount(text, ("v", "mv"), 'a voltage such as "3.6 V"')
    return size / 1000 if unit == "mv" else size


def parse_soc_pct(text: str) -> float:
    return _amount(text.removesuffix("soc"), ("%",), 'a state of charge such as "50 %"')[0]


def parse_temperature_c(text: str) -> float:
    sign = -1 if text.startswith("-") else 1
    return sign * _amount(text.lstrip("+-"), ("°c", "degc"), 'a temperature such as "23 °C" or "23 degC"')[0]


def duration_text(duration_s: float) -> str:
    for unit, unit_s in (("h", S_PER_H), ("min", 60.0)):
        if duration_s >= unit_s and duration_s % unit_s == 0:
            return f"{duration_s / unit_s:.12g} {unit}"
    return f"{duration_s:.12g} s"


def _size(number: str) -> float:
    if (size := float(number)) and not 1e-20 <= size <= 1e20:
        raise ValueError(f"{number} is too {'small' if size < 1 else 'large'} a number.")
    return size


def _amount(text: str, units: tuple[str, ...], expected: str) -> tuple[float, str]:
    found = re.fullmatch(rf"({NUMBER}) ?([a-z%°]+)", text.strip().lower())
    if found and found[2] in units:
        return _size(found[1]), found[2]
    comma = " Write decimals with a point." if re.search(r"\d,\d", text) else ""
    raise ValueError(f'"{text.strip()}" is not {expected}.{comma}')
