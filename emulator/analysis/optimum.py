"""The least fuel that any strategy could have used on a run's drive, knowing all of it beforehand."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from emulator.analysis.optimum_path import spent_along_ah
from emulator.analysis.optimum_prices import end_tick, offer
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.envelope import TABLE_SOC_PCT, Envelope
from emulator.ecu.gms import shift_request_nm
from emulator.ecu.hybrid import Hybrid, describe_situation, work_out_demands
from emulator.ecu.pack import resistances_ohm
from emulator.ecu.situation import Situation, cell_current_a, fuel_rate_g_s
from emulator.ecu.strategy import torque_range_nm, update_limits
from emulator.errors import RunWarning
from emulator.files.output import write_csv
from emulator.results.run_folder import OPTIMUM
from emulator.scenario.scenario import Scenario
from emulator.world.rig import build_rig, ticks_of
from emulator.world.stepping.truck_source import TruckSource, truck_source
from vehicle_models.cells.cell import open_circuit_voltage_v
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Rows, Shape, as_record, as_rows, new
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import DIESEL_G_PER_L, auxiliary_torque_nm, drag_torque_nm
from vehicle_models.truck.hybrid_fuel import marginal_fuel_g_j
from vehicle_models.units import RAD_S_PER_RPM, S_PER_H, TICK_S, TICKS_PER_S

# Prices run from nothing to a little over one and a half times that of the SOC correction.
_PRICES, _CORRECTION_AT = 64, 40
_TEMPERATURES, _TEMPERATURE_STEP_C = 8, 0.5
_LEAST_SELF_HEATING_C = 5.0
# The ends of the SOC, where the OCV is steep, do not stand for a window.
_TYPICAL_SOC_PCT = (10.0, 90.0)
# As shares of the conventional fuel.
_SAME_DRIVE_SHARE, _RESOLVED_SHARE = 5e-3, 5e-4
_JUST_INSIDE = 1 - 1e-9
# The optimum's SOC is given each second, or at this many times if that is fewer.
_MOST_STRETCHES = 10_000


class Search(Record):
    hybrid: Hybrid
    envelope: Envelope
    conventional_g: float
    highest_rest_v: float
    shift_fuel_g_j: float
    least_ah: float
    most_ah: float
    prices_g_ah: Annotated[Floats, Shape(_PRICES)]
    cheapest_g: Annotated[Floats, Shape(_PRICES)]
    least_g: Annotated[Floats, Shape(_PRICES)]
    tick: int
    stretch_ticks: int
    start_pct: float


def optimum_figures(scenario: Scenario, run: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Give the optimum, and the share of it that the strategy took, from the state of a run that has ended.

    The optimum's SOC is written into `folder`.
    """
    if run["fuel_l"] is None:
        return {}
    ticks, span_c = ticks_of(run["driving_s"]), (run["min_temperature_c"], run["max_temperature_c"])
    search = _new_search(scenario, span_c)
    search.stretch_ticks = TICKS_PER_S * math.ceil(ticks / TICKS_PER_S / _MOST_STRETCHES)
    stretches_g = np.zeros((math.ceil(ticks / search.stretch_ticks), 2, _PRICES))
    for chunk in _driven(truck_source(scenario), ticks):
        _search(as_rows(search), chunk, stretches_g)
    # Any higher price bars the ways that end with less charge than they began with.
    least_l = float(search.least_g[_CORRECTION_AT:].max()) / DIESEL_G_PER_L
    conventional_l = run["fuel_conventional_l"]
    if abs(search.conventional_g / DIESEL_G_PER_L - conventional_l) > _SAME_DRIVE_SHARE * conventional_l:
        return _left_out(
            run, "the ECU did not see the drive that the route or log holds. Run it in one go, with no fault"
        )
    if run["fuel_l"] < least_l - _RESOLVED_SHARE * conventional_l:
        return _left_out(
            run,
            "the cell had more room than the SOC window gives, as after a test or a calibration on the way, or "
            "with a wrong SOC estimate. Run the drive without them",
        )
    _write_path(folder / OPTIMUM, search, stretches_g)
    # Its shift assist, at the highest limits, may leave it a hair behind where nothing can be saved.
    least_l = min(least_l, run["fuel_l"])
    possible_l, meaningful = conventional_l - least_l, run["fuel_saving_pct"] is not None and least_l > 0
    shared = meaningful and possible_l > _RESOLVED_SHARE * conventional_l
    return {
        "optimum_fuel_l": least_l,
        "optimum_saving_pct": 100 * possible_l / conventional_l if meaningful else None,
        "optimum_share_pct": 100 * (conventional_l - run["fuel_l"]) / possible_l if shared else None,
    }


