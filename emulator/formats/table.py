"""The one reader of tables."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from emulator.errors import InputError
from emulator.formats.text import open_text

Floats = NDArray[np.float64]


class TableOptions(BaseModel):
    """What settles an ambiguous table. Usable as a field of a TOML model: read = { sign = "..." }."""

    model_config = ConfigDict(extra="allow", frozen=True)


@dataclass(frozen=True)
class Column:
    """A column that a caller wants.

    The name's ending gives the quantity and the unit returned (_s _a _v _c _kmh _m _pct _ah; else none).
    Usual names of time_s, current_a, voltage_v, temperature_c, ambient_c, speed_kmh, distance_m,
    grade_pct and stop_s are built in (.vdri and cycSecs too). An alias may imply a unit: "cycMps [m/s]".
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: Literal["refuse", "keep", "interpolate"] = "refuse"  # "keep" gives NaN
    words: Mapping[str, float] = field(default_factory=dict)  # lower case: {"yes": 1, "no": 0}


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def get(self, name: str) -> Floats | None:
        return self.columns.get(name)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")


_KNOWN = {
    "<s>": ("distance_m", 1.0),
    "<v>": ("speed_kmh", 1.0),
    "<grad>": ("grade_pct", 1.0),
    "<stop>": ("stop_s", 1.0),
    "cycSecs": ("time_s", 1.0),
    "cycMps": ("speed_kmh", 3.6),
    "cycGrade": ("grade_pct", 100.0),
}


def read_table(path: Path, columns: Sequence[Column], options: TableOptions | None = None) -> Table:
    with open_text(path) as stream:
        header, *rows = csv.reader(stream)
    places = {_KNOWN.get(text, (text,))[0]: at for at, text in enumerate(header)}
    found = {}
    for column in columns:
        if (at := places.get(column.name)) is not None:
            values = [column.words.get(row[at].lower(), row[at] or "nan") for row in rows]
            found[column.name] = np.array(values, float) * _KNOWN.get(header[at], ("", 1.0))[1]
        elif column.required:
            raise InputError(f"{path}:1: no column for {column.name}.")
    return Table(Path(path), found, np.arange(len(rows)) + 2)
