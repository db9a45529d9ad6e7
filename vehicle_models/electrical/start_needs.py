"""What a battery must deliver to count as able to start: the pulse that stands for a start."""

from typing import Annotated

from pydantic import Field

from vehicle_models.numerics import interpolate
from vehicle_models.records import Parameters, Shape
from vehicle_models.runtime import compiled

_ByTemperature = Annotated[list[float], Shape(2), Field(min_length=2, max_length=2)]


class StartNeed(Parameters):
    """The constant-current pulse that stands for a start of a 24 V truck. Straight between the temperatures."""

    temperature_c: _ByTemperature = Field(default=[-20.0, 25.0])
    current_a: _ByTemperature = Field(default=[700.0, 300.0])
    early_floor_v: _ByTemperature = Field(default=[17.0, 14.0])
    late_floor_v: _ByTemperature = Field(default=[15.0, 14.0])
    early_s: float = Field(default=2.0, gt=0)
    duration_s: float = Field(default=5.0, gt=0)


@compiled
def needed_current_a(need: StartNeed, temperature_c: float) -> float:
    return interpolate(temperature_c, need.temperature_c, need.current_a)


@compiled
def needed_voltage_v(need: StartNeed, temperature_c: float, elapsed_s: float) -> float:
    floors_v = need.early_floor_v if elapsed_s <= need.early_s else need.late_floor_v
    return interpolate(temperature_c, need.temperature_c, floors_v)
