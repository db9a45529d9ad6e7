"""Truck signals as a table at 10 Hz, under the names that a run's signals have."""

from collections.abc import Iterable, Iterator

import numpy as np

from emulator.files.output import Columns
from vehicle_models.records import Rows
from vehicle_models.units import TICKS_PER_S

_TICKS_PER_ROW = 10
_DECIMALS = 4


def truck_table(signals: Iterable[Rows]) -> Iterator[Columns]:
    """Takes a `TruckSignals` row a tick. What is not available is NaN."""
    first_tick = 0
    for chunk in signals:
        ticks = np.arange(-first_tick % _TICKS_PER_ROW, len(chunk), _TICKS_PER_ROW)
        yield {"time_s": (first_tick + ticks) / TICKS_PER_S, **_columns(chunk.take(ticks))}
        first_tick += len(chunk)


def _columns(rows: Rows) -> Columns:
    columns = {
        "speed_kmh": rows["speed_kmh"],
        "gear": rows["gear"],
        "shifting": np.where(rows["shifting_known"], rows["shifting"], np.nan),
        "accelerator_pct": rows["accelerator_pct"],
        "brake_pct": rows["brake_pct"],
        "retarder_pct": rows["retarder_pct"],
        "em_speed_rpm": rows["motor_speed_rpm"],
        "engine_speed_rpm": rows["engine_speed_rpm"],
        "engine_torque_pct": rows["engine_torque_pct"],
        "selected_gear": rows["selected_gear"],
        "abs_active": np.where(rows["abs_known"], rows["abs_active"], np.nan),
        "battery_v": rows["battery_v"],
        "usable": rows["usable"].astype(float),
    }
    return {name: values.round(_DECIMALS) for name, values in columns.items()}
