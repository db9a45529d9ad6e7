"""Whether a scenario may run on a bench: what a real one cannot inject or see, and what could harm its cell."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.bus.faults import BusFault
from emulator.errors import InputError
from emulator.formats.bench import Bench, BenchCell
from emulator.formats.faults import Fault
from emulator.formats.scenario import Scenario, read_scenario
from emulator.formats.suite_files import conformance_files
from vehicle_models.cells.cell import CellLimits

Source = str | Path | Mapping[str, Any]

LONGEST_ON_REAL_CELL_S = 5.0
MOST_INTO_UNKNOWN_CELL_A = 5.0
_NAME_IT = "Name the cell in the bench file's [cell]."


@dataclass(frozen=True)
class Fitted:
    """A scenario as a bench would run it."""

    scenario: Scenario
    skip_reason: str | None = None


def fit_to_bench(source: Source, bench: Bench, settings: Sequence[str] = ()) -> Fitted:
    """On a real bench, a scenario that names no cell takes the bench's. `settings` are as for --set."""
    scenario = read_scenario(source, settings)
    if bench.bmu.kind != "can":
        return Fitted(scenario)
    if reason := _unseen(scenario):
        return Fitted(scenario, reason)

    def reread(**cell_keys: object) -> Scenario:
        changes = (f"cell.{key}={json.dumps(value, ensure_ascii=False)}" for key, value in cell_keys.items())
        return read_scenario(source, [*settings, *changes])

    if bench.cell is not None:
        fitted = _with_known_cell(scenario, bench.cell, reread)
    elif scenario.file and any(map(scenario.file.samefile, conformance_files())):
        fitted = _with_unknown_cell(scenario, reread)
    else:
        fitted = Fitted(scenario)
    return Fitted(fitted.scenario, fitted.skip_reason or refused_fault(fitted.scenario, bench))


def _unseen(scenario: Scenario) -> str | None:
    settings = scenario.settings
    if settings.virtual_only:
        return f"It needs a simulated bench: {settings.virtual_only.rstrip('.')}."
    if reason := next(filter(None, map(_out_of_reach, settings.fault)), None):
        return reason
    hidden = _hidden([name for expectation in settings.expect for name in expectation.signals])
    return hidden and f"It judges {hidden}, which a real bus does not show."


def _names_a_cell(scenario: Scenario) -> bool:
    return bool({"preset", "capacity_ah"} & scenario.settings.cell.model_fields_set)


def _with_known_cell(scenario: Scenario, given: BenchCell, reread: Callable[..., Scenario]) -> Fitted:
    keys = given.model_dump(include={"preset", "capacity_ah"}, exclude_none=True)
    own, meant = read_scenario({"steps": ["rest for 1 s"], "cell": keys}).cell, scenario.cell
    if _names_a_cell(scenario) and (meant.name, meant.capacity_ah) != (own.name, own.capacity_ah):
        return Fitted(scenario, f"It is written for another cell: {meant.name}, {meant.capacity_ah:g} Ah.")
    try:
        scenario = reread(**keys)
    except InputError as error:
        return Fitted(scenario, f"It does not suit the bench's cell: {error}")
    if not given.simulated and (limit := _widened(scenario.cell.limits, own.limits)):
        return Fitted(scenario, f"It could endanger a real cell: it widens the cell's {limit}.")
    return Fitted(scenario)


def _with_unknown_cell(scenario: Scenario, reread: Callable[..., Scenario]) -> Fitted:
    """A user's own scenario names the cell that it is for, but a bundled test cannot know it."""
    most_a = MOST_INTO_UNKNOWN_CELL_A
    if _names_a_cell(scenario):
        return Fitted(scenario, f"It needs to know that the cell is {scenario.cell.name}. {_NAME_IT}")
    try:
        return Fitted(reread(**{"limits.max_charge_a": most_a, "limits.max_discharge_a": most_a}))
    except InputError:
        return Fitted(scenario, f"It asks more than {most_a:g} A of a cell that is not known. {_NAME_IT}")


def _widened(limits: CellLimits, own: CellLimits) -> str | None:
    for name, bound in own.model_dump(exclude_none=True).items():
        side = {"max": 1, "min": -1}.get(name[:3], 0)
        if side and side * (getattr(limits, name) - bound) > 0:
            return name
    return None


def refused_fault(scenario: Scenario, bench: Bench) -> str | None:
    """Why one of the scenario's faults must not go to this bench, if one must not."""
    if bench.bmu.kind != "can":
        return None
    for fault in scenario.settings.fault:
        effect = fault.inject.effect
        if (reason := _out_of_reach(fault)) or not isinstance(effect, BusFault):
            return reason
        simulated = bench.cell is not None and bench.cell.simulated
        if not simulated and (danger := _danger(fault, effect, scenario.limits)):
            return f'The fault "{fault.inject}" could endanger a real cell: {danger}.'
    return None


def _out_of_reach(fault: Fault) -> str | None:
    if not fault.on_bus:
        return f'The fault "{fault.inject}" cannot be injected over the bus.'
    hidden = _hidden(fault.signals)
    return hidden and f'The fault "{fault.inject}" waits for {hidden}, which a real bus does not show.'


def _hidden(signals: list[str]) -> str | None:
    return next((name for name in signals if name.startswith("true_")), None)


def _danger(fault: Fault, effect: BusFault, limits: CellLimits) -> str | None:
    """The BMU under test may ignore every limit and time-out, so the ECU must soon be in charge again."""
    if effect.way == "truck":
        return None
    if effect.verb == "randomise":
        return "its frames may say anything"
    if effect.verb in ("force", "freeze") and effect.signal not in ("Counter", "Crc"):
        if effect.way == "from BMU":
            return "it hides the cell's state from the ECU"
        if danger := _harmful_command(effect, limits):
            return danger
    if fault.while_ or not fault.for_s or fault.for_s > LONGEST_ON_REAL_CELL_S:
        return f"it needs a for_s of at most {LONGEST_ON_REAL_CELL_S:g}, and no while"
    return None


def _harmful_command(effect: BusFault, limits: CellLimits) -> str | None:
    spans = {
        "Current": (-limits.max_charge_a, limits.max_discharge_a, "A"),
        "MinVoltage": (limits.min_voltage_v, limits.max_voltage_v, "V"),
        "MaxVoltage": (limits.min_voltage_v, limits.max_voltage_v, "V"),
    }
    if effect.verb == "freeze" or effect.signal not in spans:
        return None
    lowest, highest, unit = spans[effect.signal]
    within = lowest <= round(effect.forced_value, 6) <= highest
    return None if within else f"the cell's limits are {lowest:g} to {highest:g} {unit}"
