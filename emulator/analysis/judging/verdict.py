"""The three criteria together."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from emulator.analysis.judging.finding import Finding, at
from emulator.analysis.judging.reference import Reference, find_reference
from emulator.analysis.judging.soc import judge_soc
from emulator.analysis.judging.sof import judge_sof
from emulator.analysis.judging.soh import judge_soh
from emulator.analysis.judging.trial import Trial, held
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
        "soh": judge_soh(trial, reference.health_pct, judged),
    }
    if not judged.any():
        why = f'The record ends before the judging would begin, after "{trial.terms.after}".'
        findings = dict.fromkeys(findings, Finding(None, why, {}))
    return Verdict(trial, reference, from_s, findings, [*trial.notes, *_notes(trial, reference)])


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
