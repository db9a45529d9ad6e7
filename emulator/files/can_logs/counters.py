"""What a truck counted for itself in a log: its fuel, its distance and the time of day."""

from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from emulator.bus.dbc import can_id_of
from emulator.bus.j1939.identifiers import ADDRESS_MASK, pgn_mask, special_raws
from emulator.bus.j1939.inputs import j1939_signal
from vehicle_models.records import Floats, Rows
from vehicle_models.units import S_PER_H

# Each is the sum of these signals of one message, each times its factor.
_COUNTERS: dict[str, dict[str, float]] = {
    "fuel_l_h": {"LFE1.FuelRate": 1},
    "fine_fuel_l": {"HRLFC.FineTotalFuel": 1},
    "fuel_l": {"LFC1.TotalFuel": 1},
    "fine_distance_km": {"VDHR.FineTotalDistance": 1},
    "distance_km": {"VD.TotalDistance": 1},
    "clock_s": {"TD.Seconds": 1, "TD.Minutes": 60, "TD.Hours": S_PER_H},
}


class Series(NamedTuple):
    time_s: Floats
    values: Floats

    @property
    def step(self) -> float:
        """The smallest rise, which is the counter's resolution or more."""
        rises = np.diff(self.values)
        return float(rises[rises > 0].min(initial=np.inf))


class Counters:
    def __init__(self) -> None:
        self._pairs: dict[str, dict[int, array[float]]] = {
            name: defaultdict(lambda: array("d")) for name in _COUNTERS
        }

    def hear(self, frames: Rows) -> None:
        for name, parts in _COUNTERS.items():
            can_id = can_id_of(j1939_signal(next(iter(parts)))[0])
            own = frames[frames["can_id"] & pgn_mask(can_id) == can_id & pgn_mask(can_id)]
            if not len(own):
                continue
            values = np.sum([_values(own, part) * factor for part, factor in parts.items()], axis=0)
            addresses = np.where(np.isnan(values), -1, own["can_id"] & ADDRESS_MASK)
            pairs = np.column_stack([own["time_us"] / 1e6, values])
            for address in set(addresses.tolist()) - {-1}:
                self._pairs[name][address].frombytes(pairs[addresses == address].tobytes())

    def series(self, *names: str) -> Series | None:
        """The first of these counters that has two values. Of its senders, one whose value changes is preferred."""
        found = [
            sorted(
                (Series(*np.array(pairs).reshape(-1, 2).T) for pairs in self._pairs[name].values()),
                key=lambda one: (-bool(np.ptp(one.values)), -len(one.values)),
            )
            for name in names
        ]
        best = [one for senders in found for one in senders[:1] if len(one.values) > 1]
        return max(best, key=lambda one: bool(np.ptp(one.values)), default=None)


def _values(frames: Rows, name: str) -> Floats:
    message, signal = j1939_signal(name)
    raw = frames["data"] >> signal.start & 2**signal.length - 1
    first_special, _ = special_raws(message, signal) or (np.inf, np.inf)
    valid = (raw < first_special) & (frames["length"] * 8 >= signal.start + signal.length)
    return np.where(valid, raw * signal.scale, np.nan)
