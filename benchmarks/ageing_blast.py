"""Print BLAST-Lite's capacity for each row of Naumann's files. `benchmarks.ageing` runs it, without cellrig."""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np
from blast.models import Lfp_Gr_SonyMurata3Ah_Battery


def capacities(rows: list[dict[str, str]]) -> list[float]:
    """Step through a test by about a day, with 20 points to each half cycle."""
    test = {key: float(text) for key, text in rows[0].items() if key != "condition"}
    is_cycled = "full_cycles" in test
    time_h, soc = np.linspace(0, 24, 25), np.full(25, test.get("soc_pct", 0) / 100)
    if is_cycled:
        depth, low = test["depth_pct"] / 100, (test["mean_soc_pct"] - test["depth_pct"] / 2) / 100
        hours = np.repeat([depth / test["charge_c"], depth / test["discharge_c"]], 20) / 20
        count = round(24 / hours.sum())
        time_h = np.cumsum([0, *np.tile(hours, count)])
        soc = low + np.cumsum([0, *np.tile(np.repeat([depth, -depth], 20) / 20, count)])
    wanted = [float(row["full_cycles" if is_cycled else "days"]) for row in rows]
    cell = Lfp_Gr_SonyMurata3Ah_Battery()
    ages = cell.stressors["efc" if is_cycled else "t_days"]
    while ages[-1] < max(wanted):
        # It scales cycles and rate by the capacity that is left. The tests kept both, so that is undone.
        left = cell.outputs["q"][-1]
        cell.outputs["q"][-1] = 1.0
        cell.update_battery_state(3600 * time_h, soc, np.full(len(soc), test["temperature_c"]))
        cell.outputs["q"][-2] = left
        ages = cell.stressors["efc" if is_cycled else "t_days"]
    return list(np.interp(wanted, ages, cell.outputs["q"]))


if __name__ == "__main__":
    for path in sys.argv[1:]:
        with Path(path).open(encoding="utf-8") as stream:
            for _, rows in itertools.groupby(csv.DictReader(stream), lambda row: row["condition"]):
                print(*capacities(list(rows)), sep="\n")
