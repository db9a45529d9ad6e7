"""The run folder: what is in it, and how a run streams into it so that a crash loses almost nothing."""

import json
import math
import re
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from emulator.bus.bmu_messages import PHASES
from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import InputError
from emulator.files.output import write_text
from emulator.files.toml.syntax import write_toml
from emulator.results.spool import reopen_spool, spool_header
from emulator.results.streams import Streams, claim, cut_to_whole_lines
from vehicle_models.records import Rows

FORMAT = 1
SCENARIO = "scenario.toml"
STATE = "run.json"
CHECKPOINT = "resume.json"
EVENTS = "events.jsonl"
SPOOL = "signals.spool"
SIGNALS = "signals.parquet"
FRAMES = "frames.log"
SUMMARY = "summary.json"
REPORT = "report.html"
TESTS = "tests"
DAYS = "days.csv"
TRUCK_CHANNEL, BMU_CHANNEL = "can0", "can1"
"""Their names in frames.log."""
_OWN_FILES = (STATE, CHECKPOINT, SCENARIO, EVENTS, SPOOL, SIGNALS, FRAMES, SUMMARY, REPORT, DAYS)
_RECENT_EVENTS = 8
_UNITS = ("_a", "_ah", "_c", "_km", "_l", "_pct", "_s", "_v")


def fresh_folder(name: str) -> Path:
    """runs/NAME, or the first of runs/NAME-2, runs/NAME-3, ... that is free."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    folder, number = Path("runs", stem), 1
    while folder.exists():
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    return folder


def phase_folders(folder: Path) -> list[Path]:
    """Where the runs of the second to the fourth independent phase go."""
    return [folder / f"phase-{number}" for number in range(2, PHASES + 1)]


def has_ended(folder: Path) -> bool:
    return (folder / STATE).is_file() and read_state(folder).get("status") in ("passed", "failed")


def check_folder(folder: Path, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder that holds anything, unless it holds a run that is to be overwritten."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and a run needs a folder. Choose another --out.")
    if not any(folder.iterdir()):
        return
    if not (folder / STATE).is_file():
        raise InputError(
            f"{folder}: this folder holds files that are not a cellrig run. Choose another --out."
        )
    if not overwrite:
        raise InputError(
            f"{folder}: this folder already holds a run. Choose another --out, or add --resume or --overwrite."
        )
    for path in inputs:
        if path.name in _OWN_FILES and path.parent == folder.resolve():
            raise InputError(
                f"{path}: this run reads the file, so it cannot overwrite it. Choose another --out."
            )


class RunWriter:
    """Everything is appended or replaced whole, and reaches the operating system at each `save`."""

    def __init__(
        self, folder: Path, scenario: dict[str, Any], with_frames: bool, resume_from_s: float | None = None
    ) -> None:
        self.folder, self._with_frames = folder, with_frames
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as files:
            claim(files.enter_context((folder / EVENTS).open("ab")), folder)
            if resume_from_s is None:
                _start_afresh(folder, scenario["name"])
            else:
                _go_back_to(folder, resume_from_s)
            write_text(folder / SCENARIO, write_toml(scenario))
            self.streams = Streams(folder, [SPOOL, EVENTS, *([FRAMES] if with_frames else [])])
            files.callback(self.streams.close)
            self._files = files.pop_all()
        self.recent_events = deque[dict[str, Any]](maxlen=_RECENT_EVENTS)
        self.event_count = 0

    def add_rows(self, rows: Rows) -> None:
        self.streams.append(SPOOL, rows.view("u1").tobytes())
        self.streams.flush()

    def add_event(self, event: dict[str, Any]) -> None:
        self.recent_events.append(event)
        self.event_count += 1
        self.streams.append(EVENTS, json.dumps(_plain(event)).encode() + b"\n")

    def add_frame(self, time_s: float, channel: str, frame: Frame) -> None:
        """In candump's log format, the only one that survives a writer that is killed."""
        if self._with_frames:
            can_id = f"{frame.can_id ^ EXTENDED:08X}" if frame.can_id & EXTENDED else f"{frame.can_id:03X}"
            line = f"({time_s:.6f}) {channel} {can_id}#{frame.payload().hex().upper()}\n"
            self.streams.append(FRAMES, line.encode())

    def save(self, state: dict[str, Any], checkpoint: dict[str, Any] | None = None) -> None:
        """Write run.json, and the checkpoint that --resume needs unless the run has passed."""
        writes = [partial(write_json, self.folder / STATE, {"format": FORMAT, **state})]
        if state.get("status") == "passed":
            writes.append(partial((self.folder / CHECKPOINT).unlink, missing_ok=True))
        elif checkpoint is not None:
            writes.append(partial(_write_checkpoint, self.folder / CHECKPOINT, checkpoint))
        self.streams.flush(*writes)

    def close(self) -> None:
        self._files.close()


def _start_afresh(folder: Path, name: str) -> None:
    for own in set(_OWN_FILES) - {EVENTS}:
        (folder / own).unlink(missing_ok=True)
    (folder / EVENTS).write_bytes(b"")
    for inner in (folder / TESTS, *(phase for phase in phase_folders(folder) if (phase / STATE).is_file())):
        shutil.rmtree(inner, ignore_errors=True)
    write_json(folder / STATE, {"format": FORMAT, "name": name, "status": "running"})
    (folder / SPOOL).write_bytes(spool_header())


def _go_back_to(folder: Path, time_s: float) -> None:
    """What was written after the last checkpoint will happen again."""
    reopen_spool(folder / SPOOL, folder / SIGNALS, time_s)
    kept_bytes = 0
    with (folder / EVENTS).open("r+b") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):
                if not line.endswith(b"\n") or json.loads(line)["time_s"] > time_s:
                    break
            kept_bytes += len(line)
        lines.truncate(kept_bytes)
    if (folder / FRAMES).is_file():
        cut_to_whole_lines(folder / FRAMES)
    write_json(folder / STATE, read_state(folder) | {"status": "running", "cause": None, "cause_code": None})
    for outdated in (SIGNALS, SUMMARY, REPORT):
        (folder / outdated).unlink(missing_ok=True)


def _write_checkpoint(path: Path, checkpoint: dict[str, Any]) -> None:
    """NaN and infinity are part of the state, so they are written as Python's json reads them."""
    write_text(path, json.dumps(checkpoint, indent=0, default=lambda number: number.item()))


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_text(path, json.dumps(_plain(data), indent=2, ensure_ascii=False) + "\n")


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
