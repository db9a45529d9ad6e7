"""Braking, gear and shifts, for a truck that sends only speeds and switches."""

import math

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
    in_gear_lag_s: float = 1.5
    """How slowly the held ratio follows the present one: in gear, and while it looks for the next."""
    seeking_lag_s: float = 0.2
    slip_share: float = 0.04
    slip_kmh: float = 0.7
    settled_s: float = 0.5
    longest_shift_s: float = 2.5


class Slowing(Record):
    following: bool
    lagged_kmh: float
    deceleration_m_s2: float


class Coupling(Record):
    """Whether the engine turns with the wheels, and in which gear."""

    rpm_per_kmh: float
    coupled_s: float
    shift_left_s: float
    gear: int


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
def follow_coupling(
    coupling: Coupling,
    truck: TruckParameters,
    tuning: DerivationParameters,
    speed_kmh: float,
    engine_speed_rpm: float,
    clutch_down: bool,
    braking: bool,
) -> None:
    """A shift begins when the clutch goes down or the ratio breaks away, unless the driver is braking."""
    rolling = speed_kmh >= tuning.rolling_kmh
    slipping = _follow_ratio(coupling, tuning, speed_kmh, engine_speed_rpm, rolling and not clutch_down)
    idling = engine_speed_rpm < truck.engine.idle_speed_rpm * tuning.idling_share
    if rolling and not (clutch_down or slipping or idling):
        coupling.coupled_s += TICK_S
        coupling.shift_left_s = 0.0
        coupling.gear = _nearest_gear(truck, speed_kmh, engine_speed_rpm)
        return
    if (clutch_down and coupling.coupled_s > 0) or (slipping and coupling.coupled_s >= tuning.settled_s):
        coupling.shift_left_s = tuning.longest_shift_s
    coupling.coupled_s = 0.0
    coupling.shift_left_s = max(coupling.shift_left_s - TICK_S, 0.0) if rolling and not braking else 0.0
    if coupling.shift_left_s == 0:
        coupling.gear = cruising_gear(truck, speed_kmh) if speed_kmh > 0 else 0


@compiled
def likely_next_gear(truck: TruckParameters, gear: int, speed_kmh: float) -> int:
    return gear + 1 if cruising_gear(truck, speed_kmh) > gear else max(gear - 1, 1)


@compiled
def _follow_ratio(
    coupling: Coupling, tuning: DerivationParameters, speed_kmh: float, engine_speed_rpm: float, closed: bool
) -> bool:
    """Whether the engine's speed has left the ratio that it lately held to the road's."""
    rpm_per_kmh = engine_speed_rpm / speed_kmh
    if not (closed and 0 < coupling.rpm_per_kmh < math.inf):
        coupling.rpm_per_kmh = rpm_per_kmh
        return False
    slip_kmh = abs(engine_speed_rpm / coupling.rpm_per_kmh - speed_kmh)
    lag_s = tuning.in_gear_lag_s if coupling.coupled_s >= tuning.settled_s else tuning.seeking_lag_s
    coupling.rpm_per_kmh += (rpm_per_kmh - coupling.rpm_per_kmh) * TICK_S / lag_s
    return slip_kmh > tuning.slip_kmh + tuning.slip_share * speed_kmh


@compiled
def _nearest_gear(truck: TruckParameters, speed_kmh: float, engine_speed_rpm: float) -> int:
    """The preset's gear that comes closest; with no engine speed, the one that it would hold."""
    if math.isnan(engine_speed_rpm):
        return cruising_gear(truck, speed_kmh)
    gear = truck.gearbox.top_gear
    while gear > 1 and (
        input_speed_rpm(truck, speed_kmh, gear) * input_speed_rpm(truck, speed_kmh, gear - 1)
        < engine_speed_rpm**2
    ):
        gear -= 1
    return gear
