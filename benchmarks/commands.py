"""Wall time and peak memory of whole commands, with a warm cache. Run: python -m benchmarks.commands [--year]"""

import os
import subprocess
import sys
import tempfile
import time


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        out = ("--out", folder) if arguments[0] == "run" else ()
        start_s = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "emulator", *arguments, *out], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        elapsed_s = time.perf_counter() - start_s
    if status:
        sys.exit(f"cellrig {' '.join(arguments)} failed")
    return elapsed_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def show(name: str, *arguments: str, repeats: int = 1) -> float:
    seconds, megabytes = sorted(measure(*arguments) for _ in range(repeats))[repeats // 2]
    print(f"{name:28}{seconds:8.2f} s{megabytes:8.0f} MB", flush=True)
    return megabytes


def main() -> None:
    measure("run", "city-delivery")
    show("--help", "--help", repeats=5)
    show("city-delivery with report", "run", "city-delivery", repeats=5)
    short_mb, long_mb = (
        show(f"{hours} h with report", "run", "city-delivery", "--set", f'steps=["drive for {hours} h"]')
        for hours in (10, 100)
    )
    print(f"memory, 100 h over 10 h: {long_mb / short_mb:.2f}")
    if "--year" in sys.argv:
        show("field-year with report", "run", "field-year")


if __name__ == "__main__":
    main()
