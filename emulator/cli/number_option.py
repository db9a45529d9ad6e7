"""A flag that takes one finite number within bounds."""

import math
from typing import Any

import typer


def number_option(text: str, lowest: float = 0.001, highest: float = 1e6) -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not (math.isfinite(value) and lowest <= value <= highest):
            raise typer.BadParameter(f"{value:g} must be from {lowest:g} to {highest:.10g}.")
        return value

    return typer.Option(metavar="N", help=text, callback=check)
