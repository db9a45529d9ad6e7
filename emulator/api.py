"""Running a scenario from Python: read, simulate, analyse, write."""

import errno
import json
import logging
import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.summary import complete_folder
from emulator.assembly import VIRTUAL_BENCH, build_world, load_bench
from emulator.bench.lab.notify import Notifier, messenger_for
from emulator.ecu.strategy_setup import runner_of
from emulator.errors import BenchError, InputError
from emulator.files.folders import claim_folder, is_empty, remove_files
from emulator.files.output import remove
from emulator.files.toml.file import Override, overrides_of
from emulator.results import run_folder
from emulator.results.kept_inputs import store_inputs
from emulator.results.overwriting import Overwriting
from emulator.results.signal_batches import signal_batches
from emulator.results.streams import RESERVE
from emulator.scenario.bench import Bench
from emulator.scenario.check import Checked, check_run
from emulator.scenario.inputs import Inputs
from emulator.scenario.scenario import Scenario, read_scenario, same_overrides
from emulator.user_code.function_object import name_function, with_functions_named
from emulator.world.checkpoint.file import read_checkpoint
from emulator.world.interrupts import stopping_on_signals
from emulator.world.stepping.pace import compile_tick_ahead
from emulator.world.world import World

_LOG = logging.getLogger("cellrig")


@dataclass(frozen=True)
class Result:
    """A run that has ended, as `run` gives it.

    Attributes:
        folder: The run folder.
        summary: What summary.json holds, such as `fuel_saving_pct` and `warnings`.
    """

    folder: Path
    summary: dict[str, Any]

    @property
    def status(self) -> str:
        """One of "passed", "failed", "fault" and "interrupted"."""
        return str(self.summary["status"])

    def signals(self) -> dict[str, Any]:
        """Read each column of signals.parquet as a NumPy array, by its name. `pandas.DataFrame` takes that."""
        batches = list(signal_batches(self.folder))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    def events(self) -> list[dict[str, Any]]:
        """Read events.jsonl. Each event has `time_s`, `kind` and `message`. `pandas.DataFrame` takes the list."""
        return list(run_folder.read_events(self.folder))


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and validate a scenario, with the files that it names.

    Args:
        source: A scenario file, a run folder, a name from `cellrig list`, or the same keys as a dictionary.
        overrides: Values by dotted key, as in `{"cell.soc_pct": 40}`. Paths start from the current folder.
            "strategy.name" may be a function, here or in `source`.

    Raises:
        InputError: For anything that cannot be used.
    """
    return read_scenario(with_functions_named(source), python_overrides(overrides))


def python_overrides(values: Mapping[str, Any] | None) -> list[Override]:
    return overrides_of(with_functions_named(values))


def _as_of_now(scenario: Scenario) -> Scenario:
    """What a function object uses may have changed since it was loaded, and the folder must keep what runs."""
    strategy = scenario.settings.strategy
    if strategy.given is not None:
        strategy = strategy.of_function(name_function(strategy.given.function))
    settings = scenario.settings.model_copy(update={"strategy": strategy})
    return replace(scenario, settings=settings, other_phases=tuple(map(_as_of_now, scenario.other_phases)))


def as_bench(bench: Bench | str | Path | None) -> Bench:
    return load_bench(bench) if isinstance(bench, str | Path) else bench or VIRTUAL_BENCH


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    bench: Bench | str | Path | None = None,
    frames: bool = False,
    report: bool = True,
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Run a scenario, write its run folder and return its Result.

    A safety stop does not raise: it sets `status` to "fault". After Ctrl-C or SIGTERM the folder is
    completed, and then the signal is passed on.

    Args:
        scenario: What `load_scenario` gave, or a file, a run folder or a bundled name.
        out: The run folder. By default a new one under runs/.
        bench: What `load_bench` gave, or a bench file. By default the virtual BMU, in virtual time.
        frames: Exchange encoded frames, and write frames.log.
        report: Write report.html.
        overwrite: Replace a run that is in `out`, once the new one has a result. Without one, the new run
            stays in a subfolder, which is then the Result's `folder`.
        resume: Carry on the run in `out`, or in the folder given as `scenario`.

    Raises:
        InputError: For bad input, or a scenario that the bench cannot run. Nothing has been opened then.
        BenchError: If a bus cannot be opened, or the disk is full.
    """
    loaded = _as_of_now(scenario) if isinstance(scenario, Scenario) else load_scenario(scenario)
    compile_tick_ahead()
    checked, folder = check_run(loaded, as_bench(bench)), None if out is None else Path(out)
    folder = simulate(checked, folder, frames=frames, overwrite=overwrite, resume=resume)
    result = finish(folder, report)
    pass_signal_on(result.summary.get("cause_code") or "")
    return result


