"""The run folder: what is in it, and how a run streams into it so that a crash loses almost nothing."""

import json
import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import PydanticSerializationError, to_json

from emulator.bus.bmu_messages import PHASES
from emulator.bus.frames import BMU_BUS, NOTED_FRAME, Frame
from emulator.errors import InputError
from emulator.files.folders import is_empty, remove_files
from emulator.files.output import remove, write_text
from emulator.files.toml.syntax import write_toml
from emulator.results.frame_log import log_line, log_lines
from emulator.results.kept_inputs import INDEX, Contents, input_records, store_inputs
from emulator.results.printed import PRINTED
from emulator.results.signals import named_row
from emulator.results.spool import reopen_spool, spool_header
from emulator.results.streams import RESERVE, Streams, cut_to_whole_lines
from vehicle_models.records import Rows

FORMAT = 1
SCENARIO = "scenario.toml"
STATE = "run.json"
CHECKPOINT = "resume.json"
EVENTS = "events.jsonl"
SPOOL = "signals.spool"
SIGNALS = "signals.parquet"
FRAMES = "frames.log"
FRAME_SPOOL = "frames.spool"
BUS_SIGNALS = "bus-signals.csv"
SUMMARY = "summary.json"
REPORT = "report.html"
TESTS = "tests"
DAYS = "days.csv"
OPTIMUM = "optimum.csv"
GUARDIAN = "guardian.jsonl"
TRUCK_CHANNEL, BMU_CHANNEL = "can0", "can1"
"""Their names in frames.log."""
_OWN_FILES = (
    *(CHECKPOINT, SCENARIO, SPOOL, SIGNALS, FRAMES, FRAME_SPOOL, BUS_SIGNALS),
    *(REPORT, RESERVE, GUARDIAN, PRINTED, EVENTS, SUMMARY, STATE),
)
_STATUSES = ("running", "passed", "failed", "fault", "interrupted")
_BROKE_OFF = ("error", "strategy", "estimator", "disk-full")
_START_S = 10.0
"""A stop within this time is a bench that refuses the run: no answer, another cell, swapped leads."""
_HEADER = f"# Run as part of its folder, this reads the copies that {INDEX} lists in place of the files named here.\n"
_RECENT_EVENTS, _LAST_FRAMES = 8, 256
_UNITS = ("_a", "_ah", "_c", "_km", "_l", "_pct", "_s", "_v")


def phase_folders(folder: Path) -> list[Path]:
    """Where the runs of the second to the fourth independent phase go."""
    return [folder / f"phase-{number}" for number in range(2, PHASES + 1)]


def has_ended(folder: Path) -> bool:
    return (folder / STATE).is_file() and read_state(folder).get("status") in ("passed", "failed")


def has_result(summary: dict[str, Any]) -> bool:
    """Tell whether a run came to its end, or to a safety stop after its bench had accepted it."""
    is_safety_stop = summary["status"] == "fault" and summary.get("cause_code") not in _BROKE_OFF
    is_under_way = summary.get("simulated_s", 0) > _START_S
    return summary["status"] in ("passed", "failed") or (is_safety_stop and is_under_way)


def holds_run(folder: Path) -> bool:
    """Tell cellrig's run.json from another program's, and from a damaged one by the files beside it."""
    state, has_events = _loaded(folder / STATE), (folder / EVENTS).is_file()
    if state:
        return _is_ours(state) and (has_events or "simulated_s" in state)
    has_signals = (folder / SIGNALS).is_file() or (folder / SPOOL).is_file()
    return (folder / STATE).is_file() and has_events and has_signals


def _is_ours(state: dict[str, Any]) -> bool:
    return isinstance(state.get("format"), int) and "name" in state and state.get("status") in _STATUSES


