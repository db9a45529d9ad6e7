"""The third criterion: the health shown is near the measured one, and never rises."""

import numpy as np

from emulator.analysis.judging.finding import Finding, Rows, at, not_judged
from emulator.analysis.judging.health import Health
from emulator.analysis.judging.trial import Trial

ALLOWED_PCT = 10.0
_ROUNDING_PCT = 1e-6


def judge_soh(trial: Trial, health: Health, judged: Rows) -> Finding:
    rows = judged & ~np.isnan(trial.soh_pct)
    if not rows.any():
        return not_judged("The sensor gives no SOH.")
    time_s, shown_pct = trial.time_s[rows], trial.soh_pct[rows]
    true_pct = np.clip(shown_pct, health.lowest_pct[rows], health.highest_pct[rows])
    # A battery that gives more than its rating may be shown as 100 %.
    error_pct = shown_pct - np.clip(shown_pct, np.minimum(true_pct, 100.0), true_pct)
    rise_pct = np.diff(shown_pct, prepend=shown_pct[0])
    rises, measured = rise_pct > _ROUNDING_PCT, not np.isnan(error_pct).all()
    worst = int(np.nanargmax(np.abs(error_pct))) if measured else 0
    figures = {
        "max_error_pct": float(abs(error_pct[worst])) if measured else None,
        "rises": int(rises.sum()),
        "largest_rise_pct": float(rise_pct.max()),
        "final_pct": float(shown_pct[-1]),
    }
    faults = []
    if measured and abs(error_pct[worst]) > ALLOWED_PCT + _ROUNDING_PCT:
        faults.append(
            f"It shows {shown_pct[worst]:.1f} % {at(time_s[worst])}, where the capacity is {true_pct[worst]:.1f} %."
        )
    if rises.any():
        faults.append(f"It rises, first {at(time_s[rises][0])}, and by up to {rise_pct.max():.3g} points.")
    if faults:
        return Finding(False, " ".join(faults), figures)
    if not measured:
        return Finding(
            None, "It never rises, but no discharge from full to empty shows the true health.", figures
        )
    return Finding(True, f"Within {abs(error_pct[worst]):.1f} points, and it never rises.", figures)
