"""Diagnosing a lead-acid battery from a record of its cranks."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from emulator.analysis.cranking.events import LEAST_STEP_A, SHORTEST_S, Event, find_cranks
from emulator.analysis.cranking.faults import Fault, electrical_fault, passing_fault, trusted_temperature
from emulator.analysis.cranking.methods import REFERENCE_C, CrankMethod
from emulator.analysis.cranking.outcome import Outcome, outcome_of
from emulator.errors import InputError, RunWarning
from emulator.files.tables.measurement import Measurement
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.cell import CellParameters, open_circuit_voltage_v
from vehicle_models.records import Floats, as_record
from vehicle_models.units import S_PER_H

BLOCK_V = 12.0
_SYSTEMS_V = (6.0, 12.0, 24.0, 48.0)
_POSSIBLE_REST_SHARE = (0.7, 1.3)
_LEFT_REST_SHARE = 0.01
_LEAST_CURRENT_SPREAD = 0.1
_NEARBY_S = 600.0
_WARM_FROM_C = 10.0
_ALIKE_WITHIN_K = 10.0
_LATER_CRANKS = 5
_WEAK_SHARE = 0.6


@dataclass(frozen=True)
class Known:
    """What the user knows beyond the record. Each is of the whole battery."""

    ocv_v: float | None = None
    temperature_c: float | None = None
    capacity_ah: float | None = None
    full_a_per_v: float | None = None
    cell: CellParameters | None = None
    new_loss_v: float | None = None
    limit_loss_v: float | None = None


@dataclass(frozen=True)
class Diagnosis:
    """One crank. What could not be told is None, and `faults` or `notes` says why."""

    start_s: float
    duration_s: float
    ocv_v: float
    min_voltage_v: float
    mean_current_a: float
    peak_current_a: float
    energy_wh: float
    temperature_c: float | None
    started: bool | None
    verdict: str = "inconclusive"
    voltage_loss_v: float | None = None
    resistance_ohm: float | None = None
    soh_pct: float | None = None
    soc_pct: float | None = None
    load_line_a_per_v: float | None = None
    load_line_soc_pct: float | None = None
    starts_left: int | None = None
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def assumed_c(self) -> float:
        return REFERENCE_C if self.temperature_c is None else self.temperature_c

    @property
    def cold(self) -> bool:
        return self.assumed_c < _WARM_FROM_C


def diagnose(record: Measurement, known: Known) -> list[Diagnosis]:
    """One diagnosis for each crank, in order."""
    nominal_v = system_voltage_v(record, known)
    events = find_cranks(record, nominal_v)
    if not events:
        raise InputError(
            f"{record.path}: there is no crank: no discharge of {LEAST_STEP_A:g} A or more that lasts from "
            "three rows to a minute. Check the current's unit and sign (--read), and log at 10 Hz or faster."
        )
    examiner = _Examiner(record, known, method_for(known, nominal_v), nominal_v / BLOCK_V)
    next_rows = [*(event.rows.start for event in events[1:]), len(record.time_s)]
    outcomes = [outcome_of(record, *pair, nominal_v) for pair in zip(events, next_rows, strict=True)]
    found = [examiner.examine(event, number, outcomes[number].started) for number, event in enumerate(events)]
    return [
        _with_outcome(_against_later(crank, found[number + 1 :][:_LATER_CRANKS]), outcomes[number])
        for number, crank in enumerate(found)
    ]


def doubts_of(cranks: list[Diagnosis]) -> list[RunWarning]:
    unknown = sum(crank.temperature_c is None and crank.soc_pct is not None for crank in cranks)
    if not unknown:
        return []
    which = "" if unknown == len(cranks) else f" for {unknown} of {len(cranks)} cranks"
    message = (
        f"The record has no temperature{which}, so {REFERENCE_C:g} °C is assumed. In the cold a sound battery "
        "reads as worn. Give the battery's temperature with --temperature-c."
    )
    return [RunWarning("temperature-assumed", message)]


def system_voltage_v(record: Measurement, known: Known) -> float:
    high_v = float(np.quantile(record.voltage_v, 0.98))
    rest_v = known.ocv_v or high_v
    nearest_v = min(_SYSTEMS_V, key=lambda nominal_v: abs(rest_v / nominal_v - 1))
    nominal_v = known.cell.nominal_voltage_v if known.cell else nearest_v
    low_v, top_v = (share * nominal_v for share in _POSSIBLE_REST_SHARE)
    stated_amiss = (known.ocv_v or known.cell) and not low_v <= rest_v <= top_v
    half_the_size = 0.4 < high_v / rest_v < 0.6 if known.ocv_v else False
    if not 0 <= high_v <= top_v or stated_amiss or half_the_size:
        stated = f", and --ocv-v is {known.ocv_v:g}" if known.ocv_v else ""
        raise InputError(
            f"{record.path}: the voltage reaches {high_v:.4g} V{stated}, which does not suit a lead-acid "
            f"battery of {nominal_v:g} V. Check the voltage's unit and sign, --ocv-v and --cell."
        )
    return nominal_v


def method_for(known: Known, nominal_v: float) -> CrankMethod:
    usual, blocks = CrankMethod(), nominal_v / BLOCK_V
    new_v = usual.new_loss_v * blocks if known.new_loss_v is None else known.new_loss_v
    limit_v = usual.limit_loss_v * blocks if known.limit_loss_v is None else known.limit_loss_v
    if new_v >= limit_v:
        raise InputError(f"--new-loss-v ({new_v:g}) must be below --limit-loss-v ({limit_v:g}). Give both.")
    method = CrankMethod(new_loss_v=new_v / blocks, limit_loss_v=limit_v / blocks)
    if known.cell is None:
        return method
    cell, socs_pct = as_record(known.cell), np.linspace(0, 100, 21).tolist()
    rest_v = [open_circuit_voltage_v(cell, soc_pct, REFERENCE_C) / blocks for soc_pct in socs_pct]
    return method.model_copy(update={"rest_v": rest_v, "rest_soc_pct": socs_pct})


@dataclass(frozen=True)
class _Examiner:
    record: Measurement
    known: Known
    method: CrankMethod
    blocks: float

    def examine(self, event: Event, number: int, started: bool | None) -> Diagnosis:
        rest_v = self._rest_v(event, number)
        rows = self._with_onset(event, rest_v)
        time_s, current_a = self.record.time_s[rows], self.record.current_a[rows]
        voltage_v = self.record.voltage_v[rows]
        temperature_c, thermometer = self._temperature(event)
        crank = Diagnosis(
            start_s=float(time_s[0]),
            duration_s=float(time_s[-1] - time_s[0]),
            ocv_v=rest_v,
            min_voltage_v=float(voltage_v.min()),
            mean_current_a=_mean(current_a, time_s),
            peak_current_a=float(current_a.max()),
            energy_wh=float(np.trapezoid(current_a * voltage_v, time_s)) / S_PER_H,
            temperature_c=temperature_c,
            started=started,
            faults=[thermometer] if thermometer else [],
        )
        if fault := electrical_fault(rest_v / self.blocks, current_a, voltage_v / self.blocks):
            return _faulty(crank, fault)
        crank = replace(crank, soc_pct=self.method.soc_at_rest_pct(rest_v / self.blocks))
        crank = self._with_health(crank, current_a, voltage_v)
        if crank.duration_s < SHORTEST_S:
            return crank
        crank = self._with_charge(crank, time_s, current_a, voltage_v)
        return self._with_starts(crank, _mean(voltage_v, time_s))

    def _rest_v(self, event: Event, number: int) -> float:
        quiet_v = self.record.voltage_v[event.rest]
        if self.known.ocv_v and (number == 0 or not quiet_v.size):
            return self.known.ocv_v
        if not quiet_v.size:
            raise InputError(
                f"{self.record.path}: the crank at {self.record.time_s[event.rows.start]:g} s has no rest "
                "before it. Give the resting voltage with --ocv-v."
            )
        return float(np.median(quiet_v))

    def _with_onset(self, event: Event, rest_v: float) -> slice:
        """A slow current sensor shows the crank a row after the voltage does."""
        if event.rest.start == event.rest.stop:
            return event.rows
        before, voltage_v = event.rows.start - 1, self.record.voltage_v
        began = (
            voltage_v[before] < rest_v * (1 - _LEFT_REST_SHARE) and voltage_v[before] <= voltage_v[before + 1]
        )
        return slice(before, event.rows.stop) if began else event.rows

    def _temperature(self, event: Event) -> tuple[float | None, Fault | None]:
        time_s = self.record.time_s
        readings_c = self.record.ambient_c if self.record.temperature_c is None else self.record.temperature_c
        if readings_c is None:
            return self.known.temperature_c, None
        nearby = slice(*np.searchsorted(time_s, time_s[event.rows.start] + np.array([-_NEARBY_S, _NEARBY_S])))
        read_c, fault = trusted_temperature(
            readings_c[event.rest.start : event.rows.stop], readings_c[nearby]
        )
        return read_c if self.known.temperature_c is None else self.known.temperature_c, fault

    def _with_health(self, crank: Diagnosis, current_a: Floats, voltage_v: Floats) -> Diagnosis:
        assert crank.soc_pct is not None
        varies = np.ptp(current_a) > _LEAST_CURRENT_SPREAD * max(current_a.max(), LEAST_STEP_A)
        lasts = crank.duration_s >= SHORTEST_S
        slope, intercept_v = np.polyfit(current_a, voltage_v, 1) if varies and lasts else (0.0, 0.0)
        if slope >= 0:
            lacking = (
                "without a varying current that the voltage follows" if lasts else "from so short a crank"
            )
            note = f"No voltage loss can be told {lacking}."
            sag_ohm = (crank.ocv_v - float(voltage_v.mean())) / max(crank.mean_current_a, LEAST_STEP_A)
            verdict = "recharge" if crank.soc_pct < self.method.valid_from_soc_pct else crank.verdict
            return replace(crank, resistance_ohm=sag_ohm, verdict=verdict, notes=[note])
        loss_v = crank.ocv_v - float(intercept_v)
        soh_pct = self.method.soh_pct(loss_v / self.blocks)
        verdict, notes = self.method.verdict(soh_pct, crank.soc_pct), []
        if verdict == "recharge":
            notes.append(f"The SOH holds only from {self.method.valid_from_soc_pct:g} % SOC.")
        elif verdict != "good" and crank.cold:
            verdict = "inconclusive" if verdict == "replace" else verdict
            notes.append(
                f"At {crank.assumed_c:.0f} °C the SOH reads too low: cold raises a sound battery's voltage loss "
                "too. Test it warm."
            )
        return replace(
            crank,
            voltage_loss_v=loss_v,
            resistance_ohm=-float(slope),
            soh_pct=soh_pct,
            verdict=verdict,
            notes=notes,
        )

    def _with_charge(
        self, crank: Diagnosis, time_s: Floats, current_a: Floats, voltage_v: Floats
    ) -> Diagnosis:
        measured = self._load_line_a_per_v(current_a, voltage_v)
        full = self.known.full_a_per_v or self._modelled_full_a_per_v(time_s, current_a)
        crank = replace(crank, load_line_a_per_v=measured)
        if measured and full:
            crank = replace(
                crank, load_line_soc_pct=self.method.soc_under_load_pct(measured, full, crank.assumed_c)
            )
        elif self.known.full_a_per_v or self.known.cell:
            crank = replace(crank, notes=[*crank.notes, "The load is too light to give a load line."])
        if crank.load_line_soc_pct is not None and crank.load_line_soc_pct < _WEAK_SHARE * (
            crank.soc_pct or 0
        ):
            note = "It is far weaker under load than at rest: worn, or a poor terminal."
            crank = replace(crank, notes=[*crank.notes, note])
        return crank

    def _with_starts(self, crank: Diagnosis, mean_voltage_v: float) -> Diagnosis:
        capacity_ah = self.known.capacity_ah or (self.known.cell and self.known.cell.capacity_ah)
        if not capacity_ah or crank.energy_wh <= 0:
            return crank
        soc_pct = min(soc for soc in (crank.soc_pct, crank.load_line_soc_pct) if soc is not None)
        full_wh = capacity_ah * mean_voltage_v
        return replace(
            crank, starts_left=self.method.starts_left(soc_pct, full_wh, crank.energy_wh, crank.assumed_c)
        )

    def _load_line_a_per_v(self, current_a: Floats, voltage_v: Floats) -> float | None:
        """At the heaviest tenth of the crank, where the voltage lies well below the line's origin."""
        heavy = current_a >= np.quantile(current_a, 0.9)
        block = self.method.load_line_a_per_v(current_a[heavy].mean(), voltage_v[heavy].mean() / self.blocks)
        return float(block / self.blocks) if block else None

    def _modelled_full_a_per_v(self, time_s: Floats, current_a: Floats) -> float | None:
        if self.known.cell is None:
            return None
        same_load = Recording("", time_s, current_a, current_a, None, np.full(len(time_s), REFERENCE_C))
        return self._load_line_a_per_v(current_a, replay(self.known.cell, same_load, 100.0).voltage_v)


