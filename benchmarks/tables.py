"""How the table reader's time grows, beside numpy.loadtxt. Run: python -m benchmarks.tables"""

import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from emulator.files.tables.measurement import read_measurement


def cpu_s(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def measure(path: Path, rows: int) -> None:
    seconds = np.arange(rows)
    table = np.column_stack([seconds, np.sin(seconds), 3.3 - 0.1 * np.sin(seconds), 25 + np.cos(seconds)])
    np.savetxt(path, table, "%.5f", ",", header="time_s,current_a,voltage_v,temperature_c", comments="")
    numpy_s = cpu_s(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    clean = path.read_text()
    head, _, body = clean.partition("\n")
    forms = {
        "clean": clean,
        "decimal commas": clean.replace(",", ";").replace(".", ","),
        "quoted": head + '\n"' + body.strip().replace(",", '","').replace("\n", '"\n"') + '"\n',
    }
    for form, text in forms.items():
        path.write_text(text)
        ours_s = cpu_s(lambda: read_measurement(path))
        print(
            f"{rows:>9,} rows, {form:<15}{ours_s:6.2f} s, {ours_s / numpy_s:4.1f} × loadtxt on the clean file"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            measure(Path(folder) / "table.csv", count)
