"""The one check of what may run with what. Every command and the plugin call it before anything is opened."""

from collections.abc import Iterator
from dataclasses import dataclass

from emulator.errors import InputError, RunWarning
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.bench import Bench
from emulator.scenario.binding import bind, protocol_for
from emulator.scenario.doubts import doubts
from emulator.scenario.firmware_section import firmware_mismatches
from emulator.scenario.inputs import Inputs
from emulator.scenario.instrument import LIMITS
from emulator.scenario.instrument_rating import rating_warnings
from emulator.scenario.protocol_needs import need_of_ours
from emulator.scenario.real_cell import Fitted, fit_to_real_cell
from emulator.scenario.route_trial import try_route
from emulator.scenario.scenario import Scenario
from emulator.scenario.wire_safety import danger_on_wire


@dataclass(frozen=True)
class Checked:
    """A scenario as a bench would run it."""

    scenario: Scenario
    bench: Bench
    refusal: str | None = None
    """Why it cannot run on this bench, though it might on another. A test is skipped for that."""
    warnings: tuple[RunWarning, ...] = ()

    def accepted(self) -> "Checked":
        if self.refusal:
            name = self.scenario.file or self.scenario.name
            raise InputError(
                f"{name}: it cannot run on {self.bench.file or 'the virtual bench'}. {self.refusal}"
            )
        return self


def check_run(scenario: Scenario, bench: Bench, update_reference: bool = False) -> Checked:
    """Decide whether a scenario runs on a bench. Raises InputError for a file that no bench could use."""
    if refusal := next(_mismatches(scenario, bench), None):
        return Checked(scenario, bench, refusal)
    scenario, refusal = _fit_to_tester(scenario, bench)
    if refusal:
        return Checked(scenario, bench, refusal)
    warnings = doubts(scenario) + ([] if bench.listens else try_route(scenario))
    warnings += rating_warnings(scenario, dict.fromkeys(LIMITS, bench.rating_a))
    warnings += Inputs(scenario, []).changes()
    bench.tester.verify(bench, scenario)
    warnings += [RunWarning("no-effect", said) for said in _without_effect(scenario, bench, update_reference)]
    return Checked(scenario, bench, None, tuple(warnings))


def _fit_to_tester(scenario: Scenario, bench: Bench) -> Fitted:
    is_real, protocol = bench.tester.abilities.real_cell, protocol_for(scenario, bench.profile)
    scenario, refusal = fit_to_real_cell(scenario, bench) if is_real else (scenario, None)
    scenario = bind(scenario, protocol)
    refusal = refusal or need_of_ours(scenario, bench, protocol)
    if is_real and not (bench.cell and bench.cell.simulated):
        refusal = refusal or danger_on_wire(scenario, bench.profile)
    return scenario, refusal


def _mismatches(scenario: Scenario, bench: Bench) -> Iterator[str]:
    given, abilities = scenario.settings, bench.tester.abilities
    if scenario.phase and not abilities.independent_phases:
        yield "[[phase]] needs the virtual BMU. Leave out --bench."
    if scenario.phase and bench.real_time:
        yield "The cells of [[phase]] are simulated one after another, so not beside a real bus. Leave out --bench."
    if given.starter and abilities.real_cell:
        yield "A real BMU has a real supply. Remove [starter], or the bench."
    if any(one.settings.hybrid.loop == "closed" for one in (scenario, *scenario.other_phases)):
        if bench.listens:
            yield 'The closed loop cannot move a live truck. Use a bench without one, or set hybrid.loop = "open".'
        elif given.truck.log:
            yield 'The closed loop cannot change a recorded drive. Give a truck.route, or set hybrid.loop = "open".'
    if given.strategy.optimum and bench.listens:
        yield "strategy.optimum needs the whole drive, which a live truck does not tell. Remove it, or use a log."
    if longest_drive_s(given.steps) and not (bench.listens or scenario.route or given.truck.log):
        yield "[truck] has a signal_map but no log. Add log = and the file's name, or a --bench with a live truck."
    yield from firmware_mismatches(given.firmware, given.fault, given.expect, bench.library)
    yield from bench.lab.refusals(scenario)


def _without_effect(scenario: Scenario, bench: Bench, update_reference: bool) -> Iterator[str]:
    given = scenario.settings
    modelled = {
        "[climate]": not scenario.climate.is_steady and bench.lab.tables.chamber is None,
        "[chamber]": bench.lab.lacks_chamber(scenario),
        "[ageing]": given.ageing.enabled and "ageing" in scenario.document.data,
        "cell.health_pct": given.cell.health_pct != 100,
    }
    if bench.tester.abilities.real_cell and (keys := [key for key, is_set in modelled.items() if is_set]):
        yield f"This bench's cell is real, so {' and '.join(keys)} cannot act on it."
    if bench.listens and given.truck.log:
        yield "This bench listens to a live truck, so truck.log is not played."
    if bench.sensor and given.monitor:
        yield "This bench has a [sensor], which takes the place of the scenario's [monitor]."
    if update_reference and not any(one.reference for one in given.expect):
        yield "--update-reference stores nothing, as no [[expect]] names a reference."
