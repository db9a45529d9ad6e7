"""The default estimator over six weeks of `field-year`: python -m benchmarks.field_soc [SEED ...]"""

import sys
import tempfile
from pathlib import Path

from emulator import load_scenario, run

DAYS, SEEDS, LIMIT_PCT = 42, range(1, 11), 5.0


def worst_error_pct(seed: int) -> float:
    scenario = load_scenario("field-year", {"days": DAYS, "seed": seed, "estimator.name": "ocv-calibrated"})
    with tempfile.TemporaryDirectory() as folder:
        summary = run(scenario, Path(folder) / "run", report=False).summary
    error_pct: float = summary["max_soc_error_pct"]
    print(
        f"seed {seed}: {summary['status']}, {error_pct:.2f} points, {summary['calibrations']} calibrations",
        flush=True,
    )
    return error_pct if summary["status"] == "passed" else float("inf")


if __name__ == "__main__":
    worst_pct = max(map(worst_error_pct, map(int, sys.argv[1:] or SEEDS)))
    print(f"At worst {worst_pct:.2f} points (limit {LIMIT_PCT:g})")
    sys.exit(worst_pct > LIMIT_PCT)
