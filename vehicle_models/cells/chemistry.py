"""A chemistry: which model its cells use, and the defaults that go with them. Each is a preset file."""

from functools import cache
from typing import Literal

from pydantic import Field

from vehicle_models.presets import preset_data
from vehicle_models.records import Parameters


class UsualRates(Parameters):
    """The currents of the tests, in multiples of the rated capacity per hour."""

    discharge_c: float = Field(default=1.0, gt=0)
    charge_c: float = Field(default=1.0, gt=0)
    full_c: float = Field(default=0.05, gt=0)
    pulse_c: float = Field(default=1.0, gt=0)


class Charging(Parameters):
    taper_h: float = 0.0
    """How much longer than its charge alone explains a cell may take to fill."""
    warm_v_per_k: float = 0.0
    """A full charge holds this much less, for each cell and each kelvin above 30 °C."""
    cold_limit_c: list[float] = Field(default_factory=list)
    cold_limit_rate_c: list[float] = Field(default_factory=list)
    """Temperatures, and the C-rates that a fitted cell may be charged with at them. None if the cold does no harm."""


class Allowances(Parameters):
    """What a sound cell may do that looks like overcharge or over-discharge, at the most."""

    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    gassing_c: float = 0.0
    """So much of a charge current may be stored nowhere."""
    self_discharge_pct_per_day: float = 0.1
    overcharge_pct: float = 0.0
    reserve_pct: float = 0.0
    """What a slow or a warm discharge may draw beyond the rated capacity."""


class WidestLimits(Parameters):
    """No cell's limits may lie beyond these. The voltages are shares of the OCV of its full cell."""

    min_voltage_share: float = 0.35
    max_voltage_share: float = 1.12
    min_temperature_c: float = -60.0
    max_temperature_c: float = 85.0


class RestCalibration(Parameters):
    """For `ocv-calibrated`. It does not calibrate in the flat span; equal ends say that there is none."""

    window_s: float = 60.0
    period_s: float = 600.0
    flat_from_pct: float = 0.0
    flat_to_pct: float = 0.0


class KalmanErrors(Parameters):
    """For `kalman`: one standard deviation of each error. Voltages are for one cell."""

    current_offset_c: float = 0.0005
    first_relaxation_v: float = 0.005
    voltage_offset_v: float = 0.002
    voltage_noise_v: float = 0.001
    ocv_error_v: float = 0.003
    capacity_error: float = 0.015
    resistance_error: float = 0.12
    table_lasts_pct: float = 12.0
    table_shift_pct: float = 0.6
    relaxation_lasts_s: float = 200.0
    period_s: float = 30.0


class Chemistry(Parameters):
    title: str
    origin: str = ""
    model: Literal["circuit", "lead-acid"]
    ageing: str
    """The name of an ageing preset."""
    testers: list[str] = Field(default_factory=list)
    """Tester presets to choose from by a cell's limits, smallest first. Without them, its voltage decides."""
    nominal_voltage_v: float = Field(gt=0)
    lowest_mean_v: float = Field(gt=0)
    highest_mean_v: float = Field(gt=0)
    """Of one cell. A test whose mean voltage lies outside these is not of this chemistry."""
    rates: UsualRates = UsualRates()
    charging: Charging = Charging()
    widest: WidestLimits = WidestLimits()
    protection: Allowances = Allowances()
    calibration: RestCalibration = RestCalibration()
    kalman: KalmanErrors = KalmanErrors()


@cache
def read_chemistry(name: str) -> Chemistry:
    """Without its [fit] table, which only a fit reads."""
    data = preset_data("chemistries", name)
    return Chemistry.model_validate({key: value for key, value in data.items() if key != "fit"})
