"""Fitted numbers, short enough to read."""

from typing import Any


def rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return value if value is None or isinstance(value, bool) else float(f"{value:.{digits}g}")
