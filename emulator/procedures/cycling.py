"""The pieces that steps and tests are made of. Positive current is discharge."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from emulator.ecu import request as ask
from emulator.ecu.ecu import review_cycle
from emulator.procedures.station import Procedure, Station, Yielding
from vehicle_models.records import new
from vehicle_models.units import S_PER_H

# A goal that is not reached after this many times the rated capacity, or this long in a hold, never will be.
_MOST_CAPACITIES = 3
_MOST_HOLD_S = 48 * S_PER_H
_MOST_TAPER_S = 24 * S_PER_H
_HOLD_TOLERANCE = 0.002
_LEAST_HELD_C = 0.05
_LOOK_EVERY_S = 600.0


@dataclass(frozen=True)
class Until:
    goal: int = ask.NO_GOAL
    value: float = 0.0
    tolerance: float = 0.0


def request(
    station: Station, source: int, current_a: float = 0.0, voltage_v: float = 0.0, until: Until | None = None
) -> None:
    """Replace what the ECU is doing."""
    ecu, fresh, until = station.ecu, new(ask.Request), until or Until()
    if ecu.bcon.cycle_ticks:
        review_cycle(ecu)
    if source == ask.SET_CURRENT and ecu.controller.most_charge_a < min(
        -current_a, ecu.envelope.max_charge_a
    ):
        station.warn(
            "charge-held",
            f"A charge of {-current_a:.3g} A was held to the cell's lower limit at its temperature. Warm the cell, "
            "ask for less, or set cell.limits.charge_current_a from its data sheet.",
        )
    fresh.source, fresh.current_a, fresh.voltage_v = source, current_a, voltage_v
    fresh.goal, fresh.goal_value, fresh.goal_tolerance = until.goal, until.value, until.tolerance
    ecu.request = fresh


def rest(station: Station, duration_s: float, until: Until | None = None) -> Yielding[bool]:
    request(station, ask.OFF, until=until)
    yield from station.run(duration_s)
    return bool(station.ecu.request.reached)


def sleep(station: Station, duration_s: float) -> Procedure:
    request(station, ask.OFF)
    with heating_to(station, None):
        yield from station.sleep(duration_s)


@contextmanager
def heating_to(station: Station, target_c: float | None) -> Iterator[None]:
    """Give the heater another target for a while, or none."""
    ecu = station.ecu
    usual_c, ecu.heater_target_c = ecu.heater_target_c, math.nan if target_c is None else target_c
    try:
        yield
    finally:
        ecu.heater_target_c = usual_c


def set_current(
    station: Station, current_a: float, limit_v: float | None = None, until: Until | None = None
) -> None:
    own_limit_v = station.plan.limits.min_voltage_v if current_a > 0 else station.plan.full_voltage_v
    request(station, ask.SET_CURRENT, current_a, own_limit_v if limit_v is None else limit_v, until)


def constant_current(
    station: Station,
    current_a: float,
    until: Until,
    limit_v: float | None = None,
    duration_s: float | None = None,
) -> Procedure:
    """At the voltage limit the BMU goes over to constant voltage, unless that limit is the goal."""
    set_current(station, current_a, limit_v, until)
    yield from _run_to_goal(station, duration_s, _give_up_s(station, current_a))


def _give_up_s(station: Station, current_a: float) -> float:
    capacity_ah, allowed_a = station.plan.cell.capacity_ah, float(station.ecu.controller.most_charge_a)
    flowing_a = current_a if current_a > 0 else min(-current_a, max(allowed_a, _LEAST_HELD_C * capacity_ah))
    to_pass_s = _MOST_CAPACITIES * capacity_ah / flowing_a * S_PER_H
    tapering_s = station.plan.cell.defaults.charging.taper_h * S_PER_H if current_a < 0 else 0.0
    return to_pass_s + tapering_s


def to_voltage(
    station: Station, current_a: float, voltage_v: float, duration_s: float | None = None
) -> Procedure:
    yield from constant_current(station, current_a, Until(ask.VOLTAGE_LIMIT), voltage_v, duration_s)


def to_soc(station: Station, soc_pct: float, charge_a: float, discharge_a: float) -> Procedure:
    """By the ECU's estimate, or until the cell is as empty or full as its voltage limit lets it get."""
    plan, charging = station.plan, soc_pct > station.ecu.bcon.estimator.soc_pct
    current_a, limit_v = (-charge_a, plan.full_voltage_v) if charging else (discharge_a, plan.empty_voltage_v)
    set_current(station, current_a, limit_v, Until(ask.SOC_REACHED, soc_pct))
    ecu, began_s, give_up_s = station.ecu, station.now_s, _give_up_s(station, current_a)
    while station.now_s - began_s < give_up_s:
        yield from station.run(_LOOK_EVERY_S)
        means = ecu.bcon.means
        died_away = means.voltage_limited and abs(means.current_a) <= ecu.safety.unresolved_a
        if ecu.request.reached or died_away:
            return
    _warn_of_giving_up(station, give_up_s)


def hold_voltage(
    station: Station, voltage_v: float, most_a: float, until_a: float | None, duration_s: float | None = None
) -> Procedure:
    charging = voltage_v >= station.ecu.feedback.status.voltage_v
    goal = ask.NO_GOAL if until_a is None else ask.CURRENT_BELOW
    until = Until(goal, until_a or 0.0, _HOLD_TOLERANCE * voltage_v)
    request(station, ask.HOLD_VOLTAGE, -most_a if charging else most_a, voltage_v, until)
    yield from _run_to_goal(station, duration_s, _MOST_HOLD_S)


def charge_cccv(station: Station, current_a: float, voltage_v: float, until_a: float) -> Procedure:
    yield from to_voltage(station, -current_a, voltage_v)
    set_current(station, -current_a, voltage_v, Until(ask.CURRENT_BELOW, until_a, math.inf))
    # Warm lead-acid gasses more than the end current, and is full by then all the same.
    yield from station.run(_MOST_TAPER_S)


def _run_to_goal(station: Station, duration_s: float | None, give_up_s: float) -> Procedure:
    yield from station.run(give_up_s if duration_s is None else duration_s)
    if duration_s is None and not station.ecu.request.reached:
        _warn_of_giving_up(station, give_up_s)


def _warn_of_giving_up(station: Station, after_s: float) -> None:
    means = station.ecu.bcon.means
    station.warn(
        "step-gave-up",
        f"A step was ended after {after_s / S_PER_H:.3g} h without reaching its goal, "
        f"at {means.voltage_v:.3f} V and {means.current_a:.3f} A.",
    )
