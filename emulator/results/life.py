"""A projected life in words: as a range, with no more digits than that bears."""

import math
from collections.abc import Mapping
from typing import Any

_ONE_DIGIT_FROM = 3.0


def rounded_range(low: float, high: float, digits: int | None = None) -> tuple[float, float]:
    """Round outwards: to one digit if the ends are far apart, and else to two."""
    digits = digits or _digits(low, high)
    low_unit, high_unit = (10.0 ** (math.floor(math.log10(end)) + 1 - digits) for end in (low, high))
    ends = math.floor(low / low_unit + 1e-9) * low_unit, math.ceil(high / high_unit - 1e-9) * high_unit
    return float(f"{ends[0]:.12g}"), float(f"{ends[1]:.12g}")


def _digits(low: float, high: float) -> int:
    return 1 if high >= _ONE_DIGIT_FROM * low else 2


def figure_text(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def range_text(low: float, high: float, digits: int | None = None) -> str:
    return " to ".join(f"{end:,.12g}" for end in rounded_range(low, high, digits))


def life_parts(figures: Mapping[str, Any]) -> tuple[str, str] | None:
    """Give the range of a run's life in years, and its likeliest value. A law without variants has no range."""
    life, low, high = (figures.get(f"{key}_years") for key in ("projected_life", "life_low", "life_high"))
    if not isinstance(life, int | float):
        return None
    if not (isinstance(low, int | float) and isinstance(high, int | float) and 0 < low <= high):
        return "", figure_text(life)
    return range_text(low, high), figure_text(life, _digits(low, high))


def life_cell(figures: Mapping[str, Any]) -> str:
    """Give a life for a table, as in "3 (1 to 8)"."""
    span, likeliest = life_parts(figures) or ("", "–")
    return f"{likeliest} ({span})" if span else likeliest


def life_sentence(summary: Mapping[str, Any]) -> str:
    """Give the life of a run that has one, as in "1 to 8 years to 80 %, likeliest 3"."""
    span, likeliest = life_parts(summary) or ("", "–")
    until = f"years to {summary['end_of_life_pct']:g} %"
    return f"{span} {until}, likeliest {likeliest}" if span else f"{likeliest} {until}"
