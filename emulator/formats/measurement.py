"""A battery's measured current and voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.formats.table import Column, Floats, TableOptions, read_table


@dataclass(frozen=True)
class Measurement:
    """One element per data row. Time never falls, but may repeat. Positive current is discharge."""

    path: Path
    time_s: Floats
    current_a: Floats
    voltage_v: Floats  # all NaN if it was not required and the file has none
    temperature_c: Floats | None = None
    ambient_c: Floats | None = None
    notes: tuple[str, ...] = ()
    extra: dict[str, Floats] = field(default_factory=dict)  # those of extra_columns that the file has
    lines: NDArray[np.int64] | None = None


def read_measurement(
    path: Path,
    options: TableOptions | None = None,
    extra_columns: Sequence[Column] = (),
    require_voltage: bool = True,
) -> Measurement:
    wanted = [
        Column("time_s"),
        Column("current_a"),
        Column("voltage_v", required=require_voltage),
        Column("temperature_c", required=False),
        Column("ambient_c", required=False),
    ]
    table = read_table(path, [*wanted, *extra_columns], options)
    return Measurement(
        table.path,
        table["time_s"],
        table["current_a"],
        table.columns.get("voltage_v", np.full(len(table), np.nan)),
        table.get("temperature_c"),
        table.get("ambient_c"),
        table.notes,
        {column.name: table[column.name] for column in extra_columns if column.name in table},
        table.lines,
    )


def current_looks_reversed(measurement: Measurement) -> bool:
    """Whether the voltage rises with what the file calls discharge."""
    return bool(np.diff(measurement.current_a) @ np.diff(measurement.voltage_v) > 0)
