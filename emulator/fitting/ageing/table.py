"""Reading a table of check-ups from tests at constant conditions: storage, cycling, or both."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.errors import InputError
from emulator.files.tables.headers import readings
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from emulator.files.tables.units import QUANTITIES, name_key
from emulator.fitting.ageing.checkups import Checkups, SteadyTests, steady_exposure
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_DAY


def _optional(name: str, aliases: str) -> Column:
    return Column(name, tuple(aliases.split(", ")), required=False, blanks="keep")


_COLUMNS = (
    Column("temperature_c", ("storage temperature", "chamber temperature", "ambient temperature")),
    _optional("soc_pct", "mean_soc_pct, mean soc, average soc, storage soc, state of charge"),
    _optional("age_s", "days [d], day [d], derived_days [d], hours [h], time, storage time, elapsed time"),
    _optional("full_cycles", "EFC, FEC, equivalent full cycles, full equivalent cycles, equivalent cycles"),
    _optional("depth_pct", "dod_pct, DOD, depth of discharge, DOC, depth of cycle"),
    _optional("charge_rate", "charge_c, charge c rate, c rate charge"),
    _optional("discharge_rate", "discharge_c, discharge c rate, c rate discharge"),
    _optional("capacity", "relative capacity, capacity retention, retention, SOH, discharge capacity"),
    _optional("resistance", "relative resistance, resistance_mohm, resistance_ohm, DCIR, DCR"),
)
_OF_CYCLING = {"depth_pct": "depth_pct", "charge_rate": "charge_c", "discharge_rate": "discharge_c"}
_LABELS = ("condition", "cell", "cellid", "series")
_SPANS = {
    "temperature_c": (-60, 100),
    "soc_pct": (0, 100),
    "age_s": (0, 100 * 365 * S_PER_DAY),
    "full_cycles": (0, 1e7),
    "depth_pct": (0, 100),
    "charge_rate": (0, 200),
    "discharge_rate": (0, 200),
}
_MOST_CAPACITY, _MOST_RESISTANCE = 1.2, 20.0
_LEAST_TIME_SHARE = 0.6
_STRAY_CAPACITY = 0.08


class CheckupTable(NamedTuple):
    checkups: Checkups
    table: Table


def read_checkups(path: Path, options: TableOptions | None = None) -> CheckupTable:
    table = read_table(path, _COLUMNS, options, keep_cells=True)
    _check_columns(table)
    _check_spans(table)
    tests = _tests(table)
    series, names = _series(table, tests)
    at_start = (tests.days == 0) & (tests.full_cycles == 0)
    starts = np.array([_earliest(table, tests, series == one) for one in range(len(names))])[series]
    capacity, by_first, table = _relative(table, "capacity", series, at_start, starts, _MOST_CAPACITY)
    resistance, also, table = _relative(table, "resistance", series, at_start, starts, _MOST_RESISTANCE)
    # Both are relative to the same check-up.
    first = np.where(by_first | (also & np.isnan(capacity).all()), starts, -1)
    resistance = np.where(first < 0, np.where(also, np.nan, resistance), resistance / resistance[starts])
    checkups = Checkups(steady_exposure(tests), series, names, capacity, resistance, first)
    return CheckupTable(checkups, _with_strays(_doubted(table, tests), checkups, tests.days))


def _check_columns(table: Table) -> None:
    def refuse(column: str, why: str, key: str) -> InputError:
        return InputError(
            f"{table.path}: there is no column {column}, {why}. Add it, or name it with --read {key}=HEADER."
        )

    if "full_cycles" in table and table["full_cycles"][~np.isnan(table["full_cycles"])].any():
        for name, header in _OF_CYCLING.items():
            if name not in table:
                raise refuse(header, "which a cycling test needs", name.removesuffix("_pct"))
    elif "full_cycles" not in table and any(name in table for name in _OF_CYCLING):
        raise refuse("full_cycles", "the number of cycles times their depth", "full_cycles")
    elif "age_s" not in table and "full_cycles" not in table:
        raise refuse("days", "for storage, and none full_cycles, for cycling", "age")
    if "soc_pct" not in table and "depth_pct" not in table:
        raise refuse("soc_pct", "which a storage test needs", "soc")
    if "age_s" in table.assumed:
        title = table.titles["age_s"]
        raise InputError(
            f'{table.path}: "{title}" has no unit. Call it "days", or give --read age=d or age=h.'
        )


def _check_spans(table: Table) -> None:
    for name, (lowest, highest) in _SPANS.items():
        if name in table:
            scale = S_PER_DAY if name == "age_s" else 1
            for row in np.flatnonzero((table[name] < lowest) | (table[name] > highest))[:1]:
                raise table.error(
                    row,
                    f'"{table.titles[name]}" is {table[name][row] / scale:g}, outside {lowest:g} to '
                    f"{highest / scale:g}. Mend the row, or give the column's unit in its header.",
                )


def _tests(table: Table) -> SteadyTests:
    def column(name: str, absent: float = np.nan) -> Floats:
        return table.columns.get(name, np.full(len(table), absent))

    def need(values: Floats, rows: np.ndarray, header: str) -> Floats:
        for row in np.flatnonzero(rows & ~(values >= 0))[:1]:
            raise table.error(row, f"{header} is missing or zero. Fill it in, or remove the row.")
        return values

    settings = [np.where(column(name) > 0, column(name), np.nan) for name in _OF_CYCLING]
    cycled = (column("full_cycles") > 0) | ~np.isnan(settings).any(axis=0)
    depth_pct, charge_c, discharge_c = (
        np.where(cycled, need(values, cycled, header), stored)
        for values, header, stored in zip(settings, _OF_CYCLING.values(), (0, 1, 1), strict=True)
    )
    cycles = np.where(cycled, need(column("full_cycles"), cycled, "full_cycles"), 0)
    soc_pct = need(column("soc_pct", 50.0), cycled | ~cycled, "the SOC")
    for row in np.flatnonzero(np.abs(soc_pct - 50) + depth_pct / 2 > 51)[:1]:
        raise table.error(
            row,
            f"cycles {depth_pct[row]:g} % deep cannot have a mean SOC of {soc_pct[row]:g} %. "
            "Give the middle of the cycle as mean_soc_pct, in percent.",
        )
    soc = np.clip(soc_pct, depth_pct / 2, 100 - depth_pct / 2) / 100
    days = need(column("age_s") / S_PER_DAY, ~cycled, "days")
    tests = SteadyTests(table["temperature_c"], soc, depth_pct / 100, charge_c, discharge_c, cycles, days)
    return tests._replace(days=np.where(np.isnan(days), tests.cycling_days, days))


def _series(table: Table, tests: SteadyTests) -> tuple[np.ndarray, list[str]]:
    """Rows belong together by their labels, or else by their conditions."""
    labels = [
        cells for name, cells in zip(table.header, table.cells, strict=True) if name_key(name) in _LABELS
    ]
    found: dict[tuple[object, ...], tuple[int, str]] = {}
    series = []
    for row, condition in enumerate(zip(*tests[:5], strict=True)):
        label = " ".join(str(cells[row]).strip() for cells in labels).strip()
        # A measured temperature differs from row to row, so it cannot tell labelled series apart.
        key = (label, *condition[1:], round(condition[0] / 10)) if label else condition
        series.append(found.setdefault(key, (len(found), label or _described(*condition)))[0])
    return np.array(series), [name for _, name in found.values()]


def _described(temperature_c: float, soc: float, depth: float, charge_c: float, discharge_c: float) -> str:
    cycles = f", {100 * depth:g} % deep at {charge_c:g}C/{discharge_c:g}C" if depth else ""
    return f"{temperature_c:g} °C, {100 * soc:g} %{cycles}"


def _earliest(table: Table, tests: SteadyTests, rows: np.ndarray) -> int:
    measured = rows & ~np.isnan(table.columns.get("capacity", tests.days))
    return int(np.argmin(np.where(measured if measured.any() else rows, tests.days, np.inf)))


def _relative(
    table: Table, name: str, series: np.ndarray, at_start: np.ndarray, starts: np.ndarray, most: float
) -> tuple[Floats, np.ndarray, Table]:
    """Give shares of the new cell's value, in whatever unit; and the rows that are shares of `starts` instead."""
    values, by_first = table.columns.get(name, np.full(len(table), np.nan)).copy(), np.zeros(len(table), bool)
    if name not in table:
        return values, by_first, table
    title, given = table.titles[name], table[name]
    units = [unit for _, unit in readings(title) if unit]
    is_absolute = "ohm" in name_key(title) or not all(QUANTITIES["pct"].unit(unit) for unit in units)
    for one in np.unique(series[~np.isnan(given)]):
        rows = series == one
        earliest = given[starts[rows][0]]
        if (new := given[rows & at_start & ~np.isnan(given)]).size:
            whole = new.mean()
        elif not is_absolute and (0.5 < earliest <= 1.1 or 50 < earliest <= 110):
            whole = 1.0 if earliest < 2 else 100.0
        else:
            whole, by_first[rows] = earliest, True
        with np.errstate(all="ignore"):
            values[rows] /= whole
    for row in np.flatnonzero((given <= 0) | (values > most))[:1]:
        raise table.error(
            row,
            f'"{title}" is {given[row]:g}, which cannot be what is left of its series\' first value. Give the '
            f"{name} itself, in one unit, and not its change; leave the cell empty where it was not measured.",
        )
    if by_first.any():
        note = f'"{title}" has no row at the start for some series, so they count from their first check-up.'
    elif not np.allclose(values, given, equal_nan=True):
        note = f'"{title}" is read as a share of each series\' value at the start.'
    else:
        return values, by_first, table
    return values, by_first, table.corrected(name, given, note)


