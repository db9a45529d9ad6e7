"""Braking, gear and shifts, for a truck that sends only speeds and switches."""

import math

from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n, rolling_force_n
from vehicle_models.truck.brakes import brake_pct_for, retarder_force_n
from vehicle_models.truck.gearbox import cruising_gear, input_speed_rpm, overrun_force_n
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S, TICK_S


class DerivationParameters(Parameters):
    """All assumed; none is fitted to a real manual truck."""

    smoothing_s: float = 0.15
    """Each of two lags, which hide the steps of a road speed sent ten times a second."""
    lightest_brake_pct: float = 3.0
    """The pedal when the switch is on but the truck hardly slows, as on a descent."""
    released_pct: float = 2.0
    unswitched_brake_pct: float = 8.0
    """With no switch, less than this could be a hill."""
    rolling_kmh: float = 5.0
    """Below this, the ratio of engine to road speed says nothing."""
    idling_share: float = 1.2
    highest_idle_rpm: float = 1000.0
    in_gear_lag_s: float = 1.5
    """How slowly the held ratio follows the present one."""
    jitter_share: float = 0.035
    jitter_kmh: float = 0.4
    """Together, how far the ratio wanders within one gear."""
    least_step: float = 1.1
    """Less than any gearbox's step, a splitter's included."""
    lasting_s: float = 0.4
    lasting_periods: float = 2.5
    """A ratio is a gear's once it has lasted for this time, and for this many frames of the speeds."""
    shift_s: float = 0.6
    old_gear_s: float = 0.1
    """A shift begins in the old gear, as one frame of ETC2 would show it, which gives its direction."""
    longest_shift_s: float = 2.5


class Slowing(Record):
    following: bool
    lagged_kmh: float
    deceleration_m_s2: float


class Coupling(Record):
    """Whether the engine turns with the wheels, and in which gear."""

    idle_rpm: float
    """As last seen at a standstill."""
    recent_rpm_per_kmh: float
    steady_s: float
    """For how long the ratio has been near the recent one."""
    held_rpm_per_kmh: float
    """The ratio of the gear that was last engaged; zero before the first."""
    settled: bool
    """The held ratio has lasted, so that leaving it for another is a shift."""
    coupled: bool
    uncoupled_s: float
    clutch_down_s: float
    shift_left_s: float
    shift_age_s: float
    gear: int
    next_gear: int
    """That of the held ratio."""


@compiled
def follow_speed(slowing: Slowing, tuning: DerivationParameters, speed_kmh: float) -> None:
    if not slowing.following:
        slowing.lagged_kmh, slowing.deceleration_m_s2 = speed_kmh, 0.0
    slowing.following = not math.isnan(speed_kmh)
    rate_kmh_s = (speed_kmh - slowing.lagged_kmh) / tuning.smoothing_s
    slowing.lagged_kmh += rate_kmh_s * TICK_S
    change_m_s2 = -rate_kmh_s / KMH_PER_M_S - slowing.deceleration_m_s2
    slowing.deceleration_m_s2 += change_m_s2 * TICK_S / tuning.smoothing_s


@compiled
def slowing_brake_pct(
    truck: TruckParameters, slowing: Slowing, speed_kmh: float, retarder_pct: float, gear: int
) -> float:
    """The pedal that explains what coasting on the flat does not. Gear 0 leaves the engine out."""
    coasting_n = air_force_n(truck, speed_kmh / KMH_PER_M_S) + rolling_force_n(truck, 0.0)
    coasting_n += retarder_force_n(truck, retarder_pct, speed_kmh) - overrun_force_n(truck, speed_kmh, gear)
    return brake_pct_for(truck, slowing.deceleration_m_s2 - coasting_n / truck.inertial_mass_kg)


@compiled
def follow_idle(coupling: Coupling, tuning: DerivationParameters, signals: TruckSignals) -> None:
    resting = signals.speed_kmh == 0 and signals.accelerator_pct < tuning.released_pct
    if resting and signals.engine_speed_rpm < tuning.highest_idle_rpm:
        coupling.idle_rpm = signals.engine_speed_rpm


