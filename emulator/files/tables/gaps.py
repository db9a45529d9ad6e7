"""What becomes of empty cells."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emulator.files.tables.columns import Column
from emulator.files.tables.numbers import Floats

Mask = NDArray[np.bool_]


def rows_without_readings(columns: Sequence[Column], values: dict[str, Floats]) -> Mask:
    """Rows that hold a time and at most a slow reading, as loggers write temperature between samples."""
    blank = {column.name: np.isnan(values[column.name]) for column in columns}
    none = np.zeros_like(blank[columns[0].name])
    main = [blank[one.name] for one in columns if one.blanks == "refuse" and one.name != "time_s"]
    if not main or "time_s" not in blank:
        return none
    kept = [~blank[one.name] for one in columns if one.blanks == "keep" and not one.parse]
    slow = [~blank[one.name] for one in columns if one.blanks == "interpolate"]
    # One empty cell alone is more likely a fault than a row of another kind.
    is_other_kind = np.any([none, *slow], axis=0) | (len(main) > 1)
    rows: Mask = np.all(main, axis=0) & is_other_kind & ~np.any([none, *kept], axis=0)
    return rows


def interpolated(values: Floats, time_s: Floats | None) -> Floats:
    """Empty cells filled along straight lines in time, and held level beyond the ends."""
    along = np.arange(len(values), dtype=float) if time_s is None or np.isnan(time_s).all() else time_s
    known = np.flatnonzero(~np.isnan(values) & ~np.isnan(along))
    if not known.size:
        return values
    known = known[np.argsort(along[known], kind="stable")]
    return np.where(np.isnan(values), np.interp(along, along[known], values[known]), values)