def _doubted(table: Table, tests: SteadyTests) -> Table:
    if "soc_pct" not in table:
        table = table.corrected("soc_pct", 100 * tests.soc, "There is no mean_soc_pct, so 50 % is assumed.")
    for name in ("soc_pct", "depth_pct"):
        if name in table.titles and 0 < np.nanmax(table[name]) <= 1:
            stem = name.removesuffix("_pct")
            table = table.doubted(
                "other-unit",
                f'"{table.titles[name]}" is at most {np.nanmax(table[name]):g} %. If these are fractions, '
                f'call the column "{stem} [fraction]".',
            )
    for row in np.flatnonzero(tests.days + 1 < _LEAST_TIME_SHARE * tests.cycling_days)[:1]:
        table = table.doubted(
            "clocks-disagree",
            f"{tests.full_cycles[row]:g} full cycles take {tests.cycling_days[row]:.0f} days at these rates, "
            f"not {tests.days[row]:.0f}. Count a cycle of half the depth as half a cycle, and give rates in C.",
            row,
        )
    return table


def _with_strays(table: Table, checkups: Checkups, days: Floats) -> Table:
    """Doubt a check-up that lies far from both its neighbours in time, on the same side."""
    by_age = np.argsort(days, kind="stable")
    by_age = by_age[~np.isnan(checkups.capacity[by_age])]
    for one in range(len(checkups.names)):
        rows = by_age[checkups.series[by_age] == one]
        steps = np.diff(checkups.capacity[rows])
        far = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > _STRAY_CAPACITY
        for row in rows[1:-1][far & (steps[:-1] * steps[1:] < 0)][:1]:
            table = table.doubted(
                "checkups-differ",
                f"a capacity of {table['capacity'][row]:g} is far from the check-ups before and after it. "
                "Mend it if it is mistyped, or empty it if it was measured in another way.",
                row,
            )
    return table
