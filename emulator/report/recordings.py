"""The rows that a capacity test, a pulse test or a crank wrote to its own file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from emulator.report.thinning import Floats, Rows
from emulator.results.signal_batches import numpy_column


class Recording(NamedTuple):
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    soc_pct: Floats

    def discharges(self, at_a: float) -> list[Rows]:
        """The rows of each unbroken discharge at over half this current."""
        rows = np.flatnonzero(self.current_a > at_a / 2)
        return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def read_recording(path: Path | None) -> Recording:
    """A lost or spoilt file has no rows, and costs the report only a curve. A crank's has no SOC."""
    names = Recording._fields
    options = csv.ConvertOptions(
        include_columns=names, include_missing_columns=True, column_types=dict.fromkeys(names, pa.float64())
    )
    try:
        table = csv.read_csv(pa.BufferReader(path.read_bytes() if path else b""), convert_options=options)
    except pa.ArrowException:
        return Recording(*[np.empty(0)] * len(names))
    return Recording(*(numpy_column(table.column(name).combine_chunks()) for name in names))
