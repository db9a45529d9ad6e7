"""Whether a crank started the engine."""

from typing import NamedTuple

import numpy as np

from emulator.analysis.cranking.events import NO_CURRENT_A, SHORTEST_S, Event
from emulator.files.tables.measurement import Measurement
from emulator.files.tables.table import Column

ENGINE_SPEED = Column(
    "engine_speed_rpm", ("engine speed", "engine rpm", "rpm"), required=False, blanks="keep"
)
_RUNNING_RPM = 350.0
"""No starter turns an engine this fast."""
_RUN_UP_S = 3.0
_COLLAPSED_SHARE = 0.5


class Outcome(NamedTuple):
    started: bool | None
    """None if the record does not tell, as for a load test."""
    note: str | None = None


def outcome_of(record: Measurement, event: Event, next_row: int, nominal_v: float) -> Outcome:
    """By the engine's speed until `next_row`, where the next crank begins; without that, by a collapse."""
    time_s, voltage_v = record.time_s[event.rows], record.voltage_v[event.rows]
    end = min(int(np.searchsorted(record.time_s, time_s[-1] + _RUN_UP_S)), next_row)
    speed_rpm = record.extra.get(ENGINE_SPEED.name, np.empty(0))[event.rows.start : end]
    speed_rpm = speed_rpm[~np.isnan(speed_rpm)]
    if speed_rpm.size and speed_rpm.max() >= _RUNNING_RPM:
        return Outcome(True)
    lasts_s, loaded_v = time_s[-1] - time_s[0], voltage_v[record.current_a[event.rows] > NO_CURRENT_A]
    if loaded_v.size and (lasts_s < SHORTEST_S or loaded_v[-1] < _COLLAPSED_SHARE * nominal_v):
        why = f"the voltage collapsed to {max(loaded_v.min(), 0):.1f} V under the starter"
    elif speed_rpm.size:
        why = f"in {lasts_s:.3g} s the engine reached only {speed_rpm.max():.0f} rpm"
    else:
        return Outcome(None)
    return Outcome(False, f"The engine did not start: {why}.")
