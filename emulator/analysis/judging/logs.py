"""A sensor's log as a trial: a table, a run folder, or CAN frames with a sensor map."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emulator.analysis.judging.runs import model_of, resting_current_a
from emulator.analysis.judging.trial import Trial, held
from emulator.errors import InputError, RunWarning
from emulator.files.tables.measurement import Measurement, read_measurement, refuse_reversed_current
from emulator.files.tables.table import Column, TableOptions
from emulator.results import run_folder
from emulator.scenario.judge_section import JudgeSection
from vehicle_models.records import Floats

if TYPE_CHECKING:
    from emulator.files.sensor_map import SensorMap

_SOF_WORDS = dict.fromkeys(("yes", "true", "ok", "pass", "passed", "start"), 1.0)
_SOF_WORDS |= dict.fromkeys(("no", "false", "nok", "fail", "failed", "no start"), 0.0)
# The aliases are what `cellrig estimate` writes.
_COLUMNS = (
    Column("sensor_soc_ah", ("soc_ah",), required=False, blanks="keep"),
    Column("sensor_soc_pct", ("soc_pct",), required=False, blanks="keep"),
    Column("sensor_soh_pct", ("soh_pct",), required=False, blanks="keep"),
    Column("sensor_sof", ("sof",), required=False, blanks="keep", words=_SOF_WORDS),
)
_USUAL_CELLS = np.array([1, 3, 6, 12, 18, 24])
_CELL_V, _EMPTY_CELL_V = 2.05, 1.75
_POSSIBLE_CELL_V = (1.7, 2.5)
_MOST_CAPACITIES = 1.6


class Battery(NamedTuple):
    capacity_ah: float
    empty_v: float | None
    pct_of_health: bool
    """Whether the sensor's percent is of the capacity that its SOH stands for, and not of the nominal."""


def read_trial(
    path: Path, battery: Battery, terms: JudgeSection, options: TableOptions, map_path: Path | None
) -> Trial:
    log = _from_frames(path, map_path) if map_path else read_measurement(path, options, _COLUMNS)
    if not log.extra:
        names = ", ".join(column.name for column in _COLUMNS)
        raise InputError(
            f"{path}: there is nothing to judge. Add one of the columns {names}, "
            f"or name yours, as in {options.spelled('sensor_soc', 'HEADER [%]')}."
        )
    if path.is_dir():
        log = replace(log, current_a=log.current_a - resting_current_a(path))
    refuse_reversed_current(log, options)
    blank, cells, notes = np.full(len(log.time_s), np.nan), _cells(log, battery.empty_v), list(log.notes)
    temperatures = (log.temperature_c, log.ambient_c, blank)
    trial = Trial(
        log.time_s,
        log.current_a,
        log.voltage_v,
        next(values for values in temperatures if values is not None),
        _soc_ah(log, battery, notes),
        log.extra.get("sensor_soh_pct", blank),
        _checked_sof(log, log.extra.get("sensor_sof", blank)),
        battery.capacity_ah,
        cells,
        battery.empty_v or _EMPTY_CELL_V * cells,
        terms,
        notes,
        list(log.warnings),
    )
    _check_capacity(path, trial)
    if (path / run_folder.STATE).is_file():
        return replace(trial, model=model_of(run_folder.read_state(path), trial.temperature_c))
    return trial


def _from_frames(path: Path, map_path: Path) -> Measurement:
    """A row for each frame with the current, in which the other signals have their latest values."""
    from emulator.files.can_logs.can_log import CanLog
    from emulator.files.sensor_map import SENSOR_SIGNALS, read_sensor_map

    sensor_map, log = read_sensor_map(map_path), CanLog(path)
    for name in ("current_a", "voltage_v"):
        if name not in sensor_map.names:
            raise InputError(
                f'{map_path}: the reference needs {name}. Add {name} = "MESSAGE.SIGNAL" to [signals].'
            )
    found = sensor_map.decode_all(log.frames())
    for name in sensor_map.names:
        if name not in found or np.isnan(found[name][1]).all():
            raise InputError(f"{path}: no frame has a value for {name}. Check its message in {map_path}.")
    known = {
        name: (time_s[~np.isnan(values)], values[~np.isnan(values)])
        for name, (time_s, values) in found.items()
    }
    time_s, current_a = known["current_a"]
    measured = {
        name: np.interp(time_s, *known[name]) for name in ("voltage_v", "temperature_c") if name in known
    }
    extra = {name: _placed(time_s, *known[name]) for name in SENSOR_SIGNALS if name in known}
    notes = (
        *log.notes(),
        "The reference counts the current that the log gives, so it shares that sensor's errors.",
    )
    columns = (time_s, current_a, measured["voltage_v"], measured.get("temperature_c"))
    warnings = (*log.warnings(), *_own_current(sensor_map, SENSOR_SIGNALS))
    return Measurement(path, *columns, notes=notes, extra=extra, warnings=warnings)


