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
    """Since the start of the run."""
    mode: int
    """The kind of step, such as `drive`, `rest` or `capacity test`."""
    charge_wh: float
    """What has gone into the cell so far, as measured."""
    discharge_wh: float
    """What has come out."""
    current_a: Single
    """As the BMU measured it. Positive is discharge."""
    voltage_v: Single
    """As the BMU measured it."""
    temperature_c: Single
    """The cell's, as measured. While a simulated BMU sleeps, its readings are what it would have read."""
    ambient_c: Single
    """The air's, as measured."""
    soc_pct: Single
    """The ECU's estimate."""
    soc_sigma_pct: Single
    """Its standard deviation, if the estimator gives one."""
    true_soc_pct: Single
    """Of a simulated cell. Each `true_` signal is NaN on a real bench."""
    capacity_ah: Single
    """The ECU's estimate."""
    em_torque_nm: Single
    """What the motor gave."""
    em_speed_rpm: Single
    """The speed of the motor, on the gearbox's input shaft."""
    torque_request_nm: Single
    """What was asked of the motor."""
    speed_kmh: Single
    """As the ECU sees the truck. Its signals are NaN where they are missing."""
    gear: Single
    """The engaged gear."""
    shifting: Single
    """1 during a shift."""
    accelerator_pct: Single
    """The pedal."""
    brake_pct: Single
    """The pedal."""
    retarder_pct: Single
    """The retarder's torque."""
    command_a: Single
    """The current that the ECU asked for."""
    heater_pct: Single
    """The duty that the ECU asked for."""
    supply_v: Single
    """The BMU's supply."""
    bmu_state: Single
    """`State` in its status frame."""
    bmu_fault: Single
    """`Fault` in that frame."""
    bmu_silent_s: Single
    """The time since its last good status."""
    phase1_a: Single
    """The first phase's current, as measured."""
    phase2_a: Single
    """The second's."""
    phase3_a: Single
    """The third's."""
    phase4_a: Single
    """The fourth's."""
    housing_c: Single
    """The temperature of the cell's housing, as measured."""
    true_heater_pct: Single
    """The duty that the heater has."""
    true_current_a: Single
    """What really flows."""
    true_voltage_v: Single
    """What the cell really has."""
    true_temperature_c: Single
    """The same for its temperature."""

    starter_current_a: Single
    """With `[starter]`: the starter pack's true current."""
    starter_voltage_v: Single
    """Its voltage."""
    starter_soc_pct: Single
    """Its SOC."""
    starter_temperature_c: Single
    """Its temperature."""
    sensor_soc_pct: Single
    """With a monitor or a battery sensor: the SOC that it shows."""
    sensor_soc_ah: Single
    """The charge that it shows."""
    sensor_soh_pct: Single
    """The health that it shows."""
    sensor_sof: Single
    """1 if it says that the engine will start."""
    sensor_cranking_v: Single
    """The lowest voltage that it foresees in a start."""

    engine_speed_rpm: Single
    """As on the bus; 0 while a closed loop's engine stands."""
    engine_torque_nm: Single
    """The combustion torque that the motor left to the engine."""
    fuel_rate_g_s: Single
    """The hybrid's. It adds up to `fuel_uncorrected_l`, but for the price put on shift assist."""
    brake_request_nm: Single
    """What pedal and retarder ask for, as a torque at the motor."""
    grade_pct: Single
    """Positive uphill."""
    limit: int
    """What kept the motor from giving more."""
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
