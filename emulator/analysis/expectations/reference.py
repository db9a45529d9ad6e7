"""Comparing a run with a stored one, and storing it."""

import shutil
from collections.abc import Collection, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from emulator.analysis.expectations.check import SLACK_S, Check, Finding, never_judged, numbered, seconds
from emulator.analysis.expectations.signals import expected_text, wrong_value
from emulator.errors import InputError
from emulator.files.output import replacing
from emulator.results import run_folder
from emulator.results.bus_signals import ASLEEP, merged_batches
from emulator.results.kept_inputs import store_again
from emulator.results.signal_batches import Batch, parquet_batches
from emulator.scenario.conditions import Comparison
from emulator.scenario.expectations import Expectation

_MEND = "If this run is right, store it with --update-reference."


class Stored:
    """A reference's signals at times that only ever go forward."""

    def __init__(self, path: Path, names: Collection[str]) -> None:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        self._path, self._names = path, ("time_s", *names)
        self._batches = parquet_batches(path, self._names)
        self._rows: Batch = {name: np.empty(0) for name in self._names}

    def at(self, time_s: Any) -> Batch:
        """Between its rows it is interpolated, and beyond its end it has no value."""
        end_s = self.end_s(time_s[-1], forget_before_s=time_s[0])
        if end_s < 0:
            return {name: np.full(len(time_s), np.nan) for name in self._names}
        return {
            name: np.interp(time_s, self._rows["time_s"], rows, right=np.nan)
            for name, rows in self._rows.items()
        }

    def end_s(self, read_to_s: float, forget_before_s: float) -> float:
        """The time of the last row that has been read."""
        while not len(held_s := self._rows["time_s"]) or held_s[-1] < read_to_s:
            if (batch := next(self._batches, None)) is None:
                break
            if missing := [name for name in self._names if name not in batch]:
                raise InputError(f"{self._path}: it has no {missing[0]}.")
            first, batch = max(int(np.searchsorted(held_s, forget_before_s)) - 1, 0), numbered(batch)
            self._rows = {
                name: np.concatenate([rows[first:], batch[name]]) for name, rows in self._rows.items()
            }
        return float(held_s[-1]) if len(held_s) else -1.0


class ReferenceCheck(Check):
    def __init__(self, expectation: Expectation) -> None:
        super().__init__(expectation)
        tolerances = expectation.tolerance or {}
        self._comparisons = [
            Comparison(name, "=", other="the reference", tolerance=size) for name, size in tolerances.items()
        ]
        self._stored: Stored | None = None
        self._failure: Finding | None = None
        self._rows, self._largest = 0, dict.fromkeys(tolerances, 0.0)

    def feed(self, batch: Batch) -> None:
        batch = _last_of_each_time(batch) if self.bus_signals else batch
        try:
            for piece in self.openings.pieces(batch):
                if not self._failure and piece.rows.stop > piece.rows.start:
                    self._failure = self._compare({name: rows[piece.rows] for name, rows in batch.items()})
        except InputError as error:
            self._failure = Finding(False, f"It was never judged: {error} {_MEND}")

    def _compare(self, rows: Batch) -> Finding | None:
        self._stored = self._stored or Stored(Path(self.expectation.reference or ""), self._largest)
        stored = self._stored.at(rows["time_s"])
        self._rows += len(rows["time_s"])
        failures = [self._difference(one, rows, stored[one.signal]) for one in self._comparisons]
        if (beyond := np.isnan(stored["time_s"])).any():
            time_s = float(rows["time_s"][beyond.argmax()])
            failures.insert(
                0, Finding(False, f"At {seconds(time_s)}, the reference had ended. {_MEND}", time_s)
            )
        return min(filter(None, failures), key=lambda failure: failure.time_s or 0.0, default=None)

    def _difference(self, one: Comparison, rows: Batch, stored: Any) -> Finding | None:
        name, values = one.signal, rows[one.signal]
        self._largest[name] = float(np.fmax.reduce(np.abs(values - stored), initial=self._largest[name]))
        alike = one.holds(rows, (stored, stored)) | (np.isnan(values) & np.isnan(stored))
        if alike.all():
            return None
        row = int(alike.argmin())
        expected = expected_text(one, stored[row], stored[row])
        return wrong_value(one, values[row], float(rows["time_s"][row]), expected)

    def conclude(self, end_s: float) -> Finding:
        if failure := self._failure or self.unopened():
            return failure
        if self._stored is None:
            return never_judged(end_s)
        if not self.expectation.for_s and self._stored.end_s(end_s + SLACK_S, end_s) > end_s + SLACK_S:
            return Finding(
                False, f"The run ended at {seconds(end_s)}, and the reference goes on. {_MEND}", end_s
            )
        largest = ", ".join(f"{size:.3g} in {name}" for name, size in self._largest.items())
        return self.cut_short(end_s) or Finding(
            True, f"In {self._rows:,} rows it differed by at most {largest}."
        )


def store_references(folder: Path, expectations: Iterable[Expectation]) -> list[Path]:
    """Make this run's signals the reference of each expectation that has one."""
    paths = list(dict.fromkeys(Path(one.reference) for one in expectations if one.reference))
    for path in paths:
        _check_is_a_run(path)
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            if (folder / run_folder.BUS_SIGNALS).is_file():
                _write_with_bus_signals(folder, draft)
            else:
                shutil.copyfile(folder / run_folder.SIGNALS, draft)
        store_again(folder, path)
    return paths


def _write_with_bus_signals(folder: Path, path: Path) -> None:
    with path.open("wb") as stream, ExitStack() as closing:
        writer = None
        for batch in merged_batches(folder):
            del batch[ASLEEP]
            table = pa.table(_last_of_each_time(batch))
            writer = writer or closing.enter_context(pq.ParquetWriter(stream, table.schema))
            writer.write_table(table)


def _last_of_each_time(batch: Batch) -> Batch:
    rows = np.diff(batch["time_s"], append=np.inf) > SLACK_S
    return {name: column[rows] for name, column in batch.items()}


def _check_is_a_run(path: Path) -> None:
    """A route or a measurement may be a Parquet file too."""
    try:
        is_other = (
            "command_a" not in next(parquet_batches(path, ("time_s", "command_a")))
            if path.is_file()
            else False
        )
    except InputError:
        return
    if is_other:
        raise InputError(
            f"{path}: this file does not hold a run's signals, so it is kept. Name another reference."
        )
