import json

import numpy as np
import pytest

from emulator.fitting.sensor_calibration import calibrate

# Barasa (2017), Table 5.1.
READING_V = (
    "12.52 12.41 12.38 12.29 12.27 12.21 12.17 12.16 12.12 12.11 "  # volts
    "12.05 11.93 11.10 10.99 9.99 9.78 9.54 9.49 9.34 9.25"
)
REFERENCE_V = (
    "12.65 12.51 12.49 12.41 12.39 12.31 12.27 12.26 12.21 12.18 "  # volts
    "12.12 12.01 11.09 11.01 9.92 9.69 9.41 9.34 9.22 9.11"
)


def test_the_thesis_line(cellrig, tmp_path):
    rows = [",".join(pair) for pair in zip(READING_V.split(), REFERENCE_V.split(), strict=True)]
    (tmp_path / "volts.csv").write_text("\n".join(["BMS,DMM", *rows]))
    named = ("--read", "reading=BMS", "--read", "reference=DMM")
    line = json.loads(cellrig("calibrate", "volts.csv", "--json", *named).out)
    assert (round(line["gain"], 4), round(line["offset"], 3)) == (1.0816, -0.897)
    assert "reference = 1.0816 × reading - 0.897" in cellrig("calibrate", "volts.csv", *named).out


def test_the_errors_are_the_scatter_of_repeated_calibrations():
    reading, noise = np.linspace(9, 13, 12), np.random.default_rng(1)
    lines = [calibrate(reading, 1.1 * reading - 1 + noise.normal(0, 0.05, 12)) for _ in range(400)]
    for name in ("gain", "offset"):
        stated = np.mean([getattr(line, f"{name}_error") for line in lines])
        assert stated == pytest.approx(np.std([getattr(line, name) for line in lines]), rel=0.1)
    covered = [abs(line.corrected(13) - 13.3 - noise.normal(0, 0.05)) < line.uncertainty for line in lines]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("rows", "cause"), [("1,1\n2,2", "need 3 rows"), ("1,1\n1,2\n1,3", "every reading is 1")]
)
def test_too_little_to_fit(cellrig, tmp_path, rows, cause):
    (tmp_path / "few.csv").write_text(f"reading,reference\n{rows}\n")
    status, _, error = cellrig("calibrate", "few.csv")
    assert status == 2
    assert error.startswith("few.csv: ")
    assert cause in error
