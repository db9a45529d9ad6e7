"""One row of signals.parquet."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from emulator.files.limits import MAX_RECORDED
from vehicle_models.records import Record, Shape, Single, dtype_of

MODES = (
    "rest",
    "drive",
    "park",
    "charge",
    "discharge",
    "hold",
    "capacity test",
    "pulse test",
    "calibration",
    "crank",
)
LIMITS = (
    "unknown",
    "none",
    "shift",
    "driveline",
    "abs",
    "motor",
    "engine",
    "cell-current",
    "cell-voltage",
    "temperature",
    "soc-window",
    "tester",
)
"""What kept the motor from giving more of what the strategy asked for."""
TEXTS = {"mode": MODES, "limit": LIMITS}
"""The signals that are a place in a tuple in a row, and text in the file."""
RECORDED_PREFIX = "strategy."
"""No signal of ours has a dot in its name."""


class SignalRow(Record):
    """Currents, voltages and fuel rate are means over the interval that ends at `time_s`; the rest are values at it."""

    time_s: float
    mode: int
    charge_wh: float
    discharge_wh: float
    current_a: Single
    voltage_v: Single
    temperature_c: Single
    ambient_c: Single
    soc_pct: Single
    soc_sigma_pct: Single
    true_soc_pct: Single
    capacity_ah: Single
    em_torque_nm: Single
    em_speed_rpm: Single
    torque_request_nm: Single
    speed_kmh: Single
    gear: Single
    shifting: Single
    accelerator_pct: Single
    brake_pct: Single
    retarder_pct: Single
    command_a: Single
    heater_pct: Single
    supply_v: Single
    bmu_state: Single
    bmu_fault: Single
    bmu_silent_s: Single
    phase1_a: Single
    phase2_a: Single
    phase3_a: Single
    phase4_a: Single
    housing_c: Single
    true_heater_pct: Single
    true_current_a: Single
    true_voltage_v: Single
    true_temperature_c: Single

    starter_current_a: Single
    starter_voltage_v: Single
    starter_soc_pct: Single
    starter_temperature_c: Single
    sensor_soc_pct: Single
    sensor_soc_ah: Single
    sensor_soh_pct: Single
    sensor_sof: Single
    sensor_cranking_v: Single

    engine_speed_rpm: Single
    engine_torque_nm: Single
    fuel_rate_g_s: Single
    brake_request_nm: Single
    grade_pct: Single
    limit: int
    recorded: Annotated[list[Single], Shape(MAX_RECORDED)]
    """The strategy's own values. It is the last field, so what is not used can be cut off."""


def named_row(recorded: Sequence[str] = ()) -> np.dtype[Any]:
    """Give the start of a `SignalRow` with a field for each signal. `recorded` are the strategy's names."""
    fields: Any = dict(dtype_of(SignalRow).fields or {})
    values, start = fields.pop("recorded")
    size = values.base.itemsize
    fields |= {
        RECORDED_PREFIX + name: (values.base, start + place * size) for place, name in enumerate(recorded)
    }
    formats, offsets = zip(*fields.values(), strict=True)
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets}
    row: np.dtype[Any] = np.dtype(layout | {"itemsize": start + len(recorded) * size})
    return row


def recorded_in(signals: Sequence[str]) -> list[str]:
    """Give the strategy's own names among those of signals."""
    return [name.removeprefix(RECORDED_PREFIX) for name in signals if name.startswith(RECORDED_PREFIX)]