def _loaded(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(data := json.loads(path.read_bytes()), dict):
            return data
    return {}


def own_files(folder: Path, with_phases: bool = True) -> list[Path]:
    """List what cellrig wrote, by the run's own records. A study keeps a run's summary without its run.json."""
    summary = _loaded(folder / SUMMARY)
    if not (holds_run(folder) or (_is_ours(summary) and not (folder / STATE).exists())):
        return []
    entries = [one for value in summary.values() if isinstance(value, list) for one in value]
    named, has_days = set[str](), not (folder / EVENTS).is_file()
    for entry in chain(entries, read_events(folder)):
        if isinstance(entry, dict):
            named.add(str(entry.get("file")))
            has_days |= entry.get("kind") == "day"
    found = [path for path in folder.glob(f"{TESTS}/*") if f"{TESTS}/{path.name}" in named]
    found += [path for phase in phase_folders(folder) if with_phases for path in own_files(phase)]
    with suppress(InputError):
        found += input_records(folder)
    found += (
        [folder / OPTIMUM] if (summary or _loaded(folder / STATE)).get("optimum_fuel_l") is not None else []
    )
    found += [folder / name for name in (*([DAYS] if has_days else []), *_OWN_FILES)]
    return [path for path in found if path.is_file()]


def check_folder(folder: Path, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder that holds anything, unless it holds a run that is to be overwritten."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and a run needs a folder. Choose another --out.")
    if is_empty(folder):
        return
    if not holds_run(folder):
        raise InputError(
            f"{folder}: this folder holds files that are not a cellrig run. Choose another --out."
        )
    if not overwrite:
        raise InputError(
            f"{folder}: this folder already holds a run. Choose another --out, or add --resume or --overwrite."
        )
    own = {path.resolve() for path in own_files(folder)}
    for path in own.intersection(inputs):
        raise InputError(f"{path}: this run reads the file, so it cannot overwrite it. Choose another --out.")


class RunWriter:
    """Everything is appended or replaced whole, and reaches the operating system at each `save`."""

    def __init__(
        self,
        folder: Path,
        scenario: dict[str, Any],
        inputs: Contents,
        with_frames: bool,
        resume_from_s: float | None = None,
        recorded: Sequence[str] = (),
    ) -> None:
        """The folder exists, and the caller holds its lock. `recorded` names the strategy's own values."""
        self.folder, self._with_frames = folder, with_frames
        if resume_from_s is None:
            _start_afresh(folder, scenario["name"], recorded)
        else:
            recorded = reopen_spool(folder / SPOOL, folder / SIGNALS, resume_from_s, recorded)
            _go_back_to(folder, resume_from_s)
        self.row = named_row(recorded)
        store_inputs(folder, inputs)
        has_copies = any(kept.copy for kept, _ in inputs)
        write_text(folder / SCENARIO, _HEADER * has_copies + write_toml(scenario))
        self.streams = Streams(folder, [SPOOL, EVENTS, *([FRAMES] if with_frames else [])])
        self.recent_events = deque[dict[str, Any]](maxlen=_RECENT_EVENTS)
        self.event_count = 0
        self._spools_all, self._last_frames = bool(scenario.get("expect")), np.zeros(0, NOTED_FRAME)

    def add_rows(self, rows: Rows) -> None:
        used = rows.view("u1").reshape(-1, rows.itemsize)[:, : self.row.itemsize]
        self.streams.append(SPOOL, used.copy().reshape(-1).data)
        self.streams.flush(only=SPOOL)  # events wait for the totals that go with them

    def add_event(self, event: dict[str, Any]) -> None:
        self.recent_events.append(event)
        self.event_count += 1
        self.streams.append(EVENTS, json.dumps(_plain(event)).encode() + b"\n")

    def add_frame(self, time_s: float, channel: str, frame: Frame) -> None:
        if self._with_frames:
            self.streams.append(FRAMES, log_line(time_s, channel, frame))

    def add_frames(self, frames: Rows) -> None:
        """Log `NOTED_FRAME` rows."""
        self.streams.append(FRAMES, log_lines(frames))
        self.streams.flush(only=FRAMES)

    def frame_spooler(self) -> Callable[[Rows], None]:
        """Give a tap for the BMU's frames that may explain a failure: the last, or all if there are expectations."""
        self.streams.add(FRAME_SPOOL)
        return self._keep_frames

    def _keep_frames(self, frames: Rows) -> None:
        frames = frames[frames["channel"] == BMU_BUS]
        if self._spools_all:
            self._spool(frames)
        else:
            self._last_frames = np.concatenate([self._last_frames, frames[-_LAST_FRAMES:]])[-_LAST_FRAMES:]

    def _spool(self, frames: Rows) -> None:
        if len(frames):
            self.streams.append(FRAME_SPOOL, frames.tobytes())
            self.streams.flush(only=FRAME_SPOOL)

    def save(self, state: dict[str, Any], checkpoint: dict[str, Any] | None = None) -> None:
        """Write run.json, and the checkpoint that --resume needs unless the run has passed."""
        writes = [partial(write_json, self.folder / STATE, {"format": FORMAT, **state})]
        if state.get("status") == "passed":
            writes.append(partial(remove, self.folder / CHECKPOINT))
        elif checkpoint is not None:
            # First, because a run.json with time on it and no checkpoint cannot be resumed.
            writes.insert(0, partial(_write_checkpoint, self.folder / CHECKPOINT, checkpoint))
        self.streams.flush(*writes)

    def close(self) -> None:
        self._spool(self._last_frames)
        self.streams.close()


def _start_afresh(folder: Path, name: str, recorded: Sequence[str]) -> None:
    """A run that is here already never got past time zero. It may be the source of the new one's inputs."""
    outdated = [
        folder / name
        for name in (CHECKPOINT, SIGNALS, FRAMES, FRAME_SPOOL, BUS_SIGNALS, PRINTED, SUMMARY, REPORT)
    ]
    remove_files(folder, outdated)
    (folder / EVENTS).write_bytes(b"")
    write_json(folder / STATE, {"format": FORMAT, "name": name, "status": "running"})
    (folder / SPOOL).write_bytes(spool_header(recorded))


def _go_back_to(folder: Path, time_s: float) -> None:
    """What was written after the last checkpoint will happen again."""
    kept_bytes = 0
    (folder / EVENTS).touch()
    with (folder / EVENTS).open("r+b") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):
                if not line.endswith(b"\n") or json.loads(line)["time_s"] > time_s:
                    break
            kept_bytes += len(line)
        lines.truncate(kept_bytes)
    if (folder / FRAMES).is_file():
        cut_to_whole_lines(folder / FRAMES)
    if (spool := folder / FRAME_SPOOL).is_file():
        os.truncate(spool, spool.stat().st_size // NOTED_FRAME.itemsize * NOTED_FRAME.itemsize)
    state = {key: value for key, value in read_state(folder).items() if key != "off_confirmed"}
    write_json(folder / STATE, state | {"status": "running", "cause": None, "cause_code": None})
    for outdated in (SIGNALS, SUMMARY, REPORT):
        remove(folder / outdated)


def _write_checkpoint(path: Path, checkpoint: dict[str, Any]) -> None:
    """NaN and infinity are part of the state, so they are written as Python's json reads them."""
    write_text(path, json.dumps(checkpoint, default=lambda number: number.tolist()))


def write_json(path: Path, data: dict[str, Any]) -> None:
    try:  # with an indent, Python's own json takes twenty times as long
        text = to_json(data, indent=2, inf_nan_mode="null", fallback=lambda number: number.item()).decode()
    except PydanticSerializationError:  # such as a file's name that is not Unicode
        text = json.dumps(_plain(data), indent=2, ensure_ascii=False)
    write_text(path, text + "\n")


def read_state(folder: Path) -> dict[str, Any]:
    path = folder / STATE
    if not path.is_file():
        raise InputError(f"{folder}: this is not a run folder: it has no {STATE}. Name the --out of a run.")
    try:
        state: dict[str, Any] = {"name": folder.name, **json.loads(path.read_bytes())}
        newer = state["format"] > FORMAT
        if not newer:
            _check_state(state)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: this file is damaged. Restore it, or run {SCENARIO} again.") from None
    if newer:
        raise InputError(
            f"{path}: this cellrig reads run format {FORMAT}, not {state['format']}. Upgrade it."
        )
    return state


def _check_state(state: dict[str, Any]) -> None:
    texts = [state["name"], state["status"], *state.get("notes", [])]
    amounts = [value for key, value in state.items() if key.endswith(_UNITS) and value is not None]
    if not all(isinstance(text, str) for text in texts) or any(isinstance(one, str) for one in amounts):
        raise ValueError
    if not isinstance(state.get("simulated_s", 0), int | float):
        raise ValueError


def saved_until_s(state: dict[str, Any]) -> float:
    """Give the time up to which the totals count. A run that was killed may have streamed rows beyond it."""
    return state.get("simulated_s", 0) + 1e-6 if state["status"] == "running" else math.inf


def read_events(folder: Path) -> Iterator[dict[str, Any]]:
    """A line that is no event, such as a last one that a crash cut short, is left out."""
    if (folder / EVENTS).is_file():
        with (folder / EVENTS).open("rb") as lines:
            for line in lines:
                try:
                    event = json.loads(line)
                except (ValueError, RecursionError):
                    continue
                if isinstance(event, dict) and {"time_s", "kind", "message"} <= event.keys():
                    yield event


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy types."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
