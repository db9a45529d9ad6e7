"""Driving a scenario's route with the truck alone, before the run."""

import weakref
from collections.abc import Iterable, Iterator

from emulator.bus.j1939.modelled_lap import ModelledLap
from emulator.errors import InputError, RunWarning
from emulator.files import limits
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.scenario import Scenario
from vehicle_models.records import Rows
from vehicle_models.truck.drive import Drive, UndrivableError
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route, estimated_duration_s
from vehicle_models.units import KMH_PER_M_S, S_PER_DAY, TICKS_PER_S

# Trying a route costs about 0.04 s for each hour of it.
_LONGEST_TRIAL_S = 2 * S_PER_DAY
_MOST_LAG_SHARE, _USUAL_LAG_M = 0.05, 50.0
# Target speeds are limits, which a loaded truck often stays below.
_MOST_OVER_ESTIMATE, _USUAL_DELAY_S = 1.5, 60.0

_tried: dict[int, ModelledLap] = {}
"""The lap of the last trial, by its scenario's identity, until that is run. Only one, as suites check many first."""


def try_route(scenario: Scenario) -> list[RunWarning]:
    """Drive the truck alone for as far as the steps will, and give what to doubt in the route and the climate."""
    route, drive_s = scenario.route, longest_drive_s(scenario.settings.steps)
    if route is None or not drive_s:
        return [*scenario.climate.warnings]
    if (days := min(drive_s, estimated_duration_s(route)) / S_PER_DAY) > limits.MAX_DRIVE_DAYS:
        raise InputError(
            f"{route.name}: driving this route of {route.distance_m / 1000:,.0f} km takes {days:,.0f} days, and "
            f"the limit is {limits.MAX_DRIVE_DAYS}. Check the units in its file, or repeat a shorter route."
        )
    try:
        lags = list(
            _lags(scenario.laden_truck, route, _trial(scenario, route), min(drive_s, _LONGEST_TRIAL_S))
        )
    except UndrivableError as error:
        raise InputError(str(error)) from None
    return [*(RunWarning(*warning) for warning in route.warnings), *lags, *scenario.climate.warnings]


def take_lap(scenario: Scenario, route: Route) -> ModelledLap:
    """Give the open loop's lap: the one that this scenario's trial has just driven, or else a new one."""
    given = scenario.settings
    return _tried.pop(id(scenario), None) or ModelledLap(given.truck, route, given.tester.supply_v)


def _trial(scenario: Scenario, route: Route) -> Iterator[Rows]:
    _tried.clear()
    if scenario.settings.hybrid.loop == "closed":
        return Drive(scenario.laden_truck, route)
    _tried[id(scenario)] = lap = take_lap(scenario, route)
    weakref.finalize(scenario, _tried.pop, id(scenario), None)
    return lap.try_out()


def _lags(
    truck: TruckParameters, route: Route, samples: Iterable[Rows], most_s: float
) -> Iterator[RunWarning]:
    due_s = estimated_duration_s(route)
    judged_s = min(due_s, most_s)
    judged_tick, ticks, reached_m = round(judged_s * TICKS_PER_S), 0, 0.0
    for chunk in samples:
        if ticks < judged_tick:
            reached_m = float(chunk["distance_m"][: judged_tick - ticks][-1])
        if (ticks := ticks + len(chunk)) >= most_s * TICKS_PER_S:
            break
    if route.timed:
        due_m = route.traced_m(judged_s)
        is_behind = due_m - reached_m > _MOST_LAG_SHARE * due_m + _USUAL_LAG_M
        lag = f"after {judged_s:,.0f} s it has come {reached_m:,.0f} m of the trace's {due_m:,.0f}"
    else:
        is_behind = ticks / TICKS_PER_S > _MOST_OVER_ESTIMATE * due_s + _USUAL_DELAY_S
        lag = f"it takes {ticks / TICKS_PER_S:,.0f} s or more, where the targets give about {due_s:,.0f}"
    if is_behind:
        yield RunWarning(
            "route-not-followed",
            f"{truck.name} could not follow {route.name}: {lag}. The results are those of a slower drive. The "
            f"route asks for up to {route.waypoints['speed_m_s'].max() * KMH_PER_M_S:.0f} km/h: check its units "
            "and grades, or choose a lighter or stronger truck.",
        )