def _mean(values: Floats, time_s: Floats) -> float:
    span_s = time_s[-1] - time_s[0]
    return float(np.trapezoid(values, time_s) / span_s if span_s else values.mean())


def _faulty(crank: Diagnosis, fault: Fault) -> Diagnosis:
    """What was measured stays; nothing is said of the battery."""
    verdict = "connection fault" if fault.kind == "connection" else "sensor fault"
    untold: dict[str, Any] = {each.name: None for each in fields(Diagnosis) if each.default is None}
    return replace(crank, verdict=verdict, faults=[fault, *crank.faults], notes=[], **untold)


def _with_outcome(crank: Diagnosis, outcome: Outcome) -> Diagnosis:
    """A failed start takes little energy, which would promise very many more."""
    return replace(crank, starts_left=None, notes=[outcome.note, *crank.notes]) if outcome.note else crank


def _against_later(crank: Diagnosis, later: list[Diagnosis]) -> Diagnosis:
    if crank.resistance_ohm is None or crank.verdict == "recharge":
        return crank
    alike_ohm = [
        other.resistance_ohm
        for other in later
        if other.resistance_ohm and abs(other.assumed_c - crank.assumed_c) < _ALIKE_WITHIN_K
    ]
    fault = passing_fault(crank.resistance_ohm, alike_ohm)
    return _faulty(crank, fault) if fault else crank