def _write_path(path: Path, search: Search, stretches_g: Floats) -> None:
    around = slice(_CORRECTION_AT, _CORRECTION_AT + 2)
    end_ah = min(float(np.diff(search.least_g[around])[0] / np.diff(search.prices_g_ah[around])[0]), 0.0)
    spent_ah = spent_along_ah(search.prices_g_ah, stretches_g[:, 0], stretches_g[:, 1], end_ah)
    ticks = np.minimum(np.arange(len(spent_ah)) * search.stretch_ticks, search.tick)
    soc_pct = search.start_pct - 100 * spent_ah / search.hybrid.strategy.situation.cell_capacity_ah
    write_csv(path, {"time_s": ticks / TICKS_PER_S, "soc_pct": soc_pct.round(3)})


def _left_out(run: Mapping[str, Any], why: str) -> dict[str, Any]:
    warning = RunWarning("optimum-left-out", f"The optimum is left out, because {why}.")
    figures = dict.fromkeys(("optimum_fuel_l", "optimum_saving_pct", "optimum_share_pct"))
    return {**figures, "warnings": [*run.get("warnings", []), warning._asdict()]}


def _driven(source: TruckSource, ticks: int) -> Iterator[Rows]:
    while ticks > 0:
        for chunk in source.signals():
            yield chunk[:ticks]
            ticks -= len(chunk)
            if ticks <= 0:
                return


def _new_search(scenario: Scenario, span_c: tuple[float, float]) -> Search:
    """`span_c` holds the temperatures that the cell had."""
    search, rig, given = new(Search), build_rig(scenario), scenario.settings
    search.hybrid, search.envelope = rig.ecu.hybrid, rig.ecu.envelope
    search.shift_fuel_g_j = marginal_fuel_g_j(search.hybrid.vehicle.engine)
    search.prices_g_ah = np.arange(_PRICES) / _CORRECTION_AT * search.hybrid.strategy.situation.fuel_g_per_ah
    start_pct = given.cell.soc_pct if given.estimator.soc_pct is None else given.estimator.soc_pct
    window, ah_per_pct = given.strategy, scenario.cell.capacity_ah / 100
    search.most_ah = max(start_pct - window.min_soc_pct - window.shift_reserve_pct, 0.0) * ah_per_pct
    search.least_ah = min(start_pct - window.max_soc_pct + window.shift_reserve_pct, 0.0) * ah_per_pct
    socs_pct = np.unique(
        TABLE_SOC_PCT.clip(min(start_pct, window.min_soc_pct), max(start_pct, window.max_soc_pct))
    )
    _set_best_limits(as_rows(search), socs_pct, _temperatures_c(scenario, search.most_ah, span_c))
    _set_best_cell(search, scenario, socs_pct, start_pct)
    search.start_pct = start_pct
    return search


def _temperatures_c(scenario: Scenario, usable_ah: float, span_c: tuple[float, float]) -> Floats:
    """Give those that a strategy can be expected to bring the cell to, and any others that it had.

    It may warm the cell by emptying it at the lowest voltage. So the strategy that was run seldom matters.
    """
    given, cell = scenario.settings, scenario.cell
    heat_j = usable_ah * S_PER_H * (cell.nominal_voltage_v - scenario.limits.min_voltage_v)
    self_heating_c = max(heat_j / cell.thermal.heat_capacity_j_k, _LEAST_SELF_HEATING_C)
    heated_c = [] if given.heater.temperature_c is None else [given.heater.temperature_c]
    around_c = [given.cell.temperature_c, scenario.ambient_c, *heated_c]
    coldest_c, warmest_c = min(*around_c, span_c[0]), max(max(around_c) + self_heating_c, span_c[1])
    warmest_c = min(warmest_c, max(scenario.limits.max_temperature_c, coldest_c))
    steps = np.arange(
        math.floor(coldest_c / _TEMPERATURE_STEP_C), math.ceil(warmest_c / _TEMPERATURE_STEP_C) + 1
    )
    return np.asarray(steps * _TEMPERATURE_STEP_C, float)


