"""A study's runs with what came of them, and results.csv."""

import signal
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import RunWarning
from emulator.files.output import write_csv
from emulator.results.life import figure_text, range_text
from emulator.results.warnings import warnings_of, with_count
from emulator.studies.design import Design, Point
from emulator.studies.figures import LIFE, in_order
from emulator.studies.folder import RESULTS
from emulator.studies.job import Row
from vehicle_models.records import Floats

_STATUSES = ("passed", "failed", "fault", "invalid", "crashed", "pending")


class Entry(NamedTuple):
    point: Point
    row: Row


@dataclass
class Results:
    """To be read once the runs have ended."""

    design: Design
    folder: Path
    rows: dict[int, Row]
    name: str
    stopped_by: signal.Signals | None = None

    @cached_property
    def entries(self) -> list[Entry]:
        points = self.design.points()
        return [Entry(one, self.rows.get(one.number) or Row(one.number, "pending")) for one in points]

    @property
    def passed(self) -> bool:
        return all(entry.row.status == "passed" for entry in self.entries)

    def having(self, *figures: str) -> list[Entry]:
        """The runs that came to their end with all these figures."""
        return [one for one in self.entries if one.row.is_whole and one.row.figures.keys() >= set(figures)]

    def tally(self) -> str:
        counts = Counter(entry.row.status for entry in self.entries)
        tally = ", ".join(f"{counts[status]:,} {status}" for status in _STATUSES if counts[status])
        return with_count(tally, len(self.warnings()))

    def warnings(self) -> list[str]:
        """Give a sentence for each code of warning: that of its first run, and how many more runs have it."""
        found: dict[str, dict[int, RunWarning]] = {}
        for _, row in self.entries:
            for warning in warnings_of(vars(row)):
                found.setdefault(warning.code, {}).setdefault(row.number, warning)
        return [
            f"{runs[min(runs)]} (run {min(runs)}{f' and {len(runs) - 1:,} more' if len(runs) > 1 else ''})"
            for runs in found.values()
        ]

    def causes(self) -> dict[tuple[str, str], list[int]]:
        """The numbers of the runs that went wrong, by status and cause."""
        found: dict[tuple[str, str], list[int]] = {}
        for _, row in self.entries:
            if row.status not in ("passed", "pending"):
                found.setdefault((row.status, row.cause), []).append(row.number)
        return found


def column(entries: list[Entry], figure: str) -> Floats:
    return np.array([entry.row.figures.get(figure, np.nan) for entry in entries], float)


def life_span(entries: list[Entry]) -> tuple[str, str]:
    """Give the span of these runs' likeliest lives in years, and a phrase with the span of their ranges."""
    lives, low, high = (column(entries, key) for key in (LIFE, "life_low_years", "life_high_years"))
    span = " to ".join(dict.fromkeys(map(figure_text, (lives.min(), lives.max()))))
    return span, "" if np.isnan(low).any() else f"{range_text(low.min(), high.max())} with the law's doubt"


def grouped(entries: list[Entry], keys: list[str]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.point.label(keys), []).append(entry)
    return groups


def write_results(results: Results) -> None:
    write_csv(results.folder / RESULTS, result_columns(results))


def result_columns(results: Results, missing: float | None = None) -> dict[str, Any]:
    points, rows = zip(*results.entries, strict=True)
    columns: dict[str, Any] = {"run": [point.number for point in points]}
    if results.design.samples:
        columns["sample"] = [point.sample for point in points]
    columns |= {key: [point.values[key].shown for point in points] for key in points[0].values}
    columns |= {"status": [row.status for row in rows], "cause": [row.cause for row in rows]}
    for name in in_order({name for row in rows for name in row.figures} - set(columns)):
        columns[name] = [row.figures.get(name, missing) for row in rows]
    columns["warnings"] = [" ".join(map(str, warnings_of(vars(row)))) for row in rows]
    return columns
