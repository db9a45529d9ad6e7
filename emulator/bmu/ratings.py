"""What a tester can do, and how well it measures."""

from pydantic import Field

from emulator.bus.bmu_messages import PHASES
from vehicle_models.records import Parameters


class Accuracy(Parameters):
    """Each sensor draws its offset and gain error evenly from within these bounds, once, by the seed."""

    offset: float = Field(ge=0)
    gain_pct: float = Field(ge=0, lt=50)
    noise: float = Field(ge=0)
    """The largest noise on one reading."""
    resolution: float = Field(gt=0)


class Sensors(Parameters):
    phase_current_a: Accuracy
    voltage_v: Accuracy
    temperature_c: Accuracy
    temperature_period_s: float = Field(default=10.0, gt=0)
    lowest_temperature_c: float = -40.0
    highest_temperature_c: float = 80.0


class Housing(Parameters):
    """The block round the cell that the heater warms and the air cools."""

    heater_resistance_ohm: float = Field(default=2.8, gt=0)
    heater_limit_a: float = Field(default=10.0, ge=0)
    heat_capacity_j_k: float = Field(default=900.0, gt=0)
    resistance_k_w: float = Field(default=1.0, gt=0)


class Ratings(Parameters):
    origin: str = ""
    phase_limit_a: float = Field(gt=0, le=400)
    phase_slew_a_s: float = Field(gt=0)
    phase_tolerance_a: float = Field(gt=0)
    """A phase further than this from its set-point for `phase_fault_s` is faulty."""
    phase_fault_s: float = Field(default=0.2, gt=0)
    min_voltage_v: float = Field(ge=0)
    max_voltage_v: float = Field(gt=0, le=32.766)
    voltage_margin_v: float = Field(ge=0)
    """How far the cell may be outside the voltage range before it is a fault."""
    max_temperature_c: float = 70.0
    supply_v: float = Field(default=28.0, ge=0)
    min_supply_v: float = Field(default=18.0, ge=0)
    max_supply_v: float = Field(default=32.0, gt=0)
    command_timeout_s: float = Field(default=0.1, gt=0.01)
    heater_timeout_s: float = Field(default=0.5, gt=0.1)
    idle_loss_w: float = Field(ge=0)
    phase_drop_v: float = Field(ge=0)
    phase_resistance_ohm: float = Field(ge=0)
    sensors: Sensors
    housing: Housing = Housing()

    @property
    def max_current_a(self) -> float:
        return PHASES * self.phase_limit_a
