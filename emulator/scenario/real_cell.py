"""What a scenario may do to a real cell: not what a bus cannot inject or show, and nothing that could harm it."""

from collections.abc import Mapping

import numpy as np

from emulator.bus.bmu_messages import PHASES
from emulator.bus.faults import BusFault
from emulator.errors import InputError
from emulator.files.toml.file import Override
from emulator.scenario.bench import Bench, BenchCell
from emulator.scenario.binding import is_bundled_test
from emulator.scenario.faults import Fault
from emulator.scenario.scenario import Scenario, read_scenario, with_overrides
from vehicle_models.cells.cell import CellLimits

LONGEST_ON_REAL_CELL_S = 5.0
MOST_INTO_UNKNOWN_CELL_A = 5.0
_NAME_IT = "Name the cell in the bench file's [cell]."

Fitted = tuple[Scenario, str | None]


def fit_to_real_cell(scenario: Scenario, bench: Bench) -> Fitted:
    """Give the scenario with the bench's cell if it names none, and why it must not run, if it must not."""
    if reason := _unseen(scenario):
        return scenario, reason
    if (cell := bench.cell) is not None:
        scenario, reason = _with_known_cell(scenario, cell)
    elif is_bundled_test(scenario):
        scenario, reason = _with_unknown_cell(scenario)
    if not reason and bench.rating_a < scenario.settings.tester.max_current_a:
        scenario, reason = _with_rating(scenario, bench.rating_a)
    return scenario, reason or (None if cell and cell.simulated else _dangerous_fault(scenario))


def _with_cell_keys(scenario: Scenario, keys: Mapping[str, object]) -> Scenario:
    return with_overrides(
        scenario, [Override(f"cell.{key}", value, "the bench") for key, value in keys.items()]
    )


def _with_rating(scenario: Scenario, rating_a: float) -> Fitted:
    try:
        return with_overrides(
            scenario, [Override("tester.phase_limit_a", rating_a / PHASES, "the bench")]
        ), None
    except InputError as error:
        return scenario, f"The bench's instrument takes at most {rating_a:g} A: {error}"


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


def _with_known_cell(scenario: Scenario, given: BenchCell) -> Fitted:
    keys = given.model_dump(include={"preset", "capacity_ah"}, exclude_none=True)
    own, meant = read_scenario({"steps": ["rest for 1 s"], "cell": keys}).cell, scenario.cell
    if _names_a_cell(scenario) and (meant.name, meant.capacity_ah) != (own.name, own.capacity_ah):
        return scenario, f"It is written for another cell: {meant.name}, {meant.capacity_ah:g} Ah."
    try:
        scenario = _with_cell_keys(scenario, keys)
    except InputError as error:
        return scenario, f"It does not suit the bench's cell: {error}"
    if not given.simulated and (limit := _widened(scenario.cell.limits, own.limits)):
        return scenario, f"It could endanger a real cell: it widens the cell's {limit}."
    return scenario, None


def _with_unknown_cell(scenario: Scenario) -> Fitted:
    """A user's own scenario names the cell that it is for, but a bundled test cannot know it."""
    most_a = MOST_INTO_UNKNOWN_CELL_A
    if _names_a_cell(scenario):
        return scenario, f"It needs to know that the cell is {scenario.cell.name}. {_NAME_IT}"
    try:
        return _with_cell_keys(
            scenario, {"limits.max_charge_a": most_a, "limits.max_discharge_a": most_a}
        ), None
    except InputError:
        return scenario, f"It asks more than {most_a:g} A of a cell that is not known. {_NAME_IT}"


def _widened(limits: CellLimits, own: CellLimits) -> str | None:
    for name, bound in own.model_dump(exclude_none=True).items():
        side = {"max": 1, "min": -1}.get(name[:3], 0)
        if side and side * (getattr(limits, name) - bound) > 0:
            return name
    for temperature_c in (*(own.charge_temperature_c or ()), *(limits.charge_temperature_c or ())):
        if _charge_limit_a(limits, temperature_c) > _charge_limit_a(own, temperature_c):
            return "charge_current_a"
    return None


def _charge_limit_a(limits: CellLimits, temperature_c: float) -> float:
    table = limits.charge_temperature_c or [0.0], limits.charge_current_a or [limits.max_charge_a]
    return min(float(np.interp(temperature_c, *table)), limits.max_charge_a)


def _dangerous_fault(scenario: Scenario) -> str | None:
    for fault in scenario.settings.fault:
        effect = fault.inject.effect
        if isinstance(effect, BusFault) and (danger := _danger(fault, effect, scenario.limits)):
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
    return danger_of_lasting(fault)


def danger_of_lasting(fault: Fault) -> str | None:
    """Say what a fault needs, if it may last for too long on a real cell."""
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