def pass_signal_on(cause_code: str) -> None:
    """It was held back until the folder was complete. The caller's script must not go on to its next run."""
    if cause_code == signal.SIGINT.name:
        raise KeyboardInterrupt
    if cause_code in signal.Signals.__members__:
        signal.raise_signal(signal.Signals[cause_code])


def simulate(
    checked: Checked,
    out: Path | None,
    *,
    frames: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    watcher: Callable[[World], None] | None = None,
) -> Path:
    """Run each of a scenario's cells, and give the folder, which `finish` completes.

    That is a subfolder of `out` if the run was to overwrite another and came to no result.
    """
    scenario, bench = checked.accepted().scenario, checked.bench
    out = _folder_to_resume(scenario, out, overwrite) if resume else out
    with claim_folder(out, scenario.name) as home:
        overwriting = _overwriting(home)
        if resume:
            checked, folder = _run_to_resume(checked, overwriting)
        else:
            run_folder.check_folder(home, overwrite, scenario.input_files() + bench.input_files())
            folder = home if is_empty(home) else overwriting.begin()
        if folder == home:
            _simulate_cells(checked, folder, home, frames, resume, watcher)
            return home
        with ExitStack() as without_result:
            without_result.callback(overwriting.give_up, folder)
            _simulate_cells(checked, folder, home, frames, resume, watcher)
            if not run_folder.has_result(finish(folder, report=False).summary):
                return folder
            without_result.pop_all()
        overwriting.take_place(folder)
        return home


def _overwriting(folder: Path) -> Overwriting:
    return Overwriting(folder, "run", run_folder.own_files)


def _run_to_resume(checked: Checked, overwriting: Overwriting) -> tuple[Checked, Path]:
    """Choose the latest run in a folder: one that was to overwrite it, or else its own."""
    home, scenario = overwriting.home, checked.scenario
    for folder in reversed(overwriting.unfinished()):
        cells = [folder, *run_folder.phase_folders(folder)]
        if run_folder.has_ended(folder) or any((cell / run_folder.CHECKPOINT).is_file() for cell in cells):
            _LOG.info(f"Carrying on the run in {folder}, which was to overwrite {home}.")
            if scenario.run_folder and scenario.run_folder.samefile(home):
                checked = check_run(read_scenario(folder, same_overrides(scenario)), checked.bench).accepted()
            return checked, folder
    return checked, home


def _simulate_cells(
    checked: Checked,
    folder: Path,
    locked: Path,
    frames: bool,
    resume: bool,
    watcher: Callable[[World], None] | None,
) -> None:
    scenario, inputs = checked.scenario, Inputs(checked.scenario, checked.bench.input_files())
    inputs.tell_of_edited_sources()
    changes = inputs.changes(folder) if resume else []
    codes = {warning.code for warning in changes}  # the check took a resumed folder for a repeated one
    warnings = (*(warning for warning in checked.warnings if warning.code not in codes), *changes)
    phases = zip(run_folder.phase_folders(folder), scenario.other_phases, strict=False)
    cells = {folder: scenario, **dict(phases)}
    jobs = {path: one for path, one in cells.items() if not (resume and run_folder.has_ended(path))} or cells
    for path, one in jobs.items():
        with nullcontext() if path == locked else claim_folder(path):
            checkpoint = _checkpoint_to_resume(path, one) if resume else None
            job = replace(checked, scenario=one, warnings=warnings)
            if not _simulate_cell(job, inputs, path, frames, checkpoint, watcher):
                break