@compiled
def _set_best_limits(searches: Rows, socs_pct: Floats, temperatures_c: Floats) -> None:
    """Set the highest current limits of any SOC and temperature, so that a wider window can only raise them."""
    strategy, discharge_a, charge_a = searches[0].hybrid.strategy, 0.0, 0.0
    for temperature_c in temperatures_c:
        for soc_pct in socs_pct:
            update_limits(strategy, searches[0].envelope, soc_pct, temperature_c)
            discharge_a = max(discharge_a, strategy.discharge_limit_a)
            charge_a = max(charge_a, strategy.charge_limit_a)
    strategy.discharge_limit_a, strategy.charge_limit_a = discharge_a, charge_a
    strategy.discharge_share = strategy.charge_share = 1.0
    strategy.situation.soc_pct = (strategy.settings.min_soc_pct + strategy.settings.max_soc_pct) / 2


def _set_best_cell(search: Search, scenario: Scenario, socs_pct: Floats, start_pct: float) -> None:
    """Set the lowest resistance that the cell can have, and a rest voltage that no limit moves."""
    pack, envelope = search.hybrid.strategy.situation.powertrain[0], search.envelope
    cell, start_c = as_record(scenario.cell), float(scenario.settings.cell.temperature_c)
    pack.rest_voltage_v = open_circuit_voltage_v(cell, float(np.clip(start_pct, *_TYPICAL_SOC_PCT)), start_c)
    search.highest_rest_v = open_circuit_voltage_v(cell, socs_pct[-1], start_c)
    temperatures_c = np.linspace(envelope.min_temperature_c, envelope.max_temperature_c, _TEMPERATURES)
    most_a = max(envelope.max_discharge_a, envelope.max_charge_a)
    pack.resistance_ohm = min(
        resistances_ohm(cell, soc_pct, temperatures_c, most_a, TICK_S).min() for soc_pct in socs_pct
    )


@compiled
def _search(searches: Rows, trucks: Rows, stretches_g: Floats) -> None:
    """Keep for each stretch the value function at its start, and the sum of its cheapest choices."""
    search = searches[0]
    for tick in range(len(trucks)):
        stretch, into = divmod(search.tick, search.stretch_ticks)
        search.tick += 1
        for price in range(_PRICES if into == 0 else 0):
            stretches_g[stretch, 0, price] = search.least_g[price]
        if trucks[tick].usable:
            search.cheapest_g[:] = math.inf
            _offer_choices(search, trucks[tick])
            end_tick(search.least_g, search.cheapest_g, search.prices_g_ah, search.least_ah, search.most_ah)
            for price in range(_PRICES):
                stretches_g[stretch, 1, price] += search.cheapest_g[price]


@compiled
def _offer_choices(search: Search, truck: TruckSignals) -> None:
    hybrid, now = search.hybrid, search.hybrid.strategy.situation
    work_out_demands(hybrid, truck, hybrid.demands)
    # The limits grow with the cell's voltage, so each is taken at the highest that the cell can then have.
    describe_situation(hybrid, truck, search.envelope.working_max_v, TICK_S)
    search.conventional_g += fuel_rate_g_s(now, 0.0) * TICK_S
    least_nm = torque_range_nm(hybrid.strategy, truck, hybrid.demands)[0]
    now.cell_voltage_v = search.highest_rest_v
    most_nm = torque_range_nm(hybrid.strategy, truck, hybrid.demands)[1]
    shift_nm = clamp(shift_request_nm(truck, hybrid.gms, hybrid.shift, TICK_S), least_nm, most_nm)
    if truck.shifting:
        credit_g_s = shift_nm * truck.motor_speed_rpm * RAD_S_PER_RPM * search.shift_fuel_g_j
        _offer(search, now, shift_nm, fuel_rate_g_s(now, 0.0) - credit_g_s)
        # A run may leave this charge unreturned, and the optimum may not, so it can do without.
        if shift_nm > 0:
            _offer(search, now, 0.0, fuel_rate_g_s(now, 0.0))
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
