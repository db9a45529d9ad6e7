"""The least fuel that any strategy could have used on a run's drive, knowing all of it beforehand."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np

from emulator.analysis.optimum_prices import end_tick, offer
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.envelope import Envelope
from emulator.ecu.gms import shift_request_nm
from emulator.ecu.hybrid import Hybrid, describe_situation
from emulator.ecu.pack import resistances_ohm
from emulator.ecu.situation import Situation, cell_current_a, fuel_rate_g_s
from emulator.ecu.strategy import torque_range_nm, update_limits
from emulator.scenario.scenario import Scenario
from emulator.world.rig import build_rig, ticks_of
from emulator.world.stepping.truck_source import TruckSource, truck_source
from vehicle_models.cells.cell import open_circuit_voltage_v
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Rows, Shape, as_record, as_rows, new
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import DIESEL_G_PER_L, auxiliary_torque_nm, drag_torque_nm
from vehicle_models.truck.hybrid_fuel import marginal_fuel_g_j
from vehicle_models.units import RAD_S_PER_RPM, S_PER_H, TICK_S

# Prices run from nothing to a little over one and a half times that of the SOC correction.
_PRICES, _CORRECTION_AT = 64, 40
_TEMPERATURES = 8
_JUST_INSIDE = 1 - 1e-9


class Search(Record):
    hybrid: Hybrid
    highest_voltage_v: float
    shift_fuel_g_j: float
    least_ah: float
    most_ah: float
    prices_g_ah: Annotated[Floats, Shape(_PRICES)]
    cheapest_g: Annotated[Floats, Shape(_PRICES)]
    least_g: Annotated[Floats, Shape(_PRICES)]


def optimum_figures(scenario: Scenario, run: Mapping[str, Any]) -> dict[str, Any]:
    """Give the optimum, and the share of it that the strategy took, from the state of a run that has ended."""
    if run["fuel_l"] is None:
        return {}
    signals = _driven(truck_source(scenario), ticks_of(run["driving_s"]))
    least_l = (
        least_fuel_g(scenario, signals, (run["min_temperature_c"], run["max_temperature_c"])) / DIESEL_G_PER_L
    )
    conventional_l = run["fuel_conventional_l"]
    possible_l = conventional_l - least_l
    return {
        "optimum_fuel_l": least_l,
        "optimum_saving_pct": 100 * possible_l / conventional_l,
        "optimum_share_pct": 100 * (conventional_l - run["fuel_l"]) / possible_l
        if possible_l > 1e-9
        else None,
    }


def _driven(source: TruckSource, ticks: int) -> Iterator[Rows]:
    while ticks > 0:
        for chunk in source.signals():
            yield chunk[:ticks]
            ticks -= len(chunk)
            if ticks <= 0:
                return


def least_fuel_g(scenario: Scenario, signals: Iterable[Rows], span_c: tuple[float, float]) -> float:
    """Give the least fuel, corrected for SOC as a run's is. `span_c` holds the temperatures that the cell had."""
    search, rig = new(Search), build_rig(scenario)
    search.hybrid, search.highest_voltage_v = rig.ecu.hybrid, rig.ecu.envelope.working_max_v
    search.shift_fuel_g_j = marginal_fuel_g_j(search.hybrid.vehicle.engine)
    search.prices_g_ah = np.arange(_PRICES) / _CORRECTION_AT * search.hybrid.strategy.situation.fuel_g_per_ah
    _set_window(search, scenario)
    _set_best_cell(search, rig.ecu.envelope, scenario, span_c)
    for chunk in signals:
        _search(as_rows(search), chunk)
    return float(search.least_g[_CORRECTION_AT])


def _set_window(search: Search, scenario: Scenario) -> None:
    given, ah_per_pct = scenario.settings, scenario.cell.capacity_ah / 100
    start_pct = given.cell.soc_pct if given.estimator.soc_pct is None else given.estimator.soc_pct
    window = given.strategy
    search.most_ah = max(start_pct - window.min_soc_pct - window.shift_reserve_pct, 0.0) * ah_per_pct
    search.least_ah = min(start_pct - window.max_soc_pct + window.shift_reserve_pct, 0.0) * ah_per_pct