def _checkpoint_to_resume(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    checkpoint = read_checkpoint(folder, scenario)
    if checkpoint is None:
        run_folder.check_folder(folder, overwrite=True, inputs=[])
        _LOG.info(f"{folder} holds nothing to resume, so it starts from its beginning.")
    return checkpoint


def _simulate_cell(
    checked: Checked,
    inputs: Inputs,
    folder: Path,
    frames: bool,
    checkpoint: dict[str, Any] | None,
    watcher: Callable[[World], None] | None,
) -> bool:
    """Run one cell, and say whether the next may follow."""
    scenario, bench, contents = checked.scenario, checked.bench, inputs.contents()
    from_s = checkpoint["time_s"] if checkpoint else None
    recorded = scenario.settings.strategy.recorded()
    open_writer = partial(run_folder.RunWriter, folder, inputs.scenario(), contents, frames, from_s, recorded)
    with (
        messenger_for(bench, scenario.name, folder) as messenger,
        ExitStack() as unless_built,
        ExitStack() as resources,
    ):
        if is_empty(folder):
            unless_built.callback(lambda: remove_files(folder, run_folder.own_files(folder)))
        world = build_world(scenario, bench, open_writer, resources, frames, checkpoint)
        unless_built.pop_all()
        resources.callback(runner_of(world.ecu.hybrid.strategy).close)
        _warn_of_strategy(world)
        world.description |= {
            "estimator": inputs.as_first_named(scenario.settings.estimator.name),
            "bmu": bench.tester.describe(bench),
            "warnings": [one._asdict() for one in checked.warnings],
        }
        world.watchers += [partial(watcher, world)] if watcher else []
        notifier = Notifier(messenger, world) if messenger else None
        with stopping_on_signals(world.ask_to_stop, bench.real_time):
            world.simulate()
            if notifier:
                notifier.finish()
        if _warn_of_strategy(world):
            world.recorder.save()
        given = scenario.settings
        if given.strategy.optimum and given.hybrid.loop == "open" and world.stop is None:
            from emulator.analysis.optimum import optimum_figures

            world.description |= optimum_figures(scenario, world.state(), folder)
            world.recorder.save()
    writer = world.recorder.writer
    if writer.streams.failure and run_folder.read_state(folder).get("cause_code") is None:
        raise _full_disk(folder, str(world.stop))
    if not writer.streams.failure and (read_by_now := inputs.contents()) != contents:
        store_inputs(folder, read_by_now)
    return not writer.streams.failure and (world.stop is None or world.stop.status != "interrupted")


def _warn_of_strategy(world: World) -> bool:
    found = runner_of(world.ecu.hybrid.strategy).take_warnings()
    for warning in found:
        world.warn(*warning)
    return bool(found)


def finish(folder: Path, report: bool = True) -> Result:
    state = run_folder.read_state(folder)
    remove(folder / RESERVE)
    for other in run_folder.phase_folders(folder):
        if run_folder.holds_run(other):
            finish(other, report)
    try:
        complete_folder(folder)
        if report:
            from emulator.report.run_page import write_report

            write_report(folder)
    except (InputError, OSError) as error:
        code = getattr(error if isinstance(error, OSError) else error.__context__, "errno", None)
        if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _full_disk(folder, f"{state.get('cause') or ''} {error}".strip()) from None
        raise
    result = Result(folder, json.loads((folder / run_folder.SUMMARY).read_bytes()))
    if result.status in ("passed", "failed"):
        _overwriting(folder).delete_overwritten()
    else:
        _overwriting(folder).tell_of_overwritten()
    return result


def _full_disk(folder: Path, cause: str) -> BenchError:
    return BenchError(f'{cause} What was recorded is kept: make room, then run "cellrig report {folder}".')


def _folder_to_resume(scenario: Scenario, out: Path | None, overwrite: bool) -> Path:
    if overwrite:
        raise InputError("--resume carries a run on, and --overwrite replaces it. Give one of them.")
    if out is not None:
        return out
    if scenario.file is not None and (scenario.file.parent / run_folder.STATE).is_file():
        return scenario.file.parent
    raise InputError("--resume needs a run folder. Give it in place of the scenario, or as --out.")
