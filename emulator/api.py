"""Running a scenario from Python: read, simulate, analyse, write."""

import errno
import json
import logging
import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.summary import complete_folder
from emulator.assembly import VIRTUAL_BENCH, build_world, load_bench
from emulator.errors import BenchError, InputError
from emulator.files.toml.file import overrides_of
from emulator.results import run_folder
from emulator.results.signal_batches import signal_batches
from emulator.results.streams import RESERVE
from emulator.scenario.bench import Bench
from emulator.scenario.check import Checked, check_run
from emulator.scenario.scenario import Scenario, read_scenario
from emulator.world.checkpoint.file import read_checkpoint
from emulator.world.interrupts import stopping_on_signals
from emulator.world.world import World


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
        """Read each column of signals.parquet as a NumPy array, by its name."""
        batches = list(signal_batches(self.folder))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    def events(self) -> list[dict[str, Any]]:
        """Read events.jsonl. Each event has `time_s`, `kind` and `message`."""
        return list(run_folder.read_events(self.folder))


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and validate a scenario, with the files that it names.

    Args:
        source: A scenario file, a run folder, a name from `cellrig list`, or the same keys as a dictionary.
        overrides: Values by dotted key, as in `{"cell.soc_pct": 40}`. Paths start from the current folder.

    Raises:
        InputError: For anything that cannot be used.
    """
    return read_scenario(source, overrides_of(overrides))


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
        overwrite: Replace a run that is in `out`.
        resume: Carry on the run in `out`, or in the folder given as `scenario`.

    Raises:
        InputError: For bad input, or a scenario that the bench cannot run. Nothing has been opened then.
        BenchError: If a bus cannot be opened, or the disk is full.
    """
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    checked, folder = check_run(loaded, as_bench(bench)), None if out is None else Path(out)
    folder = simulate(checked, folder, frames=frames, overwrite=overwrite, resume=resume)
    result = finish(folder, report)
    _pass_signal_on(result.summary.get("cause_code") or "")
    return result


def _pass_signal_on(cause_code: str) -> None:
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
    """Run each of a scenario's cells, and give the folder, which `finish` completes."""
    scenario, bench = checked.accepted().scenario, checked.bench
    folder = (
        _folder_to_resume(scenario, out, overwrite)
        if resume
        else out or run_folder.fresh_folder(scenario.name)
    )
    jobs = {
        folder: scenario,
        **dict(zip(run_folder.phase_folders(folder), scenario.other_phases, strict=False)),
    }
    if resume:
        jobs = {path: one for path, one in jobs.items() if not run_folder.has_ended(path)} or jobs
    else:
        run_folder.check_folder(folder, overwrite, scenario.input_files() + bench.input_files())
    for path, one in jobs.items():
        checkpoint = _checkpoint_to_resume(path, one) if resume else None
        if not _simulate_cell(checked, one, path, frames, checkpoint, watcher):
            break
    return folder


def _checkpoint_to_resume(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    checkpoint = read_checkpoint(folder, scenario)
    if checkpoint is None:
        run_folder.check_folder(folder, overwrite=True, inputs=[])
        logging.getLogger("cellrig").info(
            f"{folder} holds nothing to resume, so it starts from its beginning."
        )
    return checkpoint


def _simulate_cell(
    checked: Checked,
    scenario: Scenario,
    folder: Path,
    frames: bool,
    checkpoint: dict[str, Any] | None,
    watcher: Callable[[World], None] | None,
) -> bool:
    """Run one cell, and say whether the next may follow."""
    bench, from_s = checked.bench, checkpoint["time_s"] if checkpoint else None
    open_writer = partial(run_folder.RunWriter, folder, checked.scenario.resolved(), frames, from_s)
    with ExitStack() as resources:
        world = build_world(scenario, bench, open_writer, resources, frames, checkpoint)
        world.description |= {
            "bmu": bench.tester.describe(bench),
            "warnings": [one._asdict() for one in checked.warnings],
        }
        world.watchers += [partial(watcher, world)] if watcher else []
        with stopping_on_signals(world.ask_to_stop, bench.real_time):
            world.simulate()
        if scenario.settings.strategy.optimum and world.stop is None:
            from emulator.analysis.optimum import optimum_figures

            world.description |= optimum_figures(scenario, world.state())
            world.recorder.save()
    writer = world.recorder.writer
    if writer.streams.failure and run_folder.read_state(folder).get("cause_code") is None:
        raise _full_disk(folder, str(world.stop))
    return not writer.streams.failure and (world.stop is None or world.stop.status != "interrupted")


def finish(folder: Path, report: bool = True) -> Result:
    state = run_folder.read_state(folder)
    (folder / RESERVE).unlink(missing_ok=True)
    for other in run_folder.phase_folders(folder):
        if (other / run_folder.STATE).is_file():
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
    return Result(folder, json.loads((folder / run_folder.SUMMARY).read_bytes()))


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
