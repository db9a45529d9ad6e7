"""The monitors before the judge, and what Cycle 2 costs: python -m benchmarks.monitors [SEEDS]"""

import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from emulator import load_scenario, run
from emulator.analysis.judging.runs import run_verdict
from emulator.analysis.judging.soc import amplitude_ah, band_ah
from emulator.analysis.judging.verdict import Verdict
from emulator.scenario.judge_section import FIRST_EMPTY
from vehicle_models.units import S_PER_H

CYCLES, TEMPERATURES_C = ("cycle-1", "cycle-2", "cycle-3"), (25, -20)
WRONG_FACTORS = ((1.1, 0.9), (0.9, 1.1), (1.1, 1.1), (0.9, 0.9))
CYCLE_2_LIMIT_S = 30.0


def verdict_of(name: str, keys: dict[str, Any], seed: int = 1) -> Verdict:
    resistance, time_constant = WRONG_FACTORS[(seed - 1) % len(WRONG_FACTORS)]
    wrong = {"monitor.resistance_factor": resistance, "monitor.time_constant_factor": time_constant}
    with tempfile.TemporaryDirectory() as folder:
        result = run(load_scenario(name, {"seed": seed, **wrong, **keys}), Path(folder) / "run", report=False)
        verdict = run_verdict(result.folder, result.summary)
    assert verdict is not None
    return verdict


def pack(temperature_c: float, health_pct: float) -> dict[str, Any]:
    after = "30 min" if health_pct == 100 else FIRST_EMPTY
    return {"cell.temperature_c": temperature_c, "cell.health_pct": health_pct, "judge.after": after}


def without_first_discharge(name: str, capacity_ah: float) -> dict[str, Any]:
    """The bench is told the capacity, so the monitor meets the cycle itself first."""
    scenario = load_scenario(name)
    steps = [str(step) for step in scenario.settings.steps if str(step) != "capacity test"]
    factor = capacity_ah / scenario.cell.capacity_ah
    return {"steps": steps, "estimator.capacity_factor": factor, "judge.after": "30 min"}


def hours_to_band(verdict: Verdict) -> float:
    """From installation until the charge shown stays in the band."""
    trial, left_ah = verdict.trial, verdict.reference.soc_ah
    outside = np.abs(trial.soc_ah - left_ah) >= band_ah(left_ah, trial.capacity_ah, amplitude_ah(trial))
    return float(trial.time_s[outside].max(initial=0) / S_PER_H)


def worst(verdicts: list[Verdict], criterion: str, figure: str) -> float:
    return max(float(verdict.findings[criterion].figures.get(figure) or 0) for verdict in verdicts)


def line(title: str, verdicts: list[Verdict]) -> str:
    pulses = [pulse for verdict in verdicts for pulse in verdict.findings["sof"].figures.get("pulses", [])]
    missed_v = [abs(pulse["margin_v"]) for pulse in pulses if pulse["starts"] != pulse["predicted"]]
    cells = (
        title,
        f"passed {sum(bool(verdict.passed) for verdict in verdicts)} of {len(verdicts)}",
        f"amplitude {worst(verdicts, 'soc', 'smallest_amplitude_ah'):.1f} Ah",
        f"by the plain count {worst(verdicts, 'soc', 'smallest_amplitude_plain_count_ah'):.1f}",
        f"SOH {worst(verdicts, 'soh', 'max_error_pct'):.1f} points, {worst(verdicts, 'soh', 'rises'):.0f} rises",
        f"missed {len(missed_v)} of {len(pulses)} pulses, by up to {max(missed_v, default=0):.2f} V",
        f"in the band after {max(map(hours_to_band, verdicts)):.1f} h",
    )
    return " | ".join(cells)


def adaptive_lines(seeds: int) -> None:
    cases = product(CYCLES, TEMPERATURES_C, (100, 75, 50))
    for number, (name, temperature_c, health_pct) in enumerate(cases):
        title, keys = f"{name}, {temperature_c} °C, {health_pct} %", pack(temperature_c, health_pct)
        own_seeds = range(number * seeds + 1, (number + 1) * seeds + 1)
        verdicts = [verdict_of(name, keys, seed) for seed in own_seeds]
        print(line(title, verdicts), flush=True)
        if name == "cycle-1" or (name == "cycle-2" and health_pct == 100):
            keys |= without_first_discharge(name, verdicts[0].reference.empty_points[0].capacity_ah or 0)
            print(
                line(f"{title}, no first discharge", [verdict_of(name, keys, seed) for seed in own_seeds]),
                flush=True,
            )


def cycle_2_cpu_s() -> tuple[float, float]:
    """With its report; and the hours that it simulates."""
    verdict_of("total-discharge", {})
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.process_time()
        summary = run("cycle-2", Path(folder) / "run").summary
        return time.process_time() - began_s, summary["simulated_s"] / S_PER_H


if __name__ == "__main__":
    cpu_s, hours = cycle_2_cpu_s()
    print(f"cycle-2: {hours:.0f} h in {cpu_s:.1f} s of CPU (limit {CYCLE_2_LIMIT_S:g} s)", flush=True)
    for monitor, temperature_c in product(("sensor-1", "sensor-2", "coulomb"), TEMPERATURES_C):
        keys = {"monitor.name": monitor, **pack(temperature_c, 100)}
        print(line(f"{monitor}, cycle-1, {temperature_c} °C", [verdict_of("cycle-1", keys)]), flush=True)
    adaptive_lines(int(sys.argv[1]) if sys.argv[1:] else 2)
    sys.exit(cpu_s > CYCLE_2_LIMIT_S)
