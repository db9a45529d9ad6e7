"""An engine as its starter motor feels it: friction by temperature, and a gas spring in each cylinder."""

import itertools
import math
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from vehicle_models.presets import preset_data
from vehicle_models.records import Parameters, Shape
from vehicle_models.runtime import compiled

CYCLE_RAD = 4 * math.pi
_ROWS = 8
ByTemperature = Annotated[list[PositiveFloat], Shape(_ROWS)]


class StarterParameters(Parameters):
    """A motor with a saturated field, as seen from the crankshaft."""

    resistance_ohm: float = Field(gt=0)
    """With its cables."""
    inductance_h: float = Field(default=60e-6, gt=0)
    back_emf_v_s_rad: float = Field(gt=0)
    efficiency: float = Field(default=0.8, gt=0, le=1)
    pull_in_v: float = Field(default=18.0, ge=0)
    """The solenoid needs this much to close."""
    drop_out_v: float = Field(default=7.0, ge=0)
    release_rpm: float = Field(default=400.0, gt=0)
    longest_s: float = Field(default=15.0, gt=0, le=120)


class EngineParameters(Parameters):
    name: str
    origin: str = ""
    cylinders: int = Field(ge=1, le=24)
    displacement_l: float = Field(gt=0)
    compression_ratio: float = Field(default=17.0, gt=1)
    polytropic_exponent: float = Field(default=1.2, ge=1)
    """Below air's 1.4, for the heat and the air that a slow stroke loses."""
    intake_pressure_pa: float = Field(default=1e5, gt=0)
    inertia_kg_m2: float = Field(gt=0)
    """With the starter's rotor."""
    firing_torque_nm: float = Field(gt=0)
    """Beyond friction, while the engine runs up."""
    temperature_c: Annotated[list[float], Shape(_ROWS), Field(min_length=1, max_length=_ROWS)]
    friction_nm: ByTemperature
    firing_speed_rpm: ByTemperature
    """A slower compression does not heat the air enough to count."""
    compressions_to_fire: ByTemperature
    starter: StarterParameters

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if any(low >= high for low, high in itertools.pairwise(self.temperature_c)):
            raise ValueError("temperature_c must rise")
        for name in ("friction_nm", "firing_speed_rpm", "compressions_to_fire"):
            if len(getattr(self, name)) != len(self.temperature_c):
                raise ValueError(f"{name} needs one value for each of temperature_c")
        return self


def engine_preset(name: str) -> EngineParameters:
    """One of `preset_files("engines")`."""
    return EngineParameters.model_validate(preset_data("engines", name))


@compiled
def compression_torque_nm(engine: EngineParameters, angle_rad: float) -> float:
    """What the trapped air resists with. At zero the engine rests, midway between two compressions."""
    swept_m3 = engine.displacement_l * 1e-3 / engine.cylinders
    clearance = 1 / (engine.compression_ratio - 1)
    torque_nm = 0.0
    for cylinder in range(engine.cylinders):
        past_top_rad = angle_rad + (cylinder + 0.5) * CYCLE_RAD / engine.cylinders
        from_top_rad = (past_top_rad + CYCLE_RAD / 2) % CYCLE_RAD - CYCLE_RAD / 2
        if abs(from_top_rad) < math.pi:  # the valves are open for the other two strokes
            squeeze = (clearance + 1) / (clearance + (1 - math.cos(from_top_rad)) / 2)
            pressure_pa = engine.intake_pressure_pa * (squeeze**engine.polytropic_exponent - 1)
            torque_nm -= pressure_pa * swept_m3 / 2 * math.sin(from_top_rad)
    return torque_nm
