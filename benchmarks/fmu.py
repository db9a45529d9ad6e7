"""What a tick costs with an FMU as the strategy, by the clock. Run: python -m benchmarks.fmu"""

import tempfile
import time
from pathlib import Path

import emulator
from tests import fmus

_SHORT_S, _LONG_S, _ROUNDS = 10, 610, 3


def seconds(name: str, drive_s: int, folder: Path) -> float:
    scenario = emulator.load_scenario({"steps": [f"drive for {drive_s} s"], "strategy": {"name": name}})
    start_s = time.perf_counter()
    result = emulator.run(scenario, folder / "run", report=False, overwrite=True)
    assert result.status == "passed", result.summary["cause"]
    return time.perf_counter() - start_s


def main(folder: Path) -> None:
    (folder / "rule.py").write_text(fmus.RULE, encoding="utf-8")
    names = {f"FMI {version}": fmus.write_fmu(folder / f"{version}.fmu", version) for version in (2, 3)}
    for label, name in (names | {"The same rule, compiled": f"{folder / 'rule.py'}:decide"}).items():
        short_s, long_s = (min(seconds(name, s, folder) for _ in range(_ROUNDS)) for s in (_SHORT_S, _LONG_S))
        tick_us = (long_s - short_s) / (_LONG_S - _SHORT_S) * 1e4
        print(f"{label}: {tick_us:.1f} µs a tick, and {short_s:.2f} s for a drive of {_SHORT_S} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        main(Path(made))
