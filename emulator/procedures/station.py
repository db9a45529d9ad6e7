"""What a procedure works with. The world provides it, in virtual or in real time."""

from collections.abc import Generator
from typing import Any, Protocol, TypeVar

from simpy import Event

from emulator.ecu.ecu import Ecu
from emulator.procedures.plan import Plan

Outcome = TypeVar("Outcome")
Yielding = Generator[Event, Any, Outcome]
Procedure = Yielding[None]


class Interrupted(Exception):
    """The run has paused in the middle of a measurement, and can go on."""


class Conditioner(Protocol):
    """A climate chamber."""

    def hold(self, station: "Station", temperature_c: float, tolerance_c: float, most_h: float) -> Procedure:
        """Go to a temperature, and wait until the cell itself is there."""

    def release(self) -> None:
        """Follow the climate again."""

    def return_to_climate(self, station: "Station") -> Procedure:
        """Wait until the cell is back at the climate's temperature, if it was held at another."""


class Starter(Protocol):
    """The truck's 24 V system."""

    @property
    def stranded(self) -> bool:
        """Whether the last crank failed."""

    def stand(self, occupied: bool) -> None:
        """Stop the engine, with or without someone living in the cab."""

    def crank(self) -> float:
        """Try to start the engine, and give the seconds that this takes."""


class DueTests(Protocol):
    @property
    def next_s(self) -> float: ...

    def run_due(self, station: "Station") -> Procedure: ...


class Station(Protocol):
    ecu: Ecu
    starter: Starter | None
    plan: Plan
    measuring: bool
    """While this is set, `run` raises Interrupted after a pause."""

    @property
    def chamber(self) -> Conditioner | None: ...

    @property
    def schedule(self) -> DueTests: ...

    @property
    def now_s(self) -> float: ...

    @property
    def driving(self) -> bool:
        """Whether the truck is on a lap. It drives on whatever the cell is doing."""

    @property
    def driven_s(self) -> float: ...

    @property
    def true_passed_ah(self) -> float | None:
        """The net charge that a simulated cell has delivered. Only for reporting beside a measurement."""

    @property
    def seen_s(self) -> float:
        """How much of the present step the tester's readings have seen."""

    def set_mode(self, mode: str) -> None:
        """Name what is going on, for the `mode` signal."""

    def start_lap(self, most_s: float) -> None: ...

    def run(self, most_s: float, *, to_lap_end: bool = False, every_tick: bool = False) -> Procedure:
        """Let time pass until the ECU's request has reached its goal, or for `most_s`."""

    def sleep(self, duration_s: float) -> Procedure:
        """Let time pass with ECU and BMU asleep, and wake them at the end."""

    def log(self, kind: str, message: str, **details: Any) -> None: ...

    def warn(self, code: str, message: str) -> None: ...
