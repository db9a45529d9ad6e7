"""What to doubt in a valid scenario, as far as it shows before the run."""

from collections.abc import Iterator
from typing import Any

from emulator.ecu.hybrid import HybridSettings
from emulator.errors import RunWarning
from emulator.files.cell_file import read_cell
from emulator.procedures.programme import longest_drive_s, only_rests
from emulator.procedures.schedule import Schedule
from emulator.procedures.steps import Charge, Discharge, ended_at_once
from emulator.scenario.presets import named_cell
from emulator.scenario.scenario import Scenario
from vehicle_models.cells.cell import full_ocv_v

_MOST_PACK_ERROR = 0.25
_OPEN_LOOP_KEYS = ("ems", "gms")
_CLOSED_LOOP_KEYS = ("stop_start", "electric_driving", "regeneration", "boost", "mass", "engine_off")
# No truck carries a pack of a megawatt-hour, no cell is 150 of its kind, and none takes 500C.
_WH_FROM_KWH, _MAH_FROM_SIZE, _MA_FROM_C = 1000.0, 150.0, 500.0


def doubts(scenario: Scenario) -> list[RunWarning]:
    """Give the warnings of a scenario and of its further phases, each once."""
    found = [
        warning
        for one in (scenario, *scenario.other_phases)
        for find in (_other_units, _steps_without_effect, _pack, _other_loop, _assumed_limits, _borrowed_law)
        for warning in find(one)
    ]
    return list(dict.fromkeys(found))


def _other_units(scenario: Scenario) -> Iterator[RunWarning]:
    given, cell = scenario.settings, scenario.cell
    said = [
        f"{key} = {value:g} means {value:g} %. If it is a fraction, write {100 * value:g}."
        for key, value in _numbers(given.model_dump(exclude={"fault", "expect", "steps", "truck"}))
        if key.endswith("soc_pct") and (0 < value < 1 or (value == 1 and key.endswith("max_soc_pct")))
    ]
    said += [
        f'The step "{step}" goes to {soc_pct:g} %. If that is a fraction, write {100 * soc_pct:g} %.'
        for step in given.steps
        if isinstance(step, Discharge) and 0 < (soc_pct := step.until_soc_pct or 0) < 1
    ]
    if (ah := given.cell.capacity_ah) and ah > _MAH_FROM_SIZE * read_cell(
        given.cell.preset, scenario.folder
    ).capacity_ah:
        said.append(
            f"cell.capacity_ah = {ah:g} is huge for {cell.name}. If it is in mAh, write {ah / 1000:g}."
        )
    if (kwh := given.hybrid.pack_energy_kwh) >= _WH_FROM_KWH:
        said.append(
            f"hybrid.pack_energy_kwh = {kwh:g} is huge for a truck. If it is in Wh, write {kwh / 1000:g}."
        )
    said += [
        f"The cell's {key} = {most_a:g} is {most_a / cell.capacity_ah:,.0f}C. If it is in mA, write {most_a / 1000:g}."
        for key in ("max_discharge_a", "max_charge_a")
        if (most_a := getattr(cell.limits, key)) > _MA_FROM_C * cell.capacity_ah
    ]
    return (RunWarning("other-unit", sentence) for sentence in said)


