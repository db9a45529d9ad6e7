"""An engine's and a motor's curves and maps: from tables to the parameters of their models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.table import Column, Floats, Table, TableOptions, read_table
from vehicle_models.truck.maps import CURVE_POINTS, Curve, ScatteredMap
from vehicle_models.units import RAD_S_PER_RPM

Keys = dict[str, Any]

_SPEEDS = (
    "engine speed",
    "motor speed",
    "shaft speed",
    "n",
    "rpm [rpm]",
    "engine rpm [rpm]",
    "n eng",
    "drehzahl",
)
_TORQUES = ("engine torque", "motor torque", "shaft torque", "T", "M", "Tq", "trq", "Nm [Nm]", "drehmoment")
_FUELS = ("fuel consumption", "fuel rate", "fuel flow", "fuel mass flow", "consumption", "FC", "verbrauch")
_MOSTS = ("full load torque", "max torque", "maximum torque", "torque limit", "M full", "M max", "T max")
_SPEED, _TORQUE = Column("speed_rpm", _SPEEDS), Column("torque_nm", _TORQUES)
# Each kind of table in the forms that it may have, the usual one first.
FUEL_MAP = (
    (_SPEED, _TORQUE, Column("fuel_gh", _FUELS)),
    (_SPEED, _TORQUE, Column("bsfc_gkwh", ("specific fuel consumption", "sfc", "be", "fuel", *_FUELS))),
)
_DRAGS = ("drag torque", "motoring torque", "friction torque", "friction", "M drag", "M min", "T drag")
_DRAG = Column("drag_nm", _DRAGS, required=False)
FULL_LOAD = (
    (_SPEED, Column("torque_nm", ("full load", *_MOSTS, *_TORQUES)), _DRAG),
    (_SPEED, Column("power_kw", ("full load power", "max power", "engine power", "P", "leistung")), _DRAG),
)
MOTOR_MAP = (
    (_SPEED, _TORQUE, Column("power_kw", ("electrical power", "electric power", "P el", "DC power", "P DC"))),
    (_SPEED, _TORQUE, Column("loss_kw", ("losses", "power loss", "total loss", "P loss"))),
    (_SPEED, _TORQUE, Column("efficiency_pct", ("eff", "eta", "wirkungsgrad"))),
)
_BRAKING = Column(
    "braking_nm", ("T recuperation", "generating torque", "min torque", "T drag"), required=False
)
MOTOR_FULL_LOAD = ((_SPEED, Column("torque_nm", ("T drive", "drive torque", *_MOSTS, *_TORQUES)), _BRAKING),)

_KW_PER_NM_RPM = RAD_S_PER_RPM / 1000
_GOVERNOR_RPM = 50.0
# A motor on a diesel's shaft seldom turns faster, whatever its map covers.
_USUAL_RPM = 2200.0
# No engine is outside these at high load, so a unit is wrong.
_LIKELY_G_KWH = (120.0, 600.0)


class MapOptions(TableOptions):
    """A table's settings, under a key of their own."""

    _key: str = "read"

    def spelled(self, key: str, value: str) -> str:
        return f'{self._key} = {{ {key} = "{value}" }}'


def read_map(path: Path, forms: Sequence[Sequence[Column]], given: TableOptions | None, key: str) -> Table:
    """Read a table in the first of its forms that it has. `key` is where a user would settle what is unclear."""
    options = MapOptions.model_validate(given.model_dump() if given else {})
    options._key = key
    problems = []
    for columns in forms:
        try:
            # Where a map's grid is wider than the machine's range, its cells are empty.
            is_map = _TORQUE in columns
            wanted = [*columns[:-1], replace(columns[-1], blanks="keep")] if is_map else columns
            return _without_blanks(read_table(path, wanted, options))
        except InputError as problem:
            problems.append(str(problem))
    # The form that the table was meant to have is the one whose columns are all there.
    found = (said for said in problems if "no column" not in said and "unknown key" not in said)
    others = " or ".join(
        f'"{form[-1].stem} [{form[-1].quantity.symbol}]"' for form in forms[1:] if form[-1].required
    )
    is_last_missing = others and f"for {forms[0][-1].name}" in problems[0]
    raise InputError(next(found, problems[0] + (f" {others} will also do." if is_last_missing else "")))


def _without_blanks(table: Table) -> Table:
    if not (blank := np.isnan(list(table.columns.values())).any(axis=0)).any():
        return table
    notes = (*table.notes, f"Skipped {np.count_nonzero(blank):,} of its points, which have no value.")
    return replace(_rows_of(table, ~blank), notes=notes)


def _rows_of(table: Table, rows: Any) -> Table:
    return replace(
        table, columns={key: one[rows] for key, one in table.columns.items()}, lines=table.lines[rows]
    )


