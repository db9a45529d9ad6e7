"""BCON's temperature regulation. The heater warms the housing, the housing the cell; cooling is passive."""

from pydantic import Field

from emulator.bus.bmu_messages import BmuConditions
from vehicle_models.numerics import clamp
from vehicle_models.records import Parameters
from vehicle_models.runtime import compiled


class HeaterSettings(Parameters):
    temperature_c: float | None = Field(default=None, ge=-40, le=60)
    """Keeps the cell at least this warm while the ECU is awake. Without it, only a test turns the heater on."""
    housing_gain: float = Field(default=4.0, ge=0)
    """Kelvin of extra housing temperature for each kelvin that the cell is too cold."""
    max_housing_lead_c: float = Field(default=8.0, ge=0)
    """The most extra housing temperature."""
    duty_pct_per_c: float = Field(default=15.0, gt=0)
    """The duty for each kelvin that the housing lacks."""


@compiled
def heater_duty_pct(heater: HeaterSettings, conditions: BmuConditions, target_c: float) -> float:
    """The thermistors are read only every 10 s, so the loop is closed round the housing, which answers first."""
    lead_c = min(heater.housing_gain * (target_c - conditions.cell_temperature_c), heater.max_housing_lead_c)
    return clamp(heater.duty_pct_per_c * (target_c + lead_c - conditions.housing_temperature_c), 0.0, 100.0)
