"""The first criterion: the charge shown stays within a band round the reference."""

from typing import Any

import numpy as np

from emulator.analysis.judging.finding import Finding, Rows, at, not_judged
from emulator.analysis.judging.reference import Reference
from emulator.analysis.judging.trial import Trial
from vehicle_models.records import Floats

_NOMINAL_PER_AMPLITUDE = 22.5
_PERCENT_BAND = 0.05


def amplitude_ah(trial: Trial) -> float:
    return trial.terms.amplitude_ah or trial.capacity_ah / _NOMINAL_PER_AMPLITUDE


def band_ah(reference_ah: Floats, nominal_ah: float, amplitude: float) -> Floats:
    """Andersson's equation 16: how far the estimate may be from the reference, either way."""
    return amplitude * (1 + np.maximum(reference_ah, 0.0) / nominal_ah)


def _band_name(amplitude: float) -> str:
    return f"{2 * amplitude:.3g} Ah at full, {amplitude:.3g} Ah at empty"


def other_bands_ah(reference_ah: Floats, nominal_ah: float, amplitude: float) -> dict[str, Floats]:
    """Those that Andersson tried and turned down."""
    left_ah = np.maximum(reference_ah, 0.0)
    return {
        _band_name(amplitude / 2): band_ah(reference_ah, nominal_ah, amplitude / 2),
        f"{2 * amplitude:.3g} Ah at full, none at empty": 2 * amplitude * left_ah / nominal_ah,
        "5 % of nominal": np.full(len(left_ah), _PERCENT_BAND * nominal_ah),
        "5 % of the reference": _PERCENT_BAND * left_ah,
    }


def statistics(name: str, error_ah: Floats, allowed_ah: Floats) -> dict[str, Any]:
    """Andersson's Table 8, in which an error is how far a sample lies outside the band."""
    beyond_ah = (np.abs(error_ah) - allowed_ah)[np.abs(error_ah) >= allowed_ah]
    outside = len(beyond_ah) > 0
    return {
        "band": name,
        "samples_outside": len(beyond_ah),
        "last_excess_ah": float(beyond_ah[-1]) if outside else None,
        "mean_excess_ah": float(beyond_ah.mean()) if outside else None,
        "total_excess_ah": float(beyond_ah.sum()) if outside else None,
    }


def judge_soc(trial: Trial, reference: Reference, judged: Rows) -> Finding:
    reference_ah = reference.soc_ah
    if np.isnan(trial.soc_ah).all():
        return not_judged("The sensor gives no SOC.")
    rows = judged & ~np.isnan(reference_ah)
    silent = rows & np.isnan(trial.soc_ah)
    rows &= ~silent
    if not rows.any():
        return not_judged("There is no reference while the sensor is judged.")
    time_s, left_ah, error_ah = trial.time_s[rows], reference_ah[rows], (trial.soc_ah - reference_ah)[rows]
    amplitude, nominal_ah = amplitude_ah(trial), trial.capacity_ah
    bands = {_band_name(amplitude): band_ah(left_ah, nominal_ah, amplitude)}
    bands |= other_bands_ah(left_ah, nominal_ah, amplitude)
    needed_ah = np.abs(error_ah) / band_ah(left_ah, nominal_ah, 1.0)
    worst, outside = int(needed_ah.argmax()), needed_ah >= amplitude
    plain_ah = reference.plain_ah[rows]
    plain_needed_ah = np.abs(trial.soc_ah[rows] - plain_ah) / band_ah(plain_ah, nominal_ah, 1.0)
    figures = {
        "amplitude_ah": amplitude,
        "smallest_amplitude_ah": float(needed_ah[worst]),
        "smallest_amplitude_plain_count_ah": float(plain_needed_ah.max()),
        "worst_s": float(time_s[worst]),
        "max_error_ah": float(np.abs(error_ah).max()),
        "rms_error_ah": float(np.sqrt(np.mean(error_ah**2))),
        "final_error_ah": float(-error_ah[-1]),
        "samples": len(error_ah),
        "bands": [statistics(name, error_ah, allowed_ah) for name, allowed_ah in bands.items()],
    }
    holds = f"{needed_ah[worst]:.3g} Ah"
    if outside.any():
        said = (
            f"{outside.sum():,} of {len(outside):,} samples are outside the band of {amplitude:.3g} Ah, the first "
            f"{at(time_s[outside][0])}. At worst the sensor shows {(left_ah + error_ah)[worst]:.1f} Ah where "
            f"{left_ah[worst]:.1f} Ah are left, which needs an amplitude of {holds}."
        )
        return Finding(False, said, figures)
    if silent.any():
        return Finding(False, f"The sensor gave no SOC {at(trial.time_s[silent][0])}.", figures)
    return Finding(True, f"Within the band of {amplitude:.3g} Ah; it holds any above {holds}.", figures)
