"""The three criteria together."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from emulator.analysis.judging.finding import Finding, at
from emulator.analysis.judging.health import Health
from emulator.analysis.judging.reference import Reference, find_reference
from emulator.analysis.judging.soc import judge_soc
from emulator.analysis.judging.sof import judge_sof
from emulator.analysis.judging.soh import judge_soh
from emulator.analysis.judging.trial import Trial, held
from emulator.errors import RunWarning
from emulator.procedures.quantities import parse_duration_s
from emulator.scenario.judge_section import FIRST_EMPTY

_LONGEST_SILENCE_S = 600.0
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Verdict:
    trial: Trial
    reference: Reference
    from_s: float | None
    findings: dict[str, Finding]
    notes: list[str]
    warnings: list[RunWarning]

    @property
    def passed(self) -> bool | None:
        """None if no criterion could be judged, or if the charge shown has no reference."""
        outcomes = [finding.passed for finding in self.findings.values() if finding.passed is not None]
        return all(outcomes) if outcomes and not self.lacks_reference else None

    @property
    def lacks_reference(self) -> bool:
        return bool(np.isnan(self.reference.soc_ah).all() and not np.isnan(self.trial.soc_ah).all())

    @property
    def cause(self) -> str:
        """Why it has not passed."""
        if self.lacks_reference:
            return self.notes[-1]
        if self.passed is None:
            return " ".join(
                ["Nothing could be judged.", *dict.fromkeys(one.message for one in self.findings.values())]
            )
        return " ".join(
            f"{name.upper()}: {one.message}" for name, one in self.findings.items() if one.passed is False
        )

    def as_data(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "from_s": self.from_s,
            **{name: finding.as_data() for name, finding in self.findings.items()},
            "empty_points": [asdict(point) for point in self.reference.empty_points],
            "notes": self.notes,
            "warnings": [warning._asdict() for warning in self.warnings],
        }


def judge(trial: Trial) -> Verdict:
    time_s = trial.time_s
    trial = replace(
        trial,
        soc_ah=held(time_s, trial.soc_ah, _LONGEST_SILENCE_S),
        soh_pct=held(time_s, trial.soh_pct, np.inf),
        sof=held(time_s, trial.sof, _LONGEST_SILENCE_S),
    )
    reference = find_reference(trial)
    from_s = _from_s(trial, reference)
    judged = time_s >= (np.inf if from_s is None else from_s)
    # A sensor that is logged less often than the bench has said nothing yet in the first rows.
    has_spoken = np.maximum.accumulate(~np.isnan(trial.soc_ah)) | (time_s - time_s[0] > _LONGEST_SILENCE_S)
    findings = {
        "soc": judge_soc(trial, reference, judged & has_spoken),
        "sof": judge_sof(trial, judged),
        "soh": judge_soh(trial, reference.health, judged),
    }
    if not judged.any():
        why = f'The record ends before the judging would begin, after "{trial.terms.after}".'
        findings = dict.fromkeys(findings, Finding(None, why, {}))
    notes = [*trial.notes, *_health_notes(trial, reference.health), *_notes(trial, reference)]
    doubts = (_corrected_count(findings["soc"]), _indirect_health(trial, reference.health, findings["soh"]))
    return Verdict(trial, reference, from_s, findings, notes, [*trial.warnings, *filter(None, doubts)])


def _corrected_count(soc: Finding) -> RunWarning | None:
    if not soc.figures:
        return None
    allowed_ah, needed_ah = soc.figures["amplitude_ah"], soc.figures["smallest_amplitude_ah"]
    plain_ah = soc.figures["smallest_amplitude_plain_count_ah"]
    if (needed_ah < allowed_ah) == (plain_ah < allowed_ah):
        return None
    return RunWarning(
        "corrected-count",
        "The SOC verdict rests on a count that was corrected for charge that never came out. Against the plain "
        f"count, Andersson's reference, the sensor {'passes' if plain_ah < allowed_ah else 'fails'}: it needs "
        f"an amplitude of {plain_ah:.3g} Ah, not {needed_ah:.3g}, and {allowed_ah:.3g} are allowed. Confirm it "
        "with a test that empties the battery more often and overcharges it less, such as cycle-3.",
    )


def _indirect_health(trial: Trial, health: Health, soh: Finding) -> RunWarning | None:
    indirect = [one for one in health.known if not one.direct]
    if not indirect or soh.passed is None:
        return None
    return RunWarning(
        "health-not-measured",
        f"The SOH verdict rests on a health of {indirect[0].health_pct:.1f} % {at(trial.time_s[indirect[0].row])} "
        "that was counted across many cycles, in which wear and lost charge look alike. End the test with a "
        "full charge and a discharge to empty, or state the health with --health-pct or judge.health_pct.",
    )


def _health_notes(trial: Trial, health: Health) -> list[str]:
    if trial.model is None or np.isnan(trial.soh_pct).all() or not health.known:
        return []
    if trial.model.cold:
        return ["Health is that at room temperature, so in this cold run the model's own is the reference."]
    if health.known[-1].health_pct == trial.model.end_health_pct:
        return [
            "No discharge led straight from full to empty at the end, so the reference there is the model's own "
            f"health, {trial.model.end_health_pct:.1f} %."
        ]
    return []


def _from_s(trial: Trial, reference: Reference) -> float | None:
    if trial.terms.after == FIRST_EMPTY:
        return reference.empty_points[0].time_s if reference.empty_points else None
    return float(trial.time_s[0]) + parse_duration_s(trial.terms.after)


def _notes(trial: Trial, reference: Reference) -> list[str]:
    points, notes = reference.empty_points, []
    if not points:
        if trial.terms.start_ah is None:
            return [
                f"The battery never reaches empty, {trial.empty_v:g} V, so there is no reference for its charge."
            ]
        return [f"The reference is counted forwards from the stated {trial.terms.start_ah:g} Ah."]
    if trial.terms.start_ah is not None:
        notes.append(
            f"The battery reaches empty, so the stated start gives way to {reference.soc_ah[0]:.1f} Ah."
        )
    notable_ah = _NOTABLE_SHARE * trial.capacity_ah
    if (lost_ah := np.nanmax(np.abs(reference.soc_ah - reference.plain_ah))) > notable_ah:
        notes.append(
            f"Up to {lost_ah:.3g} Ah of the charge put in never came out, so the reference leaves it out."
        )
    if np.ptp(trial.drawn_ah[trial.time_s >= points[-1].time_s]) > notable_ah:
        notes.append(f"What follows the last empty point, {at(points[-1].time_s)}, has no reference.")
    if (lowest_ah := np.nanmin(reference.soc_ah)) < -notable_ah:
        notes.append(
            f"The reference falls to {lowest_ah:.1f} Ah: overcharge, or an offset of the bench's current, "
            "has been counted as charge. Shorten the time at full charge, or zero the current."
        )
    return notes
