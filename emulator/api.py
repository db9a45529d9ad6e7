"""Running a scenario from Python: read, simulate, analyse, write."""

import json
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.analysis.summary import complete_folder
from emulator.formats import run_folder
from emulator.formats.bench import Bench, read_bench
from emulator.formats.scenario import Scenario, read_scenario
from emulator.world.assembly import build_world
from emulator.world.stops import RunStopped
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
    return read_scenario(source, [f"{key}={_as_toml(value)}" for key, value in (overrides or {}).items()])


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
) -> Result:
    """Write a run folder, by default a new one under runs/. A fault ends the run and is its status."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder = simulate(
        loaded, None if out is None else Path(out), bench=bench, frames=frames, overwrite=overwrite
    )
    result = finish(folder, report)
    if result.summary.get("cause_code") == signal.SIGINT.name:
        raise KeyboardInterrupt
    return result


def simulate(
    scenario: Scenario,
    out: Path | None,
    *,
    bench: Bench | str | Path | None = None,
    frames: bool = False,
    overwrite: bool = False,
    watcher: Callable[[World], None] | None = None,
) -> Path:
    bench = read_bench(bench) if isinstance(bench, str | Path) else bench or Bench()
    folder = out or run_folder.fresh_folder(scenario.name)
    run_folder.check_folder(folder, overwrite, scenario.input_files() + bench.input_files())
    with ExitStack() as resources:
        writer = resources.enter_context(closing(run_folder.RunWriter(folder, scenario.resolved(), frames)))
        world = build_world(scenario, bench, writer, frames, resources)
        world.watchers += [watcher] if watcher else []
        with _stopping_on_signals(world):
            world.simulate()
    return folder


def finish(folder: Path, report: bool = True) -> Result:
    complete_folder(folder)
    if report:
        from emulator.analysis.report import write_report

        write_report(folder)
    return Result(folder, json.loads((folder / run_folder.SUMMARY).read_bytes()))


@contextmanager
def _stopping_on_signals(world: World) -> Iterator[None]:
    """Ctrl-C and SIGTERM end the run between two ticks, in good order."""

    def stop(number: int, frame: object) -> None:
        name = signal.Signals(number).name
        said = "Ctrl-C" if number == signal.SIGINT else name
        world.stop = world.stop or RunStopped(name, f"The run was stopped by {said}.", "interrupted")

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
