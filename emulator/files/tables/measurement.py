"""A battery's measured current and voltage: our own files, cyclers' exports and run folders."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError, RunWarning
from emulator.files.tables import cross_checks
from emulator.files.tables.makers import direction_of, maker_of
from emulator.files.tables.table import Column, Floats, Table, TableOptions, read_table
from vehicle_models.units import S_PER_H

_DIRECTION = Column(
    "direction",
    ("state", "md", "mode", "status", "step type", "command"),
    required=False,
    blanks="keep",
    parse=direction_of,
)
_LONGEST_SWAP_S = 1.0
_LEAST_SHARE_IN_A_GAP = 0.01
_POSSIBLE_C = {"temperature_c": (-100, 200), "ambient_c": (-100, 200)}
_POSSIBLE_V = {"voltage_v": (-2000, 2000)}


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
    warnings: tuple[RunWarning, ...] = ()


def read_measurement(
    path: Path,
    options: TableOptions | None = None,
    extra_columns: Sequence[Column] = (),
    require_voltage: bool = True,
    check_temperatures: bool = True,
) -> Measurement:
    options = options or TableOptions()
    wanted = [
        Column("time_s"),
        Column("current_a"),
        Column("voltage_v", required=require_voltage),
        Column("temperature_c", required=False, blanks="interpolate"),
        Column("ambient_c", required=False, blanks="interpolate"),
    ]
    is_run = Path(path).is_dir()  # whose rows are ours, and thinned on purpose
    checks = () if is_run else (cross_checks.CLOCK, *cross_checks.COUNTERS)
    table = read_table(_table_file(Path(path)), [*wanted, *extra_columns, _DIRECTION, *checks], options)
    _check_values(table, options, _POSSIBLE_V | (_POSSIBLE_C if check_temperatures else {}))
    table = cross_checks.held_against_clock(_in_time_order(table, options), options)
    maker = maker_of(table.header, table.titles["time_s"], table.titles["current_a"])
    current_a, sign_notes = _discharge_positive(table, maker, options)
    table = replace(table, columns=table.columns | {"current_a": current_a})
    table = cross_checks.held_against_counter(table, options, is_cyclers=maker is not None)
    return Measurement(
        table.path,
        table["time_s"],
        table["current_a"] + 0.0,  # no negative zeros
        table.columns.get("voltage_v", np.full(len(table), np.nan)),
        table.get("temperature_c"),
        table.get("ambient_c"),
        (*table.notes, *sign_notes),
        {column.name: table[column.name] for column in extra_columns if column.name in table},
        table.lines,
        () if is_run else _with_gaps_doubted(table).warnings,
    )


def _with_gaps_doubted(table: Table) -> Table:
    """A row's current is taken to have flowed since the row before, however long ago that was."""
    time_s, current_a = table["time_s"], np.abs(table["current_a"])
    moved_ah = current_a[1:] * np.diff(time_s) / S_PER_H
    matters = (moved_ah > _LEAST_SHARE_IN_A_GAP * moved_ah.sum()) & (current_a[1:] > 0.01 * current_a.max())
    rows = cross_checks.rows_after_gaps(time_s, moved_ah * matters)
    rows = [row for row in rows if not cross_checks.was_counted(table, row, moved_ah[row - 1])]
    if not rows:
        return table
    row, others = rows[0], f" There are {len(rows)} such gaps." if len(rows) > 1 else ""
    return table.doubted(
        "data-gap",
        f"no rows for {time_s[row] - time_s[row - 1]:,.0f} s before this one, and its {current_a[row]:.3g} A is "
        f"counted for all that time: {moved_ah[row - 1]:.3g} Ah.{others} If the cell rested, add a row with no "
        "current at the end of the gap; otherwise split the file there.",
        row,
    )


def _table_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    if not (path / "signals.parquet").is_file():
        raise InputError(
            f"{path}: this folder has no signals.parquet. Name a measurement file; "
            "or, if this is an interrupted run, rebuild it with cellrig report."
        )
    return path / "signals.parquet"


def _in_time_order(table: Table, options: TableOptions) -> Table:
    """Loggers swap samples that are close together. Any longer step back is a fault in the file."""
    time_s = table["time_s"]
    late_s = np.maximum.accumulate(time_s) - time_s
    if not late_s.any():
        return table
    allowed_s = min(_LONGEST_SWAP_S, 0.1 * float(np.median(np.abs(np.diff(time_s)))))
    if (falls := np.flatnonzero(late_s > allowed_s)).size:
        is_chosen = any(key.lower() in ("time", "time_s") for key in options.model_extra or ())
        if not is_chosen and (by_clock := cross_checks.with_clock_for_step_time(table)) is not table:
            return by_clock
        row = int(falls[0])
        raise table.error(
            row,
            f"time goes back, from {time_s[:row].max():.12g} s to {time_s[row]:.12g} s. Sort the rows by "
            "time, keep each test in its own file, or name the column of total time with "
            f"{options.spelled('time', 'HEADER')}.",
        )
    order = np.argsort(time_s, kind="stable")
    note = f"Sorted rows up to {late_s.max():.3g} s out of order, from line {table.lines[late_s > 0][0]}."
    columns = {name: values[order] for name, values in table.columns.items()}
    return replace(table, columns=columns, lines=table.lines[order], notes=(*table.notes, note))


