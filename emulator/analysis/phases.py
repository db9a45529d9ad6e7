"""The cells of a run with independent phases, side by side."""

import json
from pathlib import Path
from typing import Any

from emulator.errors import RunWarning
from emulator.results.run_folder import SUMMARY, phase_folders
from emulator.results.warnings import warnings_of

_FIGURES = (
    "phase",
    "status",
    "cell",
    "strategy",
    "fuel_saving_pct",
    "throughput_ah",
    "capacity_loss_pct",
    "resistance_growth_pct",
    "projected_life_years",
    "life_low_years",
    "life_high_years",
)


def phase_figures(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The run has passed only if every phase has."""
    if "phase" not in summary:
        return {}
    others = [other for other in phase_folders(folder) if (other / SUMMARY).is_file()]
    summaries = {".": summary} | {other.name: json.loads((other / SUMMARY).read_bytes()) for other in others}
    figures: dict[str, Any] = {"phases": [_row(name, one) for name, one in summaries.items()]}
    own = warnings_of(summary)
    theirs = [
        RunWarning(warning.code, f"{one.get('phase')}: {warning.message}")
        for one in summaries.values()
        for warning in warnings_of(one)
        if warning not in own
    ]
    figures["warnings"] = [warning._asdict() for warning in own + theirs]
    worst = next((one for one in summaries.values() if one["status"] != "passed"), summary)
    if worst is not summary:
        cause = f"{worst.get('phase')}: {worst.get('cause')}"
        figures |= {"status": worst["status"], "cause": cause, "cause_code": worst.get("cause_code")}
    elif summary["status"] == "passed" and len(summaries) < summary["phase_count"]:
        figures |= {"status": "interrupted", "cause": "Not every phase has been run."}
    return figures


def _row(folder: str, summary: dict[str, Any]) -> dict[str, Any]:
    tests = summary["capacity_tests"]
    tested = {"tested_capacity_ah": tests[-1]["capacity_ah"] if tests else None}
    return {"folder": folder, **{key: summary.get(key) for key in _FIGURES}, **tested}
