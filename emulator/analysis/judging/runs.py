"""Judging the monitor of a run, from its folder alone."""

from pathlib import Path
from typing import Any

import numpy as np

from emulator.analysis.judging.trial import Model, Trial
from emulator.analysis.judging.verdict import Verdict, judge
from emulator.results import run_folder
from emulator.results.signal_batches import signal_batches
from emulator.scenario.judge_section import JudgeSection
from vehicle_models.records import Floats

_COLUMNS = (
    "time_s",
    "current_a",
    "voltage_v",
    "temperature_c",
    "sensor_soc_ah",
    "sensor_soh_pct",
    "sensor_sof",
)
_LEAST_REST_S = 60.0
_ROOM_ABOVE_C = 15.0


def judge_monitor(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The keys of the summary that the judge adds or changes."""
    verdict = run_verdict(folder, summary)
    if verdict is None:
        return {}
    if verdict.passed or summary["status"] != "passed":
        return {"judge": verdict.as_data()}
    return {"judge": verdict.as_data(), "status": "failed", "cause": verdict.cause}


def run_verdict(folder: Path, summary: dict[str, Any]) -> Verdict | None:
    setup = summary.get("judge_setup")
    if not setup or not (folder / run_folder.SIGNALS).is_file():
        return None
    time_s, current_a, voltage_v, temperature_c, *said = _signals(folder)
    if len(time_s) < 2:
        return None
    terms, model = JudgeSection.model_validate(setup["terms"]), model_of(summary, temperature_c)
    measured = (time_s, current_a - resting_current_a(folder), voltage_v, temperature_c)
    battery = (setup["capacity_ah"], setup["cells"], setup["empty_v"])
    return judge(Trial(*measured, said[0], said[1], said[2], *battery, terms, model=model))


def model_of(summary: dict[str, Any], temperature_c: Floats) -> Model | None:
    """None for a real battery."""
    setup = summary.get("judge_setup") or {}
    if not (start_pct := setup.get("true_health_pct")):
        return None
    end_pct = start_pct - (summary.get("capacity_loss_pct") or 0.0)
    return Model(start_pct, end_pct, bool(np.median(temperature_c) < _ROOM_ABOVE_C))


def _signals(folder: Path) -> list[Floats]:
    batches = list(signal_batches(folder, _COLUMNS))
    return [
        np.concatenate(
            [batch.get(name, np.full(len(batch["time_s"]), np.nan)) for batch in batches], dtype=float
        )
        for name in _COLUMNS
    ]


def resting_current_a(folder: Path) -> float:
    """What the bench reads when it drives nothing. Over 400 hours, 10 mA would move the reference by 4 Ah."""
    read_as = rested_s = 0.0
    for batch in signal_batches(folder, ("time_s", "mode", "current_a")):
        resting = batch["mode"] == "rest"
        within = resting[1:] & resting[:-1]
        step_s = np.diff(batch["time_s"])[within]
        read_as, rested_s = read_as + float(step_s @ batch["current_a"][1:][within]), rested_s + step_s.sum()
    return float(read_as / rested_s) if rested_s >= _LEAST_REST_S else 0.0