def refuse_rows(table: Table, wrong: Any, problem: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(row, problem)


def scattered(table: Table, speed_rpm: Floats, torque_nm: Floats, values: Floats) -> ScatteredMap:
    if len(table) > limits.MAX_MAP_POINTS:
        raise InputError(f"{table.path}: has more than {limits.MAX_MAP_POINTS:,} points, the limit. Thin it.")
    try:
        return ScatteredMap(speed_rpm, torque_nm, values)
    except ValueError as error:
        raise InputError(f"{table.path}: {error} Give one row for each point.") from None


def in_order(table: Table, name: str) -> Table:
    """A curve's rows, sorted by a column. Of rows that repeat a value, the first counts."""
    rows = np.unique(table[name], return_index=True)[1]
    if len(rows) < 2:
        raise InputError(f"{table.path}: a curve needs at least two different rows. Add the rest of it.")
    return _rows_of(table, rows)


def _as_curve(table: Table) -> Table:
    refuse_rows(table, table["speed_rpm"] < 0, "the speed is negative. Remove the row.")
    if len(np.unique(table["speed_rpm"])) < 0.7 * len(table):
        raise InputError(f"{table.path}: its speeds repeat, as in a map. A curve has one row for each speed.")
    return in_order(table, "speed_rpm")


@dataclass(frozen=True)
class FullLoad:
    torque_nm: Curve
    """It ends at zero."""
    drag_nm: Curve

    def keys(self) -> Keys:
        """Those of `[truck.engine]`."""
        peak_nm = max(self.torque_nm.ys)
        return {
            "peak_torque_nm": peak_nm,
            "full_load_speed_rpm": self.torque_nm.xs,
            "full_load_pct": [100 * (nm / peak_nm) for nm in self.torque_nm.ys],
            **({"drag_curve_nm": self.drag_nm} if self.drag_nm.given else {}),
        }


def full_load(table: Table) -> FullLoad:
    table = _as_curve(table)
    turning = table["speed_rpm"] > 0
    speed_rpm = table["speed_rpm"][turning]
    torque_nm = (
        table["torque_nm"][turning]
        if "torque_nm" in table
        else table["power_kw"][turning] / speed_rpm / _KW_PER_NM_RPM
    )
    if torque_nm.max() <= 0:
        raise InputError(f"{table.path}: no full-load torque is above zero. Check the order of the columns.")
    drag_nm = abs(table["drag_nm"][turning]) if "drag_nm" in table else np.zeros(1)
    drag = Curve.through(speed_rpm[drag_nm > 0], drag_nm[drag_nm > 0]) if drag_nm.any() else Curve()
    end = np.flatnonzero(torque_nm > 0)[-1] + 1
    cut_rpm = speed_rpm[end] if end < len(speed_rpm) else speed_rpm[-1] + _GOVERNOR_RPM
    return FullLoad(Curve.through([*speed_rpm[:end], cut_rpm], [*torque_nm[:end].clip(0), 0.0]), drag)


def fuel_map(table: Table) -> ScatteredMap:
    """In g/h."""
    speed_rpm, torque_nm = table["speed_rpm"], table["torque_nm"]
    power_kw = speed_rpm * torque_nm * _KW_PER_NM_RPM
    given = table["fuel_gh"] if "fuel_gh" in table else table["bsfc_gkwh"]
    refuse_rows(table, given < 0, "the fuel is negative. Write 0 where the engine is dragged.")
    rate_g_h = given if "fuel_gh" in table else given * power_kw
    # Maps are often filled up with zeros above full load. At no load, fuel per work says nothing.
    known = (speed_rpm > 0) & np.where(torque_nm > 0, rate_g_h > 0, "fuel_gh" in table)
    loaded = known & (power_kw > 0) & (power_kw >= power_kw[known].max(initial=0) / 3)
    specific_g_kwh = float(np.median(rate_g_h[loaded] / power_kw[loaded])) if loaded.any() else 0.0
    if not _LIKELY_G_KWH[0] <= specific_g_kwh <= _LIKELY_G_KWH[1]:
        raise InputError(
            f"{table.path}: this map gives {specific_g_kwh:.3g} g/kWh at high load, where an engine takes about "
            "200. Check the units and the order of its columns."
        )
    points = speed_rpm[known], torque_nm[known], rate_g_h[known]
    return scattered(table, *points)


def drag_in(fuel_g_h: ScatteredMap) -> Curve:
    """Where a map's fuel ends, if it shows that at nearly all of its speeds."""
    dragged = (fuel_g_h.values == 0) & (fuel_g_h.torque_nm < 0)
    speeds_rpm = np.unique(fuel_g_h.speed_rpm[dragged])
    if len(speeds_rpm) < 2 or np.ptp(speeds_rpm) < 0.8 * np.ptp(fuel_g_h.speed_rpm):
        return Curve()
    drags_nm = [-fuel_g_h.torque_nm[dragged & (fuel_g_h.speed_rpm == rpm)].max() for rpm in speeds_rpm]
    return Curve.through(speeds_rpm, drags_nm)


@dataclass(frozen=True)
class Coupling:
    """How several like machines are geared to the gearbox's input shaft."""

    count: float = 1.0
    ratio: float = 1.0
    efficiency: float = 1.0


def motor_limit(table: Table, notes: list[str], coupling: Coupling = Coupling()) -> Keys:
    """The keys of `[hybrid.motor]` that its full-load curve settles."""
    table = _as_curve(table)
    torque_nm = abs(table["torque_nm"])
    if "braking_nm" in table and not np.allclose(
        braking_nm := abs(table["braking_nm"]), torque_nm, rtol=0.01
    ):
        notes.append(f"{table.path.name}: the lower of the driving and the generating limit holds for both.")
        # A machine cannot generate at a standstill, which says nothing of how it drives there.
        torque_nm = np.where(braking_nm > 0, np.minimum(torque_nm, braking_nm), torque_nm)
    speed_rpm = table["speed_rpm"] / coupling.ratio
    torque_nm = torque_nm * coupling.count * coupling.ratio * coupling.efficiency
    return {
        "max_torque_nm": float(torque_nm.max()),
        "max_power_kw": float((torque_nm * speed_rpm).max() * _KW_PER_NM_RPM),
        "max_speed_rpm": float(speed_rpm[-1]),
        "limit_curve_nm": Curve.through(speed_rpm, torque_nm, CURVE_POINTS),
    }


def motor_loss_map(table: Table, notes: list[str], coupling: Coupling = Coupling()) -> ScatteredMap:
    """In watts, at the gearbox's input shaft."""
    speed_rpm, torque_nm = table["speed_rpm"], table["torque_nm"]
    shaft_kw = speed_rpm * torque_nm * _KW_PER_NM_RPM
    loss_kw, known = _motor_losses_kw(table, shaft_kw)
    loaded = known & (abs(shaft_kw) > abs(shaft_kw[known]).max(initial=0) / 3)
    share = float(np.median(loss_kw[loaded] / abs(shaft_kw[loaded]))) if loaded.any() else 1.0
    if not 0.001 < share < 0.5 or np.mean(loss_kw[loaded] < 0) > 0.1:
        raise InputError(
            f"{table.path}: this map is not that of a motor that loses a few percent at high load. Check its "
            "units, and that torque and electrical power are positive while it drives."
        )
    if count := np.count_nonzero(known & (loss_kw < -1e-6)):
        notes.append(
            f"{table.path.name}: {count} rows give out more power than they take. Their loss is taken as zero."
        )
    geared_nm = torque_nm * coupling.efficiency ** np.sign(torque_nm)
    loss_kw = loss_kw.clip(0) + (torque_nm - geared_nm) * speed_rpm * _KW_PER_NM_RPM
    points = np.c_[
        speed_rpm / coupling.ratio,
        geared_nm * coupling.ratio * coupling.count,
        1000 * coupling.count * loss_kw,
    ][known]
    if points[:, 1].min() >= 0 or points[:, 1].max() <= 0:
        notes.append(
            f"{table.path.name}: it has one direction of torque. The other is given the same losses."
        )
        points = np.r_[points, points * [1, -1, 1]]
    return scattered(table, *points.T)


def _motor_losses_kw(table: Table, shaft_kw: Floats) -> tuple[Floats, Any]:
    """Each row's loss, and which rows tell it."""
    forward = table["speed_rpm"] >= 0
    if "efficiency_pct" not in table:
        return (table["loss_kw"] if "loss_kw" in table else table["power_kw"] - shaft_kw), forward
    share = table["efficiency_pct"] / 100
    refuse_rows(
        table, (share < 0) | (share > 1), "the efficiency is outside 0 to 100 %. Correct it, or its unit."
    )
    known = forward & (share > 0) & (shaft_kw != 0)
    share = np.where(known, share, 1.0)
    return np.where(shaft_kw > 0, shaft_kw / share, shaft_kw * share) - shaft_kw, known


def fitted_losses(loss_w: ScatteredMap, most_nm: float, most_kw: float) -> Keys:
    """The keys of `[hybrid.motor]` for a loss map, with the two plain losses that come nearest to it."""
    from scipy.optimize import nnls

    shaft_kw = abs(loss_w.speed_rpm * loss_w.torque_nm) * _KW_PER_NM_RPM
    used = (abs(loss_w.torque_nm) <= 1.01 * most_nm) & (shaft_kw <= 1.01 * most_kw)
    used &= loss_w.speed_rpm <= _USUAL_RPM
    used |= used.sum() < 2
    terms = np.c_[(loss_w.torque_nm / most_nm) ** 2, shaft_kw / 100]
    copper_kw, proportional_pct = nnls(terms[used], loss_w.values[used] / 1000)[0].tolist()
    return {
        "loss_map_w": loss_w,
        "copper_loss_kw": copper_kw,
        "proportional_loss_pct": min(proportional_pct, 49.0),
    }
