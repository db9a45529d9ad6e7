"""Made-up logs of a 225 Ah pack, whose every charge is known in closed form."""

from dataclasses import replace

import numpy as np

from emulator.analysis.judging.trial import Trial
from emulator.scenario.judge_section import JudgeSection


def log(*legs, start_ah=225.0, full_ah=225.0, temperature_c=25.0, **terms):
    """A leg is (amperes, hours), or (amperes, hours, volts, seconds a row). The sensor is right about the charge."""
    rows, left_ah = [(0.0, 0.0, 21 + 4.5 * start_ah / full_ah, start_ah)], start_ah
    for current_a, hours, voltage_v, step_s in (
        (*leg, None, 60.0)[:4] if len(leg) == 2 else leg for leg in legs
    ):
        for _ in range(round(hours * 3600 / step_s)):
            left_ah = min(left_ah - current_a * step_s / 3600, full_ah)
            own_v = 28.3 if current_a < 0 else round(21 + 4.5 * left_ah / full_ah, 9)
            rows.append((rows[-1][0] + step_s, current_a, voltage_v or own_v, left_ah))
    time_s, current_a, voltage_v, soc_ah = np.array(rows).T
    blank = np.full(len(rows), np.nan)
    warmth_c = np.full(len(rows), temperature_c)
    return Trial(
        time_s, current_a, voltage_v, warmth_c, soc_ah, blank, blank, 225.0, 12, 21.0, JudgeSection(**terms)
    )


def saying(trial, **columns):
    return replace(
        trial, **{name: np.broadcast_to(it, trial.time_s.shape) * 1.0 for name, it in columns.items()}
    )


def write(path, trial, **columns):
    columns = {"time_s": trial.time_s, "current_a": trial.current_a, "voltage_v": trial.voltage_v} | columns
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path
