"""The reference firmware's speed, instructions and stack on an emulated Cortex-M3. Run: python -m benchmarks.cortex_m3

CPU time is that of the run and of the firmware's process together, with the start of that process.
"""

import os
import tempfile
from pathlib import Path

from emulator import load_scenario, run
from emulator.bundled import bundled_folder
from emulator.firmware.build import build_image
from emulator.firmware.process import close_spare_processes

DRIVE_S = 600


def main(folder: Path) -> None:
    build_image([bundled_folder("firmware") / "reference"], folder / "bmu.elf")
    bench = folder / "bench.toml"
    bench.write_text('[bmu]\nkind = "firmware"\nlibrary = "bmu.elf"\n', encoding="utf-8")
    for drive_s in (1, DRIVE_S):  # the first loads the compiled code
        scenario, before = load_scenario({"steps": [f"drive for {drive_s} s"]}), os.times()
        result = run(scenario, folder / "run", bench=bench, report=False, overwrite=True)
        close_spare_processes()
        assert result.status == "passed"
    after = os.times()
    cpu_s, wall_s = sum(after[:4]) - sum(before[:4]), after.elapsed - before.elapsed
    print(f"{DRIVE_S / cpu_s:.0f} × real time by CPU, {DRIVE_S / wall_s:.0f} × by the clock")
    print(result.summary["firmware"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
