"""Routes from files: target speeds by distance (.vdri), or a speed trace by time."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.errors import InputError, hint
from emulator.files import limits
from emulator.files.paths import user_path
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from vehicle_models.presets import preset_files
from vehicle_models.truck.route import Route

_COLUMNS = (
    Column("time_s", required=False),
    Column("distance_m", required=False),
    Column("speed_kmh"),
    Column("grade_pct", required=False),
    Column("stop_s", required=False),
)
# Beyond these, a wrong unit is likelier than a real road.
_RANGES = {
    "speed_kmh": (0, 250, "the speed", "km/h"),
    "grade_pct": (-40, 40, "the grade", "%"),
    "stop_s": (0, 7 * 86_400, "the stop", "s"),
}
_SLOWEST_TARGET_KMH = 1.0


def read_route(name_or_path: str, folder: Path, options: TableOptions | None = None) -> Route:
    """A bundled route by its name, or a file relative to `folder`."""
    path = route_path(name_or_path, folder)
    table = read_table(path, _COLUMNS, options)
    if len(table) < 2:
        raise InputError(f"{path}: a route needs at least two rows: its start and its end.")
    _check_ranges(table)
    if not table["speed_kmh"].any():
        raise InputError(f"{path}: the speed is zero in every row, so there is nothing to drive.")
    notes = table.notes if "grade_pct" in table else (*table.notes, "No grade_pct column: the road is level.")
    if "time_s" in table and not ("distance_m" in table and "stop_s" in table):
        return replace(_by_time(table), notes=notes)
    if "distance_m" in table:
        return replace(_by_distance(table), notes=notes)
    raise InputError(
        f"{path}: a route needs a time_s column (a speed trace) or a distance_m column (target speeds)."
    )


def route_path(name_or_path: str, folder: Path) -> Path:
    bundled = preset_files("routes")
    if name_or_path in bundled:
        return bundled[name_or_path]
    path = user_path(name_or_path, folder)
    if not path.suffix and not path.is_file():
        raise InputError(
            f'"{name_or_path}" is neither a bundled route nor a file. {hint(name_or_path, bundled)}'
        )
    return path


def _by_time(table: Table) -> Route:
    _check_rising(table, "time_s", "time", "s", repeats=False)
    if table["time_s"][-1] - table["time_s"][0] > limits.MAX_DURATION_S:
        raise table.error(-1, f"the trace lasts over {limits.MAX_DAYS:,} days. Check the unit of its time.")
    return Route.by_time(
        table.path.stem, table["time_s"], table["speed_kmh"], table.columns.get("grade_pct", 0)
    )


def _by_distance(table: Table) -> Route:
    _check_rising(table, "distance_m", "distance", "m", repeats=True)
    distance_m, speed_kmh = table["distance_m"], table["speed_kmh"]
    if distance_m[-1] == distance_m[0]:
        raise table.error(
            len(table) - 1, "the route ends where it starts. Give each row its distance from the start."
        )
    for row in np.flatnonzero((speed_kmh > 0) & (speed_kmh < _SLOWEST_TARGET_KMH))[:1]:
        raise table.error(
            row,
            f"a target of {speed_kmh[row]:g} km/h is too slow to drive. "
            f"Write 0 for a stop, or at least {_SLOWEST_TARGET_KMH:g}.",
        )
    grade_pct, stop_s = table.columns.get("grade_pct", 0), table.columns.get("stop_s", 0)
    return Route.by_distance(table.path.stem, distance_m, speed_kmh, grade_pct, stop_s)


def _check_ranges(table: Table) -> None:
    for name, (lowest, highest, what, unit) in _RANGES.items():
        values = table.columns.get(name, np.zeros(0))
        for row in np.flatnonzero(~((values >= lowest) & (values <= highest)))[:1]:
            raise table.error(
                row,
                f"{what} is {values[row]:g} {unit}, outside {lowest} to {highest}. "
                "Correct it, or the column's unit.",
            )


def _check_rising(table: Table, name: str, what: str, unit: str, *, repeats: bool) -> None:
    values = table[name]
    steps = np.diff(values)
    for row in np.flatnonzero(steps < 0 if repeats else steps <= 0)[:1] + 1:
        raise table.error(
            row,
            f"the {what} goes from {values[row - 1]:.10g} to {values[row]:.10g} {unit}. "
            "It must rise from row to row: sort the rows, or remove this one.",
        )
