"""What the truck asks of the hybrid is the same in every lap of the open loop, so it is worked out once."""

import numpy as np

from emulator.bus.j1939.modelled_lap import MOST_KEPT_TICKS
from emulator.ecu.hybrid import work_out_demands
from emulator.ecu.strategy import Demands
from emulator.world.stepping.truck_source import Lap
from vehicle_models.records import Rows, new_rows
from vehicle_models.runtime import compiled

NO_DEMANDS = new_rows(Demands, 0)


class KeptDemands:
    """They are kept from the second lap on: a single lap would gain nothing for the memory."""

    def __init__(self, rigs: Rows) -> None:
        self._rigs, self._kept, self._ticks = rigs, NO_DEMANDS, 0

    def upcoming(self, lap: Lap) -> Rows:
        """Give those of the lap's next ticks, as far as they are kept."""
        if not lap.is_repeat:
            return NO_DEMANDS
        if not len(self._kept):
            self._kept = np.empty(MOST_KEPT_TICKS, NO_DEMANDS.dtype)
        if lap.tick == self._ticks:
            trucks = lap.upcoming[: MOST_KEPT_TICKS - self._ticks]
            _work_out(self._rigs, trucks, self._kept[self._ticks :])
            self._ticks += len(trucks)
        return self._kept[lap.tick : self._ticks]


@compiled
def _work_out(rigs: Rows, trucks: Rows, demands: Rows) -> None:
    for tick in range(len(trucks)):
        if trucks[tick].usable:
            work_out_demands(rigs[0].ecu.hybrid, trucks[tick], demands[tick])
