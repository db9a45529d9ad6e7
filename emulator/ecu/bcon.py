"""BCON, battery condition: counters, the SOC estimate and the need for a forced calibration."""

from pydantic import Field

from emulator.bus.bmu_messages import STATE_CONSTANT_CURRENT, STATE_CONSTANT_VOLTAGE, STATE_OFF, BmuStatus
from emulator.ecu.request import Means
from emulator.estimators.estimator import update_estimate
from emulator.estimators.method import Estimator
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled
from vehicle_models.units import S_PER_H, TICK_S

CYCLE_TICKS = 10
# A slow tester's current takes a while to fall. After that, its zero is the mean of about a minute of Off,
# which may come in many pieces. Less than a second of it is too noisy to count hours of charge with.
_FALL_TICKS, _LEAST_ZERO_TICKS, _ZERO_TICKS = 200, 100, 6000
ZEROING_S = (_FALL_TICKS + 2 * _LEAST_ZERO_TICKS) * TICK_S
"""For how long the output must be off, with the tester awake, for a reading of the zero."""


class CalibrationSettings(Parameters):
    """The forced calibration. The stability check and the excluded span belong to the estimator."""

    limit_hits: int = Field(default=10, ge=1)
    """So many voltage-limit hits within `hit_window_min` force a calibration."""
    hit_window_min: float = Field(default=30.0, gt=0)
    """See `limit_hits`."""
    min_interval_h: float = Field(default=4.0, ge=0)
    """The least time between two that are forced so."""
    every_h: float | None = Field(default=None, ge=0.01)
    """Also schedules one this often."""
    discharge_c: float = Field(default=1.0, ge=0.001)
    """The current with which it leaves the span that cannot be calibrated in."""
    discharge_s: float = Field(default=180.0, ge=1, le=86_400)
    """The length of each such discharge."""
    settle_s: float = Field(default=120.0, ge=1, le=86_400)
    """The rest after each."""
    clearance_v: float = Field(default=0.025, ge=0)
    """How far below the excluded span the discharge goes."""
    max_rest_h: float = Field(default=3.0, gt=0, le=1000)
    """The longest wait for a stable voltage."""


class Counters(Record):
    """What has passed the cell while the BMU drove it, as measured."""

    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float


class Bcon(Record):
    calibration: CalibrationSettings
    counters: Counters
    cycle_ticks: int
    sums: Means
    means: Means
    off_ticks: int
    zero_a: float
    """What the current sensor reads while the output is off."""
    zero_ticks: int
    """Of how many ticks that is the mean."""

    was_limited: bool
    hits: int
    hit_window_left_s: float
    pause_left_s: float
    calibration_due: bool
    estimator: Estimator


@compiled
def count_tick(bcon: Bcon, status: BmuStatus, ticks: int) -> None:
    sums, counters = bcon.sums, bcon.counters
    bcon.cycle_ticks += ticks
    sums.current_a += status.current_a * ticks
    sums.voltage_v += status.voltage_v * ticks
    limited = status.state == STATE_CONSTANT_VOLTAGE
    sums.voltage_limited |= limited
    if limited or status.state == STATE_CONSTANT_CURRENT:
        passed_ah = status.current_a * ticks * (TICK_S / S_PER_H)
        drawn_ah, returned_ah = max(passed_ah, 0.0), max(-passed_ah, 0.0)
        counters.discharge_ah += drawn_ah
        counters.discharge_wh += drawn_ah * status.voltage_v
        counters.charge_ah += returned_ah
        counters.charge_wh += returned_ah * status.voltage_v


@compiled
def learn_zero(bcon: Bcon, status: BmuStatus, ticks: int) -> None:
    if status.state != STATE_OFF:
        bcon.off_ticks = 0
        return
    bcon.off_ticks += ticks
    settled_ticks = min(bcon.off_ticks - _FALL_TICKS, ticks, _ZERO_TICKS)
    if settled_ticks > 0:
        bcon.zero_ticks = min(bcon.zero_ticks + settled_ticks, _ZERO_TICKS)
        bcon.zero_a += (status.current_a - bcon.zero_a) * settled_ticks / bcon.zero_ticks
        if bcon.zero_ticks >= _LEAST_ZERO_TICKS:
            bcon.estimator.zero_a = bcon.zero_a


@compiled
def end_cycle(bcon: Bcon, temperature_c: float) -> float:
    """Take the means since the last cycle, give them to the estimator, and return the cycle's length."""
    sums, means = bcon.sums, bcon.means
    means.current_a, means.voltage_v = sums.current_a / bcon.cycle_ticks, sums.voltage_v / bcon.cycle_ticks
    means.temperature_c, means.voltage_limited = temperature_c, sums.voltage_limited
    dt_s = bcon.cycle_ticks * TICK_S
    sums.current_a = sums.voltage_v = 0.0
    sums.voltage_limited, bcon.cycle_ticks = False, 0
    update_estimate(bcon.estimator, means.current_a, means.voltage_v, temperature_c, dt_s)
    return dt_s


@compiled
def count_limit_hits(bcon: Bcon, limited: bool, dt_s: float) -> None:
    """The hybrid keeps off the voltage limits while the SOC is right, so many hits mean that it has drifted."""
    settings = bcon.calibration
    bcon.hit_window_left_s -= dt_s
    bcon.pause_left_s -= dt_s
    if limited and not bcon.was_limited and bcon.pause_left_s <= 0:
        if bcon.hit_window_left_s <= 0:
            bcon.hits, bcon.hit_window_left_s = 0, 60 * settings.hit_window_min
        bcon.hits += 1
        if bcon.hits >= settings.limit_hits and bcon.estimator.calibrates:
            bcon.calibration_due = True
            bcon.hits, bcon.pause_left_s = 0, S_PER_H * settings.min_interval_h
    bcon.was_limited = limited
