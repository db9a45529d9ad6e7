"""Routes from files: target speeds by distance (.vdri), a speed trace by time, or a GPX track."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.errors import InputError, hint
from emulator.files import limits
from emulator.files.altitude import grades_pct
from emulator.files.gpx import is_gpx, read_gpx
from emulator.files.paths import user_path
from emulator.files.tables.cross_checks import CLOCK, held_against_clock, rows_after_gaps
from emulator.files.tables.numbers import quoted
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from vehicle_models.presets import preset_files
from vehicle_models.truck.route import Route, estimated_duration_s
from vehicle_models.units import KMH_PER_M_S

_COLUMNS = (
    Column("time_s", required=False),
    Column("distance_m", required=False),
    Column("speed_kmh"),
    Column("grade_pct", required=False),
    Column("stop_s", required=False),
    CLOCK,
    Column("padd_kw", ("<Padd> [kW]",), required=False, blanks="keep", is_check=True),
)
_ALTITUDE = Column("altitude_m", required=False, blanks="keep")
# Beyond these, a wrong unit is likelier than a real road.
_RANGES = {
    "speed_kmh": (0, 250, "the speed", "km/h"),
    "grade_pct": (-40, 40, "the grade", "%"),
    "stop_s": (0, 7 * 86_400, "the stop", "s"),
}
_SLOWEST_TARGET_KMH = 1.0
_NOISE_KMH = 1.0
_LEAST_GAP_M = 200.0
_SHORTEST_ROUTE_S = 12.0
_STEEPEST_FRACTION = 0.12


def read_route(name_or_path: str, folder: Path, options: TableOptions | None = None) -> Route:
    """A bundled route by its name, or a file relative to `folder`."""
    path = route_path(name_or_path, folder)
    options = options or TableOptions()
    if is_gpx(path):
        if options.model_dump():
            raise InputError(
                f"{path}: this is a GPX file, which has no columns to settle. Remove truck.read."
            )
        return read_gpx(path)
    table = _without_noise(held_against_clock(_read_columns(path, options), options))
    if len(table) < 2:
        raise InputError(f"{path}: a route needs at least two rows: its start and its end.")
    _check_ranges(table)
    if not table["speed_kmh"].any():
        raise InputError(f"{path}: the speed is zero in every row, so there is nothing to drive.")
    notes = list(table.notes)
    if "time_s" in table and not ("distance_m" in table and "stop_s" in table):
        route = _by_time(table)
        table = _held_against_distance(_with_gaps_doubted(table, route), route)
    elif "distance_m" in table:
        route = _by_distance(table)
        table = _with_length_doubted(table, route, options)
    else:
        raise InputError(
            f"{path}: a route needs a time_s column (a speed trace) or a distance_m column (target speeds)."
        )
    if estimated_duration_s(route) > limits.MAX_DURATION_S:
        what = "time" if route.timed else "distance"
        raise table.error(-1, f"the route takes over {limits.MAX_DAYS:,} days. Check the unit of its {what}.")
    if "grade_pct" not in table:
        _set_grades(route, table, notes)
    warnings = _with_grade_doubted(table, options).warnings
    return replace(route, notes=tuple(notes), warnings=warnings, auxiliary_kw=_mean_load_kw(table, route))


def _read_columns(path: Path, options: TableOptions) -> Table:
    """The altitude counts only where there is no grade, and then a fault in it does too."""
    others = {key: value for key, value in options if key.lower() not in (_ALTITUDE.name, _ALTITUDE.stem)}
    table = read_table(path, _COLUMNS, type(options).model_validate(others))
    is_named = len(others) < len(dict(options))
    if is_named or ("grade_pct" not in table and len(table.header) > len(table.titles)):
        return read_table(path, (*_COLUMNS, _ALTITUDE), options)
    return table


def _set_grades(route: Route, table: Table, notes: list[str]) -> None:
    if "altitude_m" not in table:
        notes.append("No grade_pct column: the road is level.")
        return
    distance_m = route.waypoints["distance_m"]
    grade_pct = grades_pct(distance_m, distance_m, table["altitude_m"], notes)
    for row in np.flatnonzero(abs(grade_pct) > _RANGES["grade_pct"][1])[:1]:
        raise table.error(
            row,
            f"the altitude gives a grade of {grade_pct[row]:.0f} % here. Correct it, or the column's unit.",
        )
    route.waypoints["grade_pct"] = grade_pct


def _mean_load_kw(table: Table, route: Route) -> float:
    if "padd_kw" not in table:
        return 0.0
    points = route.waypoints
    moving_s = (
        np.diff(points["time_s"]) if route.timed else np.diff(points["distance_m"]) / points["speed_m_s"][:-1]
    )
    return float(np.average(np.nan_to_num(table["padd_kw"]), weights=np.r_[moving_s, 0] + points["stop_s"]))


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


def _without_noise(table: Table) -> Table:
    speed_kmh = table["speed_kmh"]
    if not (noise := (speed_kmh < 0) & (speed_kmh >= -_NOISE_KMH)).any():
        return table
    note = f"Speeds just below zero, down to {speed_kmh[noise].min():.2g} km/h, are read as zero."
    return table.corrected("speed_kmh", np.where(noise, 0.0, speed_kmh), note)


def _with_gaps_doubted(table: Table, route: Route) -> Table:
    time_s, driven_m = table["time_s"], np.diff(route.waypoints["distance_m"])
    if not (rows := rows_after_gaps(time_s, driven_m * (driven_m > _LEAST_GAP_M))):
        return table
    row, others = rows[0], f" There are {len(rows)} such gaps." if len(rows) > 1 else ""
    return table.doubted(
        "data-gap",
        f"no rows for {time_s[row] - time_s[row - 1]:,.0f} s before this one, and the truck drives on through "
        f"that time, for {driven_m[row - 1] / 1000:.3g} km.{others} If it stood, add a row with a speed of zero "
        "at each end of the gap; if it drove, add rows within it.",
        row,
    )


def _held_against_distance(table: Table, route: Route) -> Table:
    if "distance_m" not in table or (np.diff(table["distance_m"]) < 0).any():
        return table
    stated_m = float(np.ptp(table["distance_m"]))
    if not stated_m or abs(stated_m - route.distance_m) <= 0.1 * stated_m + _LEAST_GAP_M:
        return table
    return table.doubted(
        "counter-disagrees",
        f"the time and the speed give {route.distance_m / 1000:.4g} km, which is driven, but "
        f"{quoted(table.titles['distance_m'])} counts {stated_m / 1000:.4g} km. Check the units of all three.",
    )


def _with_length_doubted(table: Table, route: Route, options: TableOptions) -> Table:
    top_kmh = float(table["speed_kmh"].max())
    is_dense = route.distance_m < min(1000, 0.2 * (len(table) - 1))  # more than five rows in a metre
    if not is_dense and route.distance_m > _SHORTEST_ROUTE_S * top_kmh / KMH_PER_M_S:
        return table
    return table.doubted(
        "other-unit",
        f"the route is only {route.distance_m:.4g} m long, with targets up to {top_kmh:.3g} km/h. That looks like "
        f"another unit. If its distances are kilometres, give {options.spelled('distance', 'km')}.",
    )


def _with_grade_doubted(table: Table, options: TableOptions) -> Table:
    sizes_pct = np.unique(np.abs(table.columns.get("grade_pct", np.zeros(1))))
    if len(sizes_pct) < 3 or not 0.005 < sizes_pct[-1] <= _STEEPEST_FRACTION:
        return table
    return table.doubted(
        "other-unit",
        f"the steepest grade is {sizes_pct[-1]:.2g} %. That looks like another unit. If it means "
        f"{100 * sizes_pct[-1]:.2g} %, give {options.spelled('grade', 'fraction')}.",
    )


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
