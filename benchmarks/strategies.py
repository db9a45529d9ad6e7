"""What strategies cost, and what they achieve: python benchmarks/strategies.py [ROUTE.vdri ...]"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from emulator import load_scenario, run
from emulator.bundled import bundled_strategies
from emulator.ecu.hybrid import step_hybrid, work_out_demands
from emulator.ecu.strategy import update_limits
from emulator.world.rig import build_rig
from emulator.world.stepping.truck_source import truck_source
from vehicle_models.records import Rows, as_rows
from vehicle_models.runtime import compiled
from vehicle_models.units import TICK_S, TICKS_PER_S

SCENARIOS = ("city-delivery", "city-bus", "regional-delivery", "long-haul")
TEMPLATE = Path(__file__).parent.parent / "emulator" / "cli" / "templates" / "strategy.py"
REPEATS = 5
COMPILED_S, PYTHON_S = 8 * 3600, 600


@compiled
def follow(hybrids: Rows, trucks: Rows) -> None:
    for tick in range(len(trucks)):
        if trucks[tick].usable:
            work_out_demands(hybrids[0], trucks[tick], hybrids[0].demands)
            step_hybrid(hybrids[0], trucks[tick], 3.3, TICK_S)


def hybrid_ns(strategy: dict[str, Any], lap: list[Rows]) -> float:
    """The ECU's hybrid alone, with the strategy in it."""
    ecu = build_rig(load_scenario({"strategy": strategy})).ecu
    update_limits(ecu.hybrid.strategy, ecu.envelope, 55.0, 25.0)
    hybrids, began_s = as_rows(ecu.hybrid), time.process_time()
    for chunk in lap:
        follow(hybrids, chunk)
    return (time.process_time() - began_s) / sum(map(len, lap)) * 1e9


def run_ns(strategy: dict[str, Any], folder: Path) -> float:
    """A whole run, from its scenario to its summary."""
    driven_s = COMPILED_S if strategy.get("compiled", True) else PYTHON_S
    keys = {"steps": [f"drive for {driven_s} s"], "strategy": strategy, "timing": {"record_every_s": 60}}
    began_s = time.process_time()
    run(load_scenario(keys), folder / "run", report=False, overwrite=True)
    return (time.process_time() - began_s) / (driven_s * TICKS_PER_S) * 1e9


def costs(folder: Path) -> None:
    copy = shutil.copy(bundled_strategies()["charge-sustaining"], folder)
    (folder / "idle.py").write_text("def decide(now):\n    return 0.0\n")
    strategies: dict[str, dict[str, Any]] = {name: {"name": name} for name in bundled_strategies()} | {
        "a user's copy of the first": {"name": f"{copy}:decide"},
        "the example of cellrig new": {"name": f"{shutil.copy(TEMPLATE, folder)}:decide"},
        "one that returns 0": {"name": f"{folder / 'idle.py'}:decide"},
        "the copy, as Python": {"name": f"{copy}:decide", "compiled": False},
    }
    lap = list(truck_source(load_scenario({})).signals())
    # Taken in turn, so that a busy spell of the machine does not fall on one of them.
    rounds = [
        {name: (hybrid_ns(one, lap), run_ns(one, folder)) for name, one in strategies.items()}
        for _ in range(REPEATS)
    ]
    least = {name: [min(one[name][part] for one in rounds) for part in (0, 1)] for name in strategies}
    print(f"{'ns a tick':28}{'hybrid':>8}{'run':>8}  run / charge-sustaining")
    for name, (alone_ns, whole_ns) in least.items():
        print(f"{name:28}{alone_ns:8.0f}{whole_ns:8.0f}{whole_ns / least['charge-sustaining'][1]:8.2f}")


def merits(folder: Path, routes: list[str]) -> None:
    cases = [(name, name, {}) for name in SCENARIOS]
    for route in routes:
        cases.append(
            (
                Path(route).name,
                "long-haul" if "long" in route.lower() else SCENARIOS[0],
                {"truck.route": route},
            )
        )
    print(f"\n{'':24}{'':20}{'saving %':>9}{'optimum %':>10}{'share %':>9}{'life':>7}")
    for label, scenario, keys in cases:
        lives = []
        for name in bundled_strategies():
            asked = {
                "steps": ["drive"],
                "strategy.name": name,
                "strategy.optimum": True,
                "ageing.enabled": True,
            }
            found = run(
                load_scenario(scenario, asked | keys), folder / "run", report=False, overwrite=True
            ).summary
            lives.append(np.array([found["projected_life_years"], *found["life_variants"]["years"]]))
            ratios = lives[-1] / lives[0]
            print(
                f"{label:24}{name:20}{found['fuel_saving_pct']:9.1f}{found['optimum_saving_pct']:10.1f}"
                f"{found['optimum_share_pct']:9.1f}{ratios[0]:6.2f}× ({ratios.min():.2f} to {ratios.max():.2f})"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        costs(Path(temporary))
        merits(Path(temporary), sys.argv[1:])
