"""A SCPI instrument as its profile describes it. The guardian imports this, so it must not lead to Numba."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from emulator.bus.visa import Line

CHARGE, DISCHARGE = -1, 1
CURRENT = "current_a"
LIMITS = {CHARGE: "max_voltage_v", DISCHARGE: "min_voltage_v"}
FIXED_VALUES = ("over_voltage_v", "under_voltage_v", "power_w", "watchdog_s")
PLACE = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Command:
    """One message, with at most one value in braces, and how to see that it has acted."""

    send: str
    ask: str = ""
    expect: str = ""
    """The reply to `ask`, if that is not the value."""
    optional: bool = False

    @property
    def value_name(self) -> str:
        return found[1] if (found := PLACE.search(self.send)) else ""

    @property
    def header(self) -> str:
        """What it sets: its text before the last argument."""
        before = PLACE.split(self.send)[0].removesuffix("-")
        return before.strip() if self.value_name else re.sub(r"[ ,][^ ,]*$", "", self.send)

    @property
    def sign(self) -> int:
        return -1 if "-{" in self.send else 1

    def text(self, values: Mapping[str, float]) -> str:
        if not (name := self.value_name):
            return self.send
        number = f"{self.sign * values[name]:z.6f}".rstrip("0").rstrip(".")
        return re.sub(r"-?\{.*\}", number, self.send)


Commands = tuple[Command, ...]


@dataclass(frozen=True)
class Queries:
    """The last message of each reading is its query. Any other query is empty if the instrument has none."""

    voltage_v: tuple[str, ...]
    current_a: tuple[str, ...]
    output: str
    errors: str
    status: str
    done: str


@dataclass(frozen=True)
class Instrument:
    """A profile, and where its instrument is. docs/reference/profile-keys.md explains the keys."""

    name: str
    file: Path
    line: Line
    identity: tuple[str, ...]
    sign: int
    """What its measured current is multiplied by, to make discharge positive."""
    max_current_a: float | None
    least_current_a: float
    blind_when_off: bool
    first: Commands
    remote: Commands
    clear: Commands
    setup: Commands
    drive: Mapping[int, Commands]
    """For CHARGE, DISCHARGE or both."""
    on: Commands
    off: Commands
    release: Commands
    read: Queries
    status_faults: Mapping[int, str]

    def __str__(self) -> str:
        return f"{self.name} at {self.line.resource}"

    @property
    def has_watchdog(self) -> bool:
        return any(command.value_name == "watchdog_s" for command in self.setup)

    def limits_voltage(self, way: int) -> bool:
        return any(command.value_name == LIMITS[way] for command in self.drive[way])

    def current_command(self, way: int) -> Command:
        return next(command for command in self.drive[way] if command.value_name == CURRENT)

    def fits(self, identity: str) -> bool:
        return not self.identity or any(word.lower() in identity.lower() for word in self.identity)