def _check_values(table: Table, options: TableOptions, spans: dict[str, tuple[int, int]]) -> None:
    for name, (low, high) in spans.items():
        if name in table and (wrong := np.flatnonzero((table[name] < low) | (table[name] > high))).size:
            raise table.error(
                int(wrong[0]),
                f"{name} is {table[name][wrong[0]]:g}, but must be from {low} to {high}. Mend the value, "
                f"or give the column's real unit, as in {options.spelled(Column(name).stem, 'UNIT')}.",
            )


def _discharge_positive(table: Table, maker: str | None, options: TableOptions) -> tuple[Floats, list[str]]:
    current_a, title = table["current_a"], table.titles["current_a"]
    direction = table.get(_DIRECTION.name)
    sign_is_stated = options.sign is not None or title == "current_a"
    if direction is not None and _lacks_sign(current_a, direction, sign_is_stated, maker):
        note = f'Current has no sign, so its direction is taken from "{table.titles[_DIRECTION.name]}".'
        return current_a * np.nan_to_num(direction, nan=1.0), [note]
    if options.sign:
        return (-current_a if options.sign == "charge-positive" else current_a), []
    if maker is None:
        return current_a, [] if title == "current_a" else ["Positive current is read as discharge."]
    if title == "current_a":
        raise InputError(
            f"{table.path}: current_a counts discharge as positive, but the other columns are those of "
            f"{maker}, which counts charge as positive. Give {options.either('sign')}."
        )
    return -current_a, [f"{maker} counts charge as positive, so the current's sign is reversed."]


def _lacks_sign(current_a: Floats, direction: Floats, sign_is_stated: bool, maker: str | None) -> bool:
    """Whether the current is never negative, though the steps' labels say that it should be."""
    flows = current_a > 0.01 * current_a.max()
    labels = direction[flows]
    if current_a.min() < 0 or not labels.size or np.isnan(labels).any():
        return False
    has_both = labels.min() != labels.max()
    return bool(has_both or (not sign_is_stated and labels[0] == (1 if maker else -1)))


def current_looks_reversed(measurement: Measurement) -> bool:
    """Whether the voltage clearly rises with what the file calls discharge. In doubt, False."""
    current_a, voltage_v = measurement.current_a, measurement.voltage_v
    if len(current_a) < 2 or np.isnan(voltage_v).any():
        return False
    level_v = np.abs(voltage_v).mean()
    rise_v, agreement = _answer_to_steps(current_a, voltage_v)
    if agreement > 0.6 and abs(rise_v) > 5e-4 * level_v:
        return bool(rise_v > 0)
    return bool(_rise_under_one_way_current_v(current_a, voltage_v) > 0.05 * level_v)


def _answer_to_steps(current_a: Floats, voltage_v: Floats) -> tuple[float, float]:
    """The mean rise in voltage at a step towards discharge, and how well the steps agree, from 0 to 1."""
    change_a = np.diff(current_a)
    steps = np.flatnonzero(np.abs(change_a) > 0.1 * np.abs(current_a).max())
    # Some loggers show the voltage's answer a sample late.
    settled = np.minimum(steps + np.where(np.isin(steps + 1, steps), 1, 2), len(voltage_v) - 1)
    answers = change_a[steps] * (voltage_v[settled] - voltage_v[steps])
    if not answers.any():
        return 0.0, 0.0
    return answers.sum() / np.abs(change_a[steps]).sum(), float(abs(answers.sum()) / np.abs(answers).sum())


def _rise_under_one_way_current_v(current_a: Floats, voltage_v: Floats) -> float:
    """From the start to the last row near the peak current. Discharge alone cannot make this positive."""
    peak_a = current_a[np.abs(current_a).argmax()]
    if peak_a == 0 or (current_a / peak_a).min() < -0.01:
        return 0.0
    last = np.flatnonzero(current_a / peak_a > 0.9)[-1]
    return float((voltage_v[last] - voltage_v[0]) * np.sign(peak_a))


def refuse_reversed_current(measurement: Measurement, options: TableOptions | None = None) -> None:
    """Stop if the current looks reversed, unless the user has stated its sign."""
    options = options or TableOptions()
    if options.sign is None and current_looks_reversed(measurement):
        raise InputError(
            f"{measurement.path}: the voltage rises with what is read as discharge, so the current's sign "
            f"looks wrong. Say what the file has, with {options.either('sign')}."
        )
