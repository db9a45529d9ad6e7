"""How the world's time passes. Its unit is the 10 ms tick, as an integer."""

from abc import ABC, abstractmethod

from simpy import Environment

from emulator.procedures.station import Procedure
from emulator.world.parking import doze
from emulator.world.rig import Rig
from emulator.world.truck_source import NO_TRUCK, Lap
from vehicle_models.records import Rows, as_rows


class Pace(ABC):
    """Each call lets some of `ticks` pass. It stops early when the ECU wants attention or `rows` is full."""

    def __init__(self, env: Environment, rig: Rig, rows: Rows) -> None:
        self.env, self.rig, self.rows = env, rig, rows
        self.rigs = as_rows(rig)

    @abstractmethod
    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        """`stride` is the most ticks that may be taken as one step. A lap is moved on as the ticks pass."""

    def sleep(self, ticks: int, stride: int) -> Procedure:
        yield self.env.timeout(doze(self.rigs, NO_TRUCK, self.free_ticks(ticks), stride, self.rows))

    def free_ticks(self, ticks: int) -> int:
        """As many of `ticks` as lie before SimPy's next event."""
        return int(min(ticks, self.env.peek() - self.env.now))