def _own_current(sensor_map: "SensorMap", judged: tuple[str, ...]) -> list[RunWarning]:
    """The current comes from the sensor that is judged if one message has both, or one node sends both."""
    carriers = {one.name: message for message, mapped in sensor_map.messages.values() for one in mapped}
    current, said = carriers["current_a"], [carriers[name] for name in judged if name in carriers]
    if not any(message is current or set(message.senders) & set(current.senders) for message in said):
        return []
    message = (
        f"The reference counts the current in {current.name}, which the judged sensor itself sends, so an error "
        "of its current passes unseen. Map current_a to an instrument of its own."
    )
    return [RunWarning("reference-from-sensor", message)]


def _placed(rows_s: Floats, time_s: Floats, values: Floats) -> Floats:
    """Each value in the first row that is not before it."""
    column = np.full(len(rows_s) + 1, np.nan)
    column[np.searchsorted(rows_s, time_s)] = values
    return column[:-1]


def _cells(log: Measurement, empty_v: float | None) -> int:
    typical_v = float(np.median(log.voltage_v))
    cells = int(_USUAL_CELLS[np.abs(typical_v / _USUAL_CELLS - _CELL_V).argmin()])
    if empty_v is not None and empty_v >= log.voltage_v.max():
        raise InputError(
            f"--empty-v: {log.path} never rises above {empty_v:g} V. Give the voltage of the empty battery."
        )
    if _POSSIBLE_CELL_V[0] < typical_v / cells < _POSSIBLE_CELL_V[1]:
        return cells
    if empty_v is None:
        raise InputError(
            f"{log.path}: the voltage is about {typical_v:.3g} V, which fits no usual lead-acid battery. "
            "Check the column's unit, or say where it is empty with --empty-v."
        )
    return max(round(typical_v / _CELL_V), 1)


def _soc_ah(log: Measurement, battery: Battery, notes: list[str]) -> Floats:
    said = log.extra
    if "sensor_soc_ah" in said or "sensor_soc_pct" not in said:
        return said.get("sensor_soc_ah", np.full(len(log.time_s), np.nan))
    soc_ah = said["sensor_soc_pct"] / 100 * battery.capacity_ah
    if not battery.pct_of_health:
        hint = " If it is of the present capacity, add --pct-of-health." if "sensor_soh_pct" in said else ""
        notes.append(f"The sensor's percent is taken to be of the nominal {battery.capacity_ah:g} Ah.{hint}")
        return soc_ah
    if "sensor_soh_pct" not in said:
        raise InputError(
            f"{log.path}: --pct-of-health needs the column sensor_soh_pct. Add it, or drop the flag."
        )
    return soc_ah * held(log.time_s, said["sensor_soh_pct"], np.inf) / 100


def _checked_sof(log: Measurement, sof: Floats) -> Floats:
    if (wrong := np.flatnonzero((sof != 0) & (sof != 1) & ~np.isnan(sof))).size:
        line = "" if log.lines is None else f":{log.lines[wrong[0]]}"
        raise InputError(
            f"{log.path}{line}: sensor_sof is {sof[wrong[0]]:g}. Write 1 where the sensor expects a start, "
            "and 0 where it does not."
        )
    return sof


def _check_capacity(path: Path, trial: Trial) -> None:
    drawn_ah = trial.drawn_ah
    most_ah = float((drawn_ah - np.minimum.accumulate(drawn_ah)).max())
    if most_ah > _MOST_CAPACITIES * trial.capacity_ah:
        raise InputError(
            f"{path}: {most_ah:.4g} Ah are drawn from a battery of {trial.capacity_ah:g} Ah. "
            "Check --capacity-ah, and the units of time and current."
        )
