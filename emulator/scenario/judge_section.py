"""A scenario's `[judge]` table, which `cellrig judge` takes as flags."""

from typing import Annotated

from pydantic import AfterValidator, Field

from emulator.procedures.quantities import parse_duration_s
from vehicle_models.records import Parameters

FIRST_EMPTY = "first empty"


def check_moment(after: str) -> str:
    if after != FIRST_EMPTY:
        try:
            parse_duration_s(after)
        except ValueError:
            raise ValueError(
                f'give a duration such as "30 min", or "{FIRST_EMPTY}", not "{after}".'
            ) from None
    return after


class JudgeSection(Parameters):
    after: Annotated[str, AfterValidator(check_moment)] = "0 s"
    """How long the sensor is left to settle, or "first empty" to let it learn from one discharge."""
    amplitude_ah: float | None = Field(default=None, gt=0)
    """Of the band round the reference. Without it, 10 Ah for each 225 Ah."""
    sof_tolerance_v: float = Field(default=0.0, ge=0)
    """A pulse that comes this near to its floor may be called either way."""
    start_ah: float | None = Field(default=None, ge=0)
    """The charge at the start, for a record that never reaches empty."""
    health_pct: float | None = Field(default=None, gt=0, le=200)
    """The battery's true health, in place of what the record shows."""