def _set_best_cell(
    search: Search, envelope: Envelope, scenario: Scenario, span_c: tuple[float, float]
) -> None:
    """The highest limits and the lowest resistance at any temperature that the cell had in the run."""
    strategy = search.hybrid.strategy
    now, cell = strategy.situation, as_record(scenario.cell)
    temperatures_c = np.linspace(*span_c, _TEMPERATURES)
    middle_pct, limits_a = (now.min_soc_pct + now.max_soc_pct) / 2, []
    now.cell_temperature_c = math.nan
    for temperature_c in temperatures_c:
        update_limits(strategy, envelope, middle_pct, temperature_c)
        limits_a.append((strategy.discharge_limit_a, strategy.charge_limit_a))
    strategy.discharge_limit_a, strategy.charge_limit_a = np.max(limits_a, axis=0)
    strategy.discharge_share = strategy.charge_share = 1.0
    pack, most_a = now.powertrain[0], max(envelope.max_discharge_a, envelope.max_charge_a)
    pack.rest_voltage_v = open_circuit_voltage_v(cell, middle_pct, float(span_c[1]))
    pack.resistance_ohm = resistances_ohm(cell, middle_pct, temperatures_c, most_a, TICK_S).min()


@compiled
def _search(searches: Rows, trucks: Rows) -> None:
    search = searches[0]
    for tick in range(len(trucks)):
        if trucks[tick].usable:
            search.cheapest_g[:] = math.inf
            _offer_choices(search, trucks[tick])
            end_tick(search.least_g, search.cheapest_g, search.prices_g_ah, search.least_ah, search.most_ah)


@compiled
def _offer_choices(search: Search, truck: TruckSignals) -> None:
    hybrid, now = search.hybrid, search.hybrid.strategy.situation
    # The limits grow with the cell's voltage, so each is taken at the highest that the cell can then have.
    describe_situation(hybrid, truck, search.highest_voltage_v, TICK_S)
    least_nm = torque_range_nm(hybrid.strategy, truck, hybrid.mgu)[0]
    now.cell_voltage_v = now.powertrain[0].rest_voltage_v
    most_nm = torque_range_nm(hybrid.strategy, truck, hybrid.mgu)[1]
    shift_nm = clamp(shift_request_nm(truck, hybrid.gms, hybrid.shift, TICK_S), least_nm, most_nm)
    if truck.shifting:
        credit_g_s = shift_nm * truck.motor_speed_rpm * RAD_S_PER_RPM * search.shift_fuel_g_j
        _offer(search, now, shift_nm, fuel_rate_g_s(now, 0.0) - credit_g_s)
        return
    # The cost is all but straight between the rows of the motor's table and the corners of the fuel law.
    rows_per_nm, engine, speed_rpm = hybrid.mgu.motor.rows_per_nm, hybrid.vehicle.engine, now.engine_speed_rpm
    for row in range(math.ceil(least_nm * rows_per_nm), math.floor(most_nm * rows_per_nm) + 1):
        _offer(search, now, row / rows_per_nm, fuel_rate_g_s(now, row / rows_per_nm))
    drag_nm = _JUST_INSIDE * (drag_torque_nm(engine, speed_rpm) + auxiliary_torque_nm(engine, speed_rpm))
    for corner_nm in (least_nm, most_nm, -now.brake_request_nm, -now.brake_request_nm - drag_nm):
        if corner_nm != 0 and corner_nm >= least_nm:
            _offer(search, now, corner_nm, fuel_rate_g_s(now, corner_nm))


@compiled
def _offer(search: Search, now: Situation, torque_nm: float, fuel_g_s: float) -> None:
    spent_ah = cell_current_a(now, torque_nm) * (TICK_S / S_PER_H)
    offer(search.cheapest_g, search.prices_g_ah, fuel_g_s * TICK_S, spent_ah)
