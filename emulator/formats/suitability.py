"""Whether a scenario may run on a bench: what a real one cannot inject or see, and what could harm its cell."""

from emulator.bus.faults import BusFault
from emulator.formats.bench import Bench
from emulator.formats.faults import Fault
from emulator.formats.scenario import Scenario
from vehicle_models.cells.cell import CellLimits

LONGEST_ON_REAL_CELL_S = 5.0


def skip_reason(scenario: Scenario, bench: Bench) -> str | None:
    """Why this bench cannot run the scenario as a test, if it cannot."""
    settings = scenario.settings
    if bench.bmu.kind != "can":
        return None
    if settings.virtual_only:
        return f"It needs a simulated bench: {settings.virtual_only.rstrip('.')}."
    if reason := refused_fault(scenario, bench):
        return reason
    for expectation in settings.expect:
        if hidden := _hidden(expectation.signals):
            return f"It judges {hidden}, which a real bus does not show."
    return None


def refused_fault(scenario: Scenario, bench: Bench) -> str | None:
    """Why one of the scenario's faults must not go to this bench, if one must not."""
    if bench.bmu.kind != "can":
        return None
    for fault in scenario.settings.fault:
        effect = fault.inject.effect
        if not isinstance(effect, BusFault):
            return f'The fault "{fault.inject}" cannot be injected over the bus.'
        if hidden := _hidden(fault.signals):
            return f'The fault "{fault.inject}" waits for {hidden}, which a real bus does not show.'
        simulated = bench.cell is not None and bench.cell.simulated
        if not simulated and (danger := _danger(fault, effect, scenario.limits)):
            return f'The fault "{fault.inject}" could endanger a real cell: {danger}.'
    return None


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
