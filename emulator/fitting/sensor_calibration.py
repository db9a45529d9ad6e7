"""Calibrating a sensor against a reference, by regression."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from emulator.errors import InputError
from emulator.files.tables.table import Column, Floats

COLUMNS = (Column("reading", ("sensor", "measured")), Column("reference", ("true", "actual")))
_LEAST_POINTS = 3
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Calibration:
    """reference = gain × reading + offset. Each `_error` of the line is one standard deviation."""

    points: int
    gain: float
    offset: float
    gain_error: float
    offset_error: float
    residual_error: float
    largest_residual: float
    uncertainty: float
    """Of a corrected reading anywhere in the calibrated range, at 95 %, without the reference's own error."""
    lowest_reading: float
    highest_reading: float

    def corrected(self, reading: Floats) -> Floats:
        return self.gain * reading + self.offset


def calibrate(reading: Floats, reference: Floats, source: str = "calibration") -> Calibration:
    points = len(reading)
    if points < _LEAST_POINTS:
        raise InputError(
            f"{source}: a line and its errors need {_LEAST_POINTS} rows, not {points}. Add more."
        )
    for name, values in (("reading", reading), ("reference", reference)):
        if np.ptp(values) == 0:
            raise InputError(f"{source}: every {name} is {values[0]:g}. Measure across the sensor's range.")
    line = stats.linregress(reading, reference)
    residuals = reference - (line.slope * reading + line.intercept)
    residual_error = float(np.sqrt(residuals @ residuals / (points - 2)))
    offsets = reading - reading.mean()
    leverage = 1 / points + np.max(offsets**2) / (offsets @ offsets)
    coverage = stats.t.ppf((1 + _CONFIDENCE) / 2, points - 2)
    return Calibration(
        points=points,
        gain=float(line.slope),
        offset=float(line.intercept),
        gain_error=float(line.stderr),
        offset_error=float(line.intercept_stderr),
        residual_error=residual_error,
        largest_residual=float(np.abs(residuals).max()),
        uncertainty=float(coverage * residual_error * np.sqrt(1 + leverage)),
        lowest_reading=float(reading.min()),
        highest_reading=float(reading.max()),
    )


def describe(line: Calibration) -> str:
    return (
        f"reference = {line.gain:.5g} × reading {'-' if line.offset < 0 else '+'} {abs(line.offset):.4g}\n"
        f"Standard errors: gain {line.gain_error:.2g}, offset {line.offset_error:.2g}, "
        f"residual {line.residual_error:.2g} (largest {line.largest_residual:.2g}, {line.points} points)\n"
        f"A corrected reading from {line.lowest_reading:g} to {line.highest_reading:g} is good to "
        f"±{line.uncertainty:.2g} (95 %), plus the reference's own error."
    )
