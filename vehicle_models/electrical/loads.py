"""What a truck's own consumers draw, parked or running."""

from pydantic import Field

from vehicle_models.numerics import ramp
from vehicle_models.records import Parameters
from vehicle_models.runtime import compiled


class LoadParameters(Parameters):
    """Mean powers, with thermostats averaged out. The defaults are assumed, for a sleeper cab at 24 V."""

    standby_w: float = Field(default=1.0, ge=0)
    """Always."""
    running_w: float = Field(default=700.0, ge=0)
    """Control units, lamps and fans, while the engine runs."""
    living_w: float = Field(default=45.0, ge=0)
    """Lights, screens and kettle, while someone lives in the cab."""
    fridge_w: float = Field(default=15.0, ge=0)
    """The fridge, while someone lives in the cab."""
    heater_w: float = Field(default=70.0, ge=0)
    """The fan and pump of a fuel-fired heater, flat out."""
    heater_off_c: float = 15.0
    """It is off above this temperature of the air."""
    heater_span_k: float = Field(default=40.0, gt=0)
    """This far below `heater_off_c` it runs flat out."""
    cut_off_v: float = Field(default=18.0, gt=0)
    """Below this voltage all consumers are off."""
    full_power_span_v: float = Field(default=2.0, gt=0)
    """The consumers drop out one by one over this span above `cut_off_v`."""


@compiled
def load_power_w(loads: LoadParameters, running: bool, occupied: bool, ambient_c: float) -> float:
    if running:
        return loads.standby_w + loads.running_w + loads.fridge_w
    if not occupied:
        return loads.standby_w
    heating = ramp(ambient_c, loads.heater_off_c, loads.heater_off_c - loads.heater_span_k)
    return loads.standby_w + loads.living_w + loads.fridge_w + loads.heater_w * heating


@compiled
def load_current_a(
    loads: LoadParameters, running: bool, occupied: bool, ambient_c: float, voltage_v: float
) -> float:
    """The current at the system's last voltage."""
    working = ramp(voltage_v, loads.cut_off_v, loads.cut_off_v + loads.full_power_span_v)
    return working * load_power_w(loads, running, occupied, ambient_c) / max(voltage_v, loads.cut_off_v)
