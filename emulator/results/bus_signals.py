"""A run's bus-signals.csv: the DBC signals that its scenario names, at every tick."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.results.run_folder import BUS_SIGNALS
from emulator.results.signal_batches import Batch, signal_batches
from vehicle_models.units import TICKS_PER_S

ASLEEP = "asleep"
_ROWS_AT_ONCE = 65_536
_SLACK_S = 1e-6


def header(names: Sequence[str]) -> bytes:
    return ",".join(["time_s", *names]).encode() + b"\n"


def keep_until(path: Path, first_line: bytes, time_s: float) -> None:
    """Begin the file. A resumed run keeps the rows before its checkpoint, if it names the same signals."""
    path.touch()
    with path.open("r+b") as lines:
        kept_bytes = len(first_line) if lines.readline() == first_line else 0
        for line in lines if kept_bytes else ():
            if not line.endswith(b"\n") or float(line.partition(b",")[0]) > time_s + _SLACK_S:
                break
            kept_bytes += len(line)
        lines.truncate(kept_bytes)
        lines.seek(0)
        lines.write(first_line)


def bus_batches(folder: Path) -> Iterator[Batch]:
    """Give none for a run without the file. A last line that a crash has cut is left out."""
    if not (path := folder / BUS_SIGNALS).is_file():
        return
    with path.open("rb") as stream:
        names = stream.readline().decode("utf-8-sig", "replace").strip().split(",")
        while lines := [
            line for line in islice(stream, _ROWS_AT_ONCE) if line.endswith(b"\n") and line.strip()
        ]:
            try:
                batch = dict(zip(names, np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))
                if (np.diff(batch["time_s"]) < 0).any():
                    raise ValueError
            except (ValueError, KeyError):
                raise InputError(
                    f"{path}: this file is damaged. Restore it, or run the scenario again."
                ) from None
            yield batch


def merged_batches(folder: Path, names: Collection[str] | None = None) -> Iterator[Batch]:
    """Give the bus's rows, each with the signals of the recorded row that covers its time.

    A parked tester has no rows on the bus: recorded ones stand there, marked under `ASLEEP`.
    All rows of one time are in one batch.
    """
    buses = _in_whole_ticks(bus_batches(folder))
    bus = next(buses, None)
    none = {name: np.empty(0) for name in bus or ["time_s"]}
    for rows in signal_batches(folder, names and {"time_s", *names}):
        while len(time_s := rows["time_s"]):
            while bus is not None and not len(bus["time_s"]):
                bus = next(buses, None)
            end_s = min(time_s[-1], np.inf if bus is None else bus["time_s"][-1]) + _SLACK_S
            count = 0 if bus is None else int(np.searchsorted(bus["time_s"], end_s))
            done = int(np.searchsorted(time_s, end_s))
            yield _merged(rows, done, _part(bus or none, slice(count)))
            rows, bus = _part(rows, slice(done, None)), bus and _part(bus, slice(count, None))


def _merged(rows: Batch, count: int, bus: Batch) -> Batch:
    own_s = rows["time_s"][:count]
    asleep_s = own_s[~np.isin(np.rint(own_s * TICKS_PER_S), np.rint(bus["time_s"] * TICKS_PER_S))]
    places = np.searchsorted(bus["time_s"], asleep_s)
    merged = {
        name: np.insert(one, places, asleep_s if name == "time_s" else np.nan) for name, one in bus.items()
    }
    merged[ASLEEP] = np.insert(np.zeros(len(bus["time_s"]), bool), places, True)
    return _part(rows, np.searchsorted(rows["time_s"], merged["time_s"] - _SLACK_S)) | merged


def _part(batch: Batch, rows: Any) -> Batch:
    return {name: column[rows] for name, column in batch.items()}


def _in_whole_ticks(batches: Iterator[Batch]) -> Iterator[Batch]:
    rest: Batch = {}
    for batch in batches:
        batch = {name: np.concatenate([rest.get(name, []), column]) for name, column in batch.items()}
        count = int(np.searchsorted(batch["time_s"], batch["time_s"][-1]))
        yield _part(batch, slice(count))
        rest = _part(batch, slice(count, None))
    if rest:
        yield rest
