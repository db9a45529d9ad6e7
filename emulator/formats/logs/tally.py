"""What a log holds besides its data frames, and what was wrong with it."""

from dataclasses import dataclass, field

LogFrame = tuple[float, str, int, bytes]
"""Seconds, channel, identifier (as a `Frame` holds it) and payload. Naming them would cost a tenth more."""


@dataclass
class Tally:
    error_frames: int = 0
    remote_frames: int = 0
    unreadable: int = 0
    first_unreadable_line: int = 0
    cut: bool = False
    remarks: list[str] = field(default_factory=list)