def _numbers(value: Any, key: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _numbers(inner, f"{key}.{name}".lstrip(".")) if name != "parameters" else ()
    elif isinstance(value, list):
        for inner in value:
            yield from _numbers(inner, key)
    elif isinstance(value, float):
        yield key, value


def _steps_without_effect(scenario: Scenario) -> Iterator[RunWarning]:
    """Find the steps that end at once whatever the cell's charge. The run itself tells of the others."""
    highest_v, lowest_v = (
        min(full_ocv_v(scenario.cell), scenario.plan.full_voltage_v),
        scenario.plan.empty_voltage_v,
    )
    for step in scenario.settings.steps:
        if isinstance(step, Discharge) and step.until_v is not None:
            charging = isinstance(step, Charge)
            if step.until_v <= lowest_v if charging else step.until_v >= highest_v:
                yield ended_at_once(step)


def _pack(scenario: Scenario) -> Iterator[RunWarning]:
    hybrid, cell = scenario.settings.hybrid, scenario.cell
    built_kwh = hybrid.built_energy_kwh(cell)
    sized = hybrid.parallel is None and longest_drive_s(scenario.settings.steps)
    if sized and abs(built_kwh / hybrid.pack_energy_kwh - 1) > _MOST_PACK_ERROR:
        weight = ", and leaves out its weight" if hybrid.loop == "open" else ""
        yield RunWarning(
            "pack-size",
            f"The pack as built has {built_kwh:.3g} kWh, not the {hybrid.pack_energy_kwh:g} kWh of "
            "hybrid.pack_energy_kwh, because it is made of whole strings of this cell. The fuel figure is for "
            f"that pack{weight}. Change cell.capacity_ah or hybrid.pack_voltage_v.",
        )


def _other_loop(scenario: Scenario) -> Iterator[RunWarning]:
    """Find the keys that have been changed, but belong to the loop that does not run."""
    given, usual = scenario.settings, HybridSettings()
    hybrid, closed = given.hybrid, given.hybrid.loop == "closed"
    written = scenario.document.data.get("hybrid", {})
    keys = [
        f"hybrid.{key}"
        for key in (_OPEN_LOOP_KEYS if closed else _CLOSED_LOOP_KEYS)
        if key in written and getattr(hybrid, key) != getattr(usual, key)
    ]
    if closed and hybrid.bms.driveline_efficiency_pct != usual.bms.driveline_efficiency_pct:
        keys.append("hybrid.bms.driveline_efficiency_pct")
    if keys:
        other = "open" if closed else "closed"
        yield RunWarning("no-effect", f'{" and ".join(keys)} can act only with hybrid.loop = "{other}".')
    if closed and given.strategy.optimum:
        yield RunWarning(
            "no-effect",
            "strategy.optimum is left out: it bounds the fuel of a drive that is known beforehand, and in the "
            'closed loop the strategy changes the drive. Remove it, or set hybrid.loop = "open".',
        )


def _assumed_limits(scenario: Scenario) -> Iterator[RunWarning]:
    cell, steps = scenario.cell, scenario.settings.steps
    if cell.limits.currents_are_placeholders and longest_drive_s(steps):
        fitted, limits = named_cell(scenario.document).limits, cell.limits
        if limits.max_discharge_a == fitted.max_discharge_a or limits.max_charge_a == fitted.max_charge_a:
            yield RunWarning(
                "placeholder-limits",
                f"The current limits of {cell.name}, {limits.max_discharge_a:g} A out and {limits.max_charge_a:g} A "
                "in, are a fit's placeholders, and they decide the fuel figure. Enter the data sheet's in the cell "
                "file, and remove currents_are_placeholders.",
            )
    lacks_limit = cell.defaults.charging.cold_limit_c and not cell.limits.charge_current_a
    if lacks_limit and not only_rests(steps, Schedule(scenario.plan)):
        yield RunWarning(
            "no-charge-limit",
            f"{cell.name} has no charge limit by temperature, so it is charged as hard in the cold, which plates "
            "lithium. Add charge_temperature_c and charge_current_a to its [limits].",
        )


def _borrowed_law(scenario: Scenario) -> Iterator[RunWarning]:
    law, given, cell = scenario.ageing_law, scenario.settings.ageing, scenario.cell
    if law and given.enabled and law.chemistry not in ("", cell.chemistry):
        yield RunWarning(
            "ageing-law-borrowed",
            f'This {cell.chemistry} cell ages by "{given.preset}", a law of {law.chemistry} cells, so its loss and '
            "its life mean little. Give ageing.preset a law from cellrig cell fit-ageing, or turn ageing off.",
        )
