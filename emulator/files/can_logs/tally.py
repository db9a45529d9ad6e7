"""What a log holds besides its data frames, and what was wrong with it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from emulator.bus.frames import EXTENDED

if TYPE_CHECKING:
    from can import Message

HIGHEST_SHORT_ID = 0x7FF

LogFrame = tuple[float, str, int, bytes]
"""Seconds, channel, identifier (as a `Frame` holds it) and payload. Naming them would cost a tenth more."""


@dataclass
class Tally:
    kind: str = ""
    """The format that the file was taken for."""
    error_frames: int = 0
    remote_frames: int = 0
    unreadable: int = 0
    first_unreadable_line: int = 0
    cut: bool = False
    remarks: list[str] = field(default_factory=list)

    def count_unreadable(self, line: int) -> None:
        self.unreadable += 1
        self.first_unreadable_line = self.first_unreadable_line or line

    def data_frames(self, messages: Iterable["Message"], flagged: bool = True) -> Iterator[LogFrame]:
        """Yield the data frames among what one of python-can's readers gives, and count the others.

        Unless the format has each frame `flagged` as extended or not, its identifier's size tells.
        """
        for message in messages:
            if message.is_error_frame:
                self.error_frames += 1
            elif message.is_remote_frame:
                self.remote_frames += 1
            else:
                extended = message.is_extended_id if flagged else message.arbitration_id > HIGHEST_SHORT_ID
                can_id = message.arbitration_id | EXTENDED * extended
                yield message.timestamp, str(message.channel or 0), can_id, bytes(message.data)
