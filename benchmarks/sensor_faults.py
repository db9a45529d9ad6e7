"""What becomes of the default cell with one bad sensor, over many more seeds than the tests have time for."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from emulator import load_scenario, run
from tests.world.test_sensor_faults import check_protected, faulty_keys


def main(seeds: int) -> None:
    endings, socs_pct = Counter[str](), []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            keys = faulty_keys(seed)
            result = run(load_scenario(keys, {"timing.record_every_s": 1}), Path(folder), report=False)
            true_soc_pct = result.signals()["true_soc_pct"]
            socs_pct += [true_soc_pct.min(), true_soc_pct.max()]
            warned = any(one["code"] == "beyond-limit" for one in result.summary["warnings"])
            endings[result.summary["cause_code"] or ("warned beyond-limit" if warned else "unnoticed")] += 1
            try:
                check_protected(result)
            except AssertionError:
                print(f"Not protected: {keys}, {socs_pct[-2:]}", flush=True)
    print(f"{seeds} runs: the true SOC stayed from {min(socs_pct):.1f} to {max(socs_pct):.1f} %")
    for ending, count in endings.most_common():
        print(f"{count:5} {ending}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
