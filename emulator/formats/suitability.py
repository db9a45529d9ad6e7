"""Whether a scenario may run on a bench: what a real one cannot inject or see, and what could harm its cell."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from emulator.bus.faults import BusFault
from emulator.errors import InputError
from emulator.formats.bench import Bench
from emulator.formats.faults import Fault
from emulator.formats.scenario import Scenario, read_scenario
from emulator.formats.suite_files import conformance_files
from vehicle_models.cells.cell import CellLimits

LONGEST_ON_REAL_CELL_S = 5.0
MOST_INTO_UNKNOWN_CELL_A = 5.0
_NAME_IT = "Name the cell in the bench file's [cell]."


@dataclass(frozen=True)
class Fitted:
    """A scenario as a bench would run it."""

    scenario: Scenario
    skip_reason: str | None = None


def fit_to_bench(file: Path, bench: Bench, settings: Sequence[str] = ()) -> Fitted:
    """On a real bench, a scenario that names no cell takes the bench's. `settings` are as for --set."""
    scenario = read_scenario(file, settings)
    if bench.bmu.kind != "can":
        return Fitted(scenario)
    if reason := _unseen(scenario):
        return Fitted(scenario, reason)
    fitted = _with_cell_of(bench, scenario, file, settings)
    return Fitted(fitted.scenario, fitted.skip_reason or refused_fault(fitted.scenario, bench))


def _unseen(scenario: Scenario) -> str | None:
    settings = scenario.settings
    if settings.virtual_only:
        return f"It needs a simulated bench: {settings.virtual_only.rstrip('.')}."
    if reason := next(filter(None, map(_out_of_reach, settings.fault)), None):
        return reason
    hidden = _hidden([name for expectation in settings.expect for name in expectation.signals])
    return hidden and f"It judges {hidden}, which a real bus does not show."


def _with_cell_of(bench: Bench, scenario: Scenario, file: Path, settings: Sequence[str]) -> Fitted:
    names_a_cell = bool({"preset", "capacity_ah"} & scenario.settings.cell.model_fields_set)
    other_cell = f"It is written for another cell: {scenario.cell.name}, {scenario.cell.capacity_ah:g} Ah."
    if bench.cell is None:
        if not any(file.samefile(bundled) for bundled in conformance_files()):
            return Fitted(scenario)
        if names_a_cell:
            return Fitted(scenario, f"It needs to know that the cell is {scenario.cell.name}. {_NAME_IT}")
        gentle = [f"cell.limits.max_{way}_a={MOST_INTO_UNKNOWN_CELL_A}" for way in ("charge", "discharge")]
        fitted = _reread(scenario, file, [*settings, *gentle])
        too_much = f"It asks more than {MOST_INTO_UNKNOWN_CELL_A:g} A of a cell that is not known. {_NAME_IT}"
        return Fitted(fitted.scenario, too_much if fitted.skip_reason or refused_fault(fitted.scenario, bench) != refused_fault(scenario, bench) else None)
    table = {"preset": bench.cell.preset, "capacity_ah": bench.cell.capacity_ah}
    own = read_scenario({"steps": ["rest for 1 s"], "cell": {key: value for key, value in table.items() if value}}).cell
    if names_a_cell and (scenario.cell.name, scenario.cell.capacity_ah) != (own.name, own.capacity_ah):
        return Fitted(scenario, other_cell)
    changes = [f"cell.{key}={json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if value]
    fitted = _reread(scenario, file, [*settings, *changes])
    if not bench.cell.simulated and (limit := _widened(fitted.scenario.cell.limits, own.limits)):
        return Fitted(scenario, fitted.skip_reason or f"It could endanger a real cell: it widens its {limit}.")
    return fitted


def _reread(scenario: Scenario, file: Path, settings: Sequence[str]) -> Fitted:
    try:
        return Fitted(read_scenario(file, settings))
    except InputError as error:
        return Fitted(scenario, f"It does not suit the bench's cell: {error}")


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
