"""The example with a protocol of its own, as a library and as an ELF. Run: python -m benchmarks.own_protocol

Each runs its test and all of city-delivery, which is set beside the virtual BMU's run. The exit status is 1
unless all pass.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.firmware import timed
from emulator import load_scenario, run
from emulator.bundled import bundled_folder
from emulator.firmware.build import build_image, build_library


def check(name: str, folder: Path, bench: Path | None) -> bool:
    test = run(folder / "test_charger.toml", folder / f"test-{name}", bench=bench) if bench else None
    drives = []
    scenario, out = load_scenario("city-delivery"), folder / f"drive-{name}"
    cpu_s, wall_s = timed(lambda: drives.append(run(scenario, out, bench=bench, report=False).summary))
    simulated_s, statuses = drives[0]["simulated_s"], [drives[0]["status"], *([test.status] if test else [])]
    print(
        f"{name:8} {' and '.join(statuses):18} {drives[0]['fuel_saving_pct']:.3f} % of fuel saved, "
        f"{simulated_s / cpu_s:.0f} × real time by CPU, {simulated_s / wall_s:.0f} × by the clock"
    )
    return set(statuses) == {"passed"}


def main(folder: Path) -> bool:
    shutil.copytree(bundled_folder("firmware") / "own-protocol", folder, dirs_exist_ok=True)
    build_library([folder], folder / "bmu.so")
    build_image([folder], folder / "bmu.elf")
    text = (folder / "bench.toml").read_text(encoding="utf-8")
    (folder / "elf.toml").write_text(text.replace("bmu.so", "bmu.elf"), encoding="utf-8")
    benches = {"virtual": None, "library": folder / "bench.toml", "ELF": folder / "elf.toml"}
    passed = [check(name, folder, bench) for name, bench in benches.items()]
    return all(passed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch)) else 1)
