"""Running an estimator over recorded readings."""

import numpy as np

from emulator.errors import InputError
from emulator.estimators.estimator import (
    OPTIONAL_OUTPUTS,
    EstimatorSettings,
    start_estimator,
    update_estimate,
)
from emulator.estimators.method import Estimate, Estimator
from emulator.fitting.recording import Recording
from emulator.user_code.loading import split_name
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Floats, Rows, new, new_rows
from vehicle_models.runtime import compiled


def estimate(
    cell: CellParameters, recording: Recording, settings: EstimatorSettings, soc_pct: float
) -> dict[str, Floats]:
    """The method's outputs after each row: `soc_pct`, and whichever others it has."""
    estimator = new(Estimator)
    start_estimator(estimator, settings, cell, soc_pct, recording.known_temperature_c[0])
    given = (recording.current_a, recording.voltage_v, recording.known_temperature_c, recording.step_s)
    current_a, voltage_v, temperature_c, step_s = (np.array(column, float) for column in given)
    rows = new_rows(Estimate, len(step_s))
    _follow(estimator, current_a, voltage_v, temperature_c, step_s, rows)
    if split_name(settings.name):
        from emulator.estimators.user_method import user_failure

        if failure := user_failure(estimator):
            raise InputError(failure)
    names = ["soc_pct", *(name for name in OPTIONAL_OUTPUTS if not np.isnan(rows[name]).all())]
    return {name: rows[name] for name in [*names, *["calibrations"] * bool(estimator.calibrates)]}


@compiled
def _follow(
    estimator: Estimator,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    step_s: Floats,
    rows: Rows,
) -> None:
    for place in range(len(rows)):
        update_estimate(estimator, current_a[place], voltage_v[place], temperature_c[place], step_s[place])
        row = rows[place]
        row.soc_pct, row.soc_sigma_pct = estimator.soc_pct, estimator.soc_sigma_pct
        row.current_offset_a, row.calibrations = estimator.current_offset_a, estimator.calibrations
        row.soh_pct, row.cranking_voltage_v = estimator.soh_pct, estimator.cranking_voltage_v
        row.soc_ah, row.sof, row.time_left_s = estimator.soc_ah, estimator.sof, estimator.time_left_s