@compiled
def follow_coupling(
    coupling: Coupling,
    truck: TruckParameters,
    tuning: DerivationParameters,
    signals: TruckSignals,
    clutch_down: bool,
    period_s: float,
) -> None:
    """A shift is a lasting change of ratio. Until the new one holds, it cannot be told from coasting."""
    speed_kmh, engine_rpm = signals.speed_kmh, signals.engine_speed_rpm
    if not (speed_kmh >= tuning.rolling_kmh and engine_rpm > 0):
        _forget_ratio(coupling, cruising_gear(truck, speed_kmh) if speed_kmh > 0 else 0)
        return
    ratio, jitter = engine_rpm / speed_kmh, 1 + tuning.jitter_share + tuning.jitter_kmh / speed_kmh
    idling_rpm = max(truck.engine.idle_speed_rpm * tuning.idling_share, coupling.idle_rpm * jitter)
    idling = engine_rpm < idling_rpm
    coupling.steady_s += TICK_S
    if idling or _differ(ratio, coupling.recent_rpm_per_kmh, jitter):
        coupling.recent_rpm_per_kmh, coupling.steady_s = ratio, 0.0
    lasting_s = max(tuning.lasting_s, tuning.lasting_periods * period_s)
    engaged = coupling.steady_s >= lasting_s and not clutch_down
    changed = _differ(ratio, coupling.held_rpm_per_kmh, tuning.least_step + tuning.jitter_kmh / speed_kmh)
    changed |= engaged and not coupling.settled and _differ(ratio, coupling.held_rpm_per_kmh, jitter)
    if changed and (engaged or not (coupling.settled or clutch_down or idling)):
        coupling.held_rpm_per_kmh, changed = ratio, False
        coupling.next_gear = _nearest_gear(truck, speed_kmh, engine_rpm)
        if coupling.settled and coupling.shift_left_s == 0:
            coupling.shift_left_s, coupling.shift_age_s = tuning.shift_s, 0.0
    elif engaged:
        coupling.held_rpm_per_kmh += (ratio - coupling.held_rpm_per_kmh) * TICK_S / tuning.in_gear_lag_s
        coupling.settled = True
    coupling.coupled = not (idling or changed)
    coupling.uncoupled_s = 0.0 if coupling.coupled else coupling.uncoupled_s + TICK_S
    _follow_shift(coupling, tuning, engaged)
    if coupling.shift_left_s == 0 or coupling.shift_age_s > tuning.old_gear_s:
        keeps_gear = coupling.coupled or (
            coupling.uncoupled_s < tuning.longest_shift_s
            and coupling.held_rpm_per_kmh * speed_kmh > idling_rpm
        )
        coupling.gear = coupling.next_gear if keeps_gear else cruising_gear(truck, speed_kmh)


@compiled
def is_shifting_by_clutch(
    coupling: Coupling, tuning: DerivationParameters, signals: TruckSignals, clutch_down: bool
) -> bool:
    """For a truck with no engine speed: the pedal went down on the move, for more than a touch."""
    if not clutch_down:
        coupling.clutch_down_s = 0.0
    elif signals.speed_kmh >= tuning.rolling_kmh and not signals.brake_pct > 0:
        coupling.clutch_down_s += TICK_S
    else:
        coupling.clutch_down_s = math.inf
    return tuning.lasting_s <= coupling.clutch_down_s < tuning.longest_shift_s


@compiled
def _forget_ratio(coupling: Coupling, gear: int) -> None:
    coupling.settled = coupling.coupled = False
    coupling.recent_rpm_per_kmh = coupling.held_rpm_per_kmh = coupling.shift_left_s = 0.0
    coupling.gear = coupling.next_gear = gear


@compiled
def _differ(ratio: float, other: float, factor: float) -> bool:
    return ratio > other * factor or other > ratio * factor


@compiled
def _follow_shift(coupling: Coupling, tuning: DerivationParameters, engaged: bool) -> None:
    """It runs out only while a ratio holds, so that a pause on the way to the new gear is not a second shift."""
    coupling.shift_age_s += TICK_S
    if coupling.shift_age_s > tuning.longest_shift_s:
        coupling.shift_left_s = 0.0
    elif engaged:
        coupling.shift_left_s = max(coupling.shift_left_s - TICK_S, 0.0)


@compiled
def _nearest_gear(truck: TruckParameters, speed_kmh: float, engine_speed_rpm: float) -> int:
    """The preset's gear that comes closest."""
    gear = truck.gearbox.top_gear
    while gear > 1 and (
        input_speed_rpm(truck, speed_kmh, gear) * input_speed_rpm(truck, speed_kmh, gear - 1)
        < engine_speed_rpm**2
    ):
        gear -= 1
    return gear
