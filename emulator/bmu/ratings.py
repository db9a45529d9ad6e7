"""What a tester can do, and how well it measures."""

from pydantic import Field

from emulator.bus.bmu_messages import PHASES
from vehicle_models.records import Parameters


class Accuracy(Parameters):
    """Each sensor draws its offset and gain error evenly from within these bounds, once, by the seed."""

    offset: float = Field(ge=0)
    """Each sensor draws its offset from within this bound, once, by the seed."""
    gain_pct: float = Field(ge=0, lt=50)
    """The same for its gain error."""
    noise: float = Field(ge=0)
    """The largest noise on one reading."""
    resolution: float = Field(gt=0)
    """The step of its readings."""


class Sensors(Parameters):
    phase_current_a: Accuracy
    """Each phase's current sensor."""
    voltage_v: Accuracy
    """The voltage sensor."""
    temperature_c: Accuracy
    """The thermistors."""
    temperature_period_s: float = Field(default=10.0, gt=0)
    """How often the thermistors are read."""
    lowest_temperature_c: float = -40.0
    """A thermistor that reads below this is open."""
    highest_temperature_c: float = 80.0
    """One that reads above this is shorted."""


class Housing(Parameters):
    """The block round the cell that the heater warms and the air cools."""

    heater_resistance_ohm: float = Field(default=2.8, gt=0)
    """Of the heater, which is fed from the supply."""
    heater_limit_a: float = Field(default=10.0, ge=0)
    """Its most current."""
    heat_capacity_j_k: float = Field(default=900.0, gt=0)
    """Of the housing."""
    resistance_k_w: float = Field(default=1.0, gt=0)
    """From the housing to the air."""


class Ratings(Parameters):
    origin: str = ""
    """What is published and what is assumed."""
    phase_limit_a: float = Field(gt=0, le=400)
    """The most current of each of the four phases."""
    phase_slew_a_s: float = Field(gt=0)
    """How fast a phase's current can change."""
    phase_tolerance_a: float = Field(gt=0)
    """A phase further than this from its set-point for `phase_fault_s` is faulty."""
    phase_fault_s: float = Field(default=0.2, gt=0)
    """See `phase_tolerance_a`."""
    min_voltage_v: float = Field(ge=0)
    """The foot of the converter's range."""
    max_voltage_v: float = Field(gt=0, le=32.766)
    """Its top."""
    voltage_margin_v: float = Field(ge=0)
    """How far the cell may be outside the voltage range before it is a fault."""
    max_temperature_c: float = 70.0
    """A thermistor above this is a fault."""
    supply_v: float = Field(default=28.0, ge=0)
    """The supply's voltage, unless `[starter]` gives it."""
    min_supply_v: float = Field(default=18.0, ge=0)
    """Below this it is a fault."""
    max_supply_v: float = Field(default=32.0, gt=0)
    """And above this."""
    command_timeout_s: float = Field(default=0.1, gt=0.01)
    """The current stops after so long without a command."""
    heater_timeout_s: float = Field(default=0.5, gt=0.1)
    """The heater stops after so long without its message."""
    idle_loss_w: float = Field(ge=0)
    """The converter's loss at no current."""
    phase_drop_v: float = Field(ge=0)
    """Its loss for each ampere of a phase."""
    phase_resistance_ohm: float = Field(ge=0)
    """And for the square of that."""
    sensors: Sensors
    housing: Housing = Housing()
    """The block round the cell that the heater warms and the air cools."""

    @property
    def max_current_a(self) -> float:
        return PHASES * self.phase_limit_a
