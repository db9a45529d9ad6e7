"""A log's frames as python-can's messages, to set beside those of its readers."""

from pathlib import Path

from can import Message

from emulator.bus.frames import EXTENDED
from emulator.files.can_logs.can_log import read_frames
from emulator.files.can_logs.tally import Tally


def all_frames(path):
    """Every data frame, whole, with the file's own times, order and channels."""
    for time_s, channel, can_id, payload in read_frames(Path(path), Tally()):
        yield Message(
            timestamp=time_s,
            channel=channel,
            arbitration_id=can_id & ~EXTENDED,
            is_extended_id=bool(can_id & EXTENDED),
            is_fd=len(payload) > 8,
            data=payload,
        )
