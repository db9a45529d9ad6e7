"""The run folder: what is in it, and how a run streams into it so that a crash loses almost nothing."""

import json
import math
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import InputError
from emulator.formats.output import write_text
from emulator.formats.spool import spool_header
from emulator.formats.toml_file import write_toml
from vehicle_models.records import Rows

FORMAT = 1
SCENARIO = "scenario.toml"
STATE = "run.json"
EVENTS = "events.jsonl"
SPOOL = "signals.spool"
SIGNALS = "signals.parquet"
FRAMES = "frames.log"
SUMMARY = "summary.json"
REPORT = "report.html"
TESTS = "tests"
_OWN_FILES = (STATE, SCENARIO, EVENTS, SPOOL, SIGNALS, FRAMES, SUMMARY, REPORT)


def fresh_folder(name: str) -> Path:
    """runs/NAME, or the first of runs/NAME-2, runs/NAME-3, ... that is free."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    folder, number = Path("runs", stem), 1
    while folder.exists():
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    return folder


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
            f"{folder}: this folder already holds a run. Choose another --out, or add --overwrite."
        )
    for path in inputs:
        if path.name in _OWN_FILES and path.parent == folder.resolve():
            raise InputError(
                f"{path}: this run reads the file, so it cannot overwrite it. Choose another --out."
            )


class RunWriter:
    """Everything is appended or replaced whole, and reaches the operating system at each `checkpoint`."""

    def __init__(self, folder: Path, scenario: dict[str, Any], with_frames: bool) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        for name in _OWN_FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / TESTS, ignore_errors=True)
        write_json(folder / STATE, {"format": FORMAT, "name": scenario["name"], "status": "running"})
        write_text(folder / SCENARIO, write_toml(scenario))
        self._files = ExitStack()
        self._spool = self._files.enter_context((folder / SPOOL).open("wb"))
        self._events = self._files.enter_context((folder / EVENTS).open("wb"))
        self._frames = self._files.enter_context((folder / FRAMES).open("wb")) if with_frames else None
        self._spool.write(spool_header())
        self._spool.flush()

    def add_rows(self, rows: Rows) -> None:
        self._spool.write(rows.view("u1").data)

    def add_event(self, event: dict[str, Any]) -> None:
        self._events.write(json.dumps(_plain(event)).encode() + b"\n")

    def add_frame(self, time_s: float, channel: str, frame: Frame) -> None:
        """In candump's log format, the only one that survives a writer that is killed."""
        if self._frames is not None:
            can_id = f"{frame.can_id ^ EXTENDED:08X}" if frame.can_id & EXTENDED else f"{frame.can_id:03X}"
            self._frames.write(
                f"({time_s:.6f}) {channel} {can_id}#{frame.payload().hex().upper()}\n".encode()
            )

    def checkpoint(self, state: dict[str, Any]) -> None:
        for file in (self._spool, self._events, self._frames):
            if file is not None:
                file.flush()
        write_json(self.folder / STATE, {"format": FORMAT, **state})

    def close(self) -> None:
        self._files.close()


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_text(path, json.dumps(_plain(data), indent=2, ensure_ascii=False) + "\n")


def read_state(folder: Path) -> dict[str, Any]:
    path = folder / STATE
    if not path.is_file():
        raise InputError(f"{folder}: this is not a run folder: it has no {STATE}. Name the --out of a run.")
    try:
        state = dict(json.loads(path.read_bytes()))
        newer = state["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this file is damaged. Restore it, or run {SCENARIO} again.") from None
    if newer:
        raise InputError(
            f"{path}: this cellrig reads run format {FORMAT}, not {state['format']}. Upgrade it."
        )
    return state


def read_events(folder: Path) -> Iterator[dict[str, Any]]:
    """A last line that a crash cut short is left out."""
    if (folder / EVENTS).is_file():
        with (folder / EVENTS).open("rb") as lines:
            for line in lines:
                try:
                    yield json.loads(line)
                except ValueError:
                    continue


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy types."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
