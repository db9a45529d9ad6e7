"""Running a scenario from Python: read, simulate, analyse, write."""

import errno
import json
import logging
import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.analysis.summary import complete_folder
from emulator.errors import BenchError, InputError
from emulator.formats import run_folder
from emulator.formats.bench import Bench, read_bench
from emulator.formats.resumable import read_memory
from emulator.formats.scenario import Scenario, read_scenario
from emulator.formats.streams import RESERVE
from emulator.formats.suitability import refused_fault
from emulator.world.assembly import build_world
from emulator.world.bench.buses import open_buses
from emulator.world.interrupts import stopping_on_signals
from emulator.world.midnight import keep_midnights
from emulator.world.resume import carry_on
from emulator.world.surroundings import add_surroundings
from emulator.world.world import World


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]
    """As in summary.json."""

    @property
    def status(self) -> str:
        """One of "passed", "failed", "fault" and "interrupted"."""
        return str(self.summary["status"])

    def signals(self) -> dict[str, Any]:
        """Each column of signals.parquet as a NumPy array."""
        import numpy as np

        from emulator.formats.signal_batches import signal_batches

        batches = list(signal_batches(self.folder))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    def events(self) -> list[dict[str, Any]]:
        return list(run_folder.read_events(self.folder))


def load_scenario(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """From a file, a bundled name or the same keys as a dictionary; `overrides` as `{"cell.soc_pct": 40}`."""
    return read_scenario(source, as_settings(overrides))


def as_settings(overrides: Mapping[str, Any] | None) -> list[str]:
    """As they are written after --set."""
    return [f"{key}={_as_toml(value)}" for key, value in (overrides or {}).items()]


def _as_toml(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)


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
    """Write a run folder, by default a new one under runs/. A fault ends the run and is its status."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder = None if out is None else Path(out)
    folder = simulate(loaded, folder, bench=bench, frames=frames, overwrite=overwrite, resume=resume)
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
    scenario: Scenario,
    out: Path | None,
    *,
    bench: Bench | str | Path | None = None,
    frames: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    watcher: Callable[[World], None] | None = None,
) -> Path:
    bench = read_bench(bench) if isinstance(bench, str | Path) else bench or Bench()
    folder = (
        _folder_to_resume(scenario, out, overwrite)
        if resume
        else out or run_folder.fresh_folder(scenario.name)
    )
    if reason := refused_fault(scenario, bench):
        raise InputError(f"{scenario.file or scenario.name}: {reason} Remove it, or use another bench.")
    if scenario.phase and bench.bmu.kind != "virtual":
        raise InputError(
            f"{scenario.file or scenario.name}: [[phase]] needs the virtual BMU. Leave out --bench."
        )
    if scenario.settings.starter and bench.bmu.kind == "can":
        raise InputError(f"{scenario.name}: a real BMU has a real supply. Remove [starter], or the bench.")
    phases = dict(zip(run_folder.phase_folders(folder), scenario.other_phases, strict=False))
    jobs = {folder: scenario, **phases}
    if resume:
        jobs = {path: one for path, one in jobs.items() if not run_folder.has_ended(path)} or jobs
    else:
        run_folder.check_folder(folder, overwrite, scenario.input_files() + bench.input_files())
    for path, one in jobs.items():
        memory = _memory_to_resume(path, one) if resume else None
        if not _simulate_cell(one, path, scenario.resolved(), bench, frames, memory, watcher):
            break
    return folder


def _memory_to_resume(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    memory = read_memory(folder, scenario)
    if memory is None:
        run_folder.check_folder(folder, overwrite=True, inputs=[])
        logging.getLogger("cellrig").info(
            f"{folder} holds nothing to resume, so it starts from its beginning."
        )
    return memory


def _simulate_cell(
    scenario: Scenario,
    folder: Path,
    resolved: dict[str, Any],
    bench: Bench,
    frames: bool,
    memory: dict[str, Any] | None,
    watcher: Callable[[World], None] | None,
) -> bool:
    """False if the run was interrupted."""
    with ExitStack() as resources:
        links = open_buses(bench, resources)
        writer = run_folder.RunWriter(folder, resolved, frames, memory["time_s"] if memory else None)
        resources.enter_context(closing(writer))
        if bench.real_time:
            from emulator.world.bench.assembly import build_bench_world

            world: World = build_bench_world(scenario, bench, links, writer, resources)
        else:
            world = build_world(scenario, bench, writer, frames, resources)
        if memory is not None:
            carry_on(world, memory, bench.real_time)
        if scenario.settings.days and not bench.real_time:
            keep_midnights(world, memory)
        add_surroundings(world)
        world.watchers += [watcher] if watcher else []
        with stopping_on_signals(world.ask_to_stop, bench.real_time):
            world.simulate()
        if scenario.settings.strategy.optimum and not bench.real_time:
            from emulator.analysis.optimum import add_optimum

            add_optimum(world)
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
            from emulator.analysis.report import write_report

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
