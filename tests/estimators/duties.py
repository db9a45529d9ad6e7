"""Simulated duties, and estimators run over them."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from emulator.analysis.estimation import estimate
from emulator.estimators.estimator import EstimatorSettings, start_estimator
from emulator.estimators.method import Estimator
from emulator.files.cell_file import read_cell
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.records import new

LFP, TRACTION = "lfp-ahr32113", "lead-acid-traction-240ah"


@cache
def preset(name):
    return read_cell(name, Path())


def started(cell, true_pct, temperature_c=25.0, **settings):
    estimator = new(Estimator)
    start_estimator(estimator, EstimatorSettings(**settings), preset(cell), true_pct, temperature_c)
    return estimator


class Duty:
    """A cell taken through steps of (amperes, seconds)."""

    def __init__(self, cell, soc_pct, steps, dt_s=1.0, temperature_c=25.0):
        self.cell = preset(cell) if isinstance(cell, str) else cell
        current_a = np.concatenate([[0.0], *(np.full(round(s / dt_s), float(a)) for a, s in steps)])
        self.time_s = np.arange(len(current_a)) * dt_s
        at_c = np.full(len(current_a), temperature_c)
        blank = Recording("duty", self.time_s, current_a, 0 * current_a, temperature_c=at_c)
        model = replay(self.cell, blank, soc_pct)
        self.recording, self.true_pct = replace(blank, voltage_v=model.voltage_v), model.soc_pct

    def seen_by(self, name, offset_a=0.0, offset_v=0.0, noise_a=0.0, noise_v=0.0, **settings):
        """The method's outputs, and its `error_pct`."""
        noise = np.random.default_rng(1).normal(size=(2, len(self.time_s)))
        read = replace(
            self.recording,
            current_a=self.recording.current_a + offset_a + noise_a * noise[0],
            voltage_v=self.recording.voltage_v + offset_v + noise_v * noise[1],
        )
        outputs = estimate(self.cell, read, EstimatorSettings(name=name, **settings), self.true_pct[0])
        return outputs | {"error_pct": outputs["soc_pct"] - self.true_pct}


def hybrid_steps(seed, trips, rest_s=900, peak_a=50.0):
    """Trips of assisting, coasting, braking and standing that leave the charge where it was."""
    random, steps = np.random.default_rng(seed), []
    for _ in range(trips):
        held_as = 0.0
        for _ in range(20):
            assist_a, brake_a = random.uniform(0.3, 1, 2) * peak_a
            assist_s = random.integers(5, 25)
            held_as += assist_a * assist_s
            brake_s = max(round(held_as / brake_a + random.uniform(-8, 8)), 0)
            held_as -= brake_a * brake_s
            steps += [(assist_a, assist_s), (0, 30), (-brake_a, brake_s), (0, random.integers(5, 150))]
        steps += [(held_as / -20, 20), (0, rest_s)]
    return steps
