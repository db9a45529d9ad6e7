"""The second criterion: before each pulse that stands for a start, the sensor says how it will end."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emulator.analysis.judging.finding import Finding, Rows, at, not_judged
from emulator.analysis.judging.trial import Trial
from emulator.estimators.monitors.start_need import start_need
from vehicle_models.electrical.start_needs import StartNeed

_CURRENT_TOLERANCE = 0.1
_EDGE_SHARE = 0.5
_LONGEST_ROW_S = 1.05
_ROUNDING_S = 1e-3


def judge_sof(trial: Trial, judged: Rows) -> Finding:
    if np.isnan(trial.sof).all():
        return not_judged("The sensor gives no SOF.")
    need = start_need(trial.cells, trial.capacity_ah)
    pulses = list(_pulses(trial, need, judged))
    if not pulses:
        currents = " or ".join(
            f"{current_a:.3g} A at {temperature_c:g} °C"
            for current_a, temperature_c in zip(need.current_a, StartNeed().temperature_c, strict=True)
        )
        return not_judged(
            f"There is no pulse of {need.duration_s:g} s and {currents}, with a row each second."
        )
    missed = [pulse for pulse in pulses if pulse["predicted"] != pulse["starts"]]
    wrong = [
        one
        for one in missed
        if abs(one["margin_v"]) >= trial.terms.sof_tolerance_v or one["predicted"] is None
    ]
    figures = {"pulses": pulses, "wrong": len(wrong), "too_close": len(missed) - len(wrong)}
    if wrong:
        first = wrong[0]
        said = {True: "promised a start", False: "ruled a start out", None: "said nothing"}[
            first["predicted"]
        ]
        ended = "cleared" if first["starts"] else "fell short of"
        return Finding(
            False,
            f"{len(wrong)} of {len(pulses)} pulses were not foreseen. It {said} {at(first['time_s'])}, and the "
            f"voltage {ended} its floor by {abs(first['margin_v']):.2f} V.",
            figures,
        )
    failing = sum(not pulse["starts"] for pulse in pulses)
    close = (
        f" It missed {len(missed)}, within {trial.terms.sof_tolerance_v:g} V of the floor." if missed else ""
    )
    counted = (
        f"Right about {len(pulses) - len(missed)} of {len(pulses)} pulses; the battery failed {failing}."
    )
    return Finding(True, counted + close, figures)


def _pulses(trial: Trial, need: StartNeed, judged: Rows) -> Iterator[dict[str, Any]]:
    loaded = trial.current_a > _EDGE_SHARE * min(need.current_a)
    edges = np.flatnonzero(np.diff(loaded, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if first > 0 and judged[first] and (pulse := _pulse(trial, need, first, end)):
            yield pulse


def _pulse(trial: Trial, need: StartNeed, first: int, end: int) -> dict[str, Any] | None:
    """None if this load is not the test's."""
    time_s, before = trial.time_s[first:end], first - 1
    row_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else time_s[0] - trial.time_s[before]
    elapsed_s = time_s - max(trial.time_s[before], time_s[0] - row_s)
    within = elapsed_s <= need.duration_s + _ROUNDING_S
    if row_s > _LONGEST_ROW_S:
        return None
    elapsed_s, voltage_v = elapsed_s[within], trial.voltage_v[first:end][within]
    current_a, temperature_c = (
        float(np.median(trial.current_a[first:end][within])),
        trial.temperature_c[before],
    )
    if np.isnan(temperature_c):
        temperature_c = np.interp(current_a, need.current_a[::-1], need.temperature_c[::-1])
    needed_a, early_v, late_v = (
        np.interp(temperature_c, need.temperature_c, values)
        for values in (need.current_a, need.early_floor_v, need.late_floor_v)
    )
    margin_v = float((voltage_v - np.where(elapsed_s <= need.early_s + _ROUNDING_S, early_v, late_v)).min())
    # A battery that fails may be unable to give the whole current, or be spared the rest of the pulse.
    whole = current_a > (1 - _CURRENT_TOLERANCE) * needed_a and elapsed_s[-1] >= need.duration_s - 1.5 * row_s
    if current_a > (1 + _CURRENT_TOLERANCE) * needed_a or not (whole or margin_v <= 0):
        return None
    said = trial.sof[before]
    return {
        "time_s": float(trial.time_s[before]),
        "current_a": current_a,
        "lowest_v": float(voltage_v.min()),
        "margin_v": margin_v,
        "starts": margin_v > 0,
        "predicted": None if np.isnan(said) else bool(said > 0.5),
    }
