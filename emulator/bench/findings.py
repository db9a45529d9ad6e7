"""What `bench check` has found on one bus or instrument."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Sender(NamedTuple):
    identifier: str
    name: str
    per_s: float


@dataclass
class BusFindings:
    title: str
    senders: list[Sender] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
