"""Text logs, also those that hold each channel whole, one after the other, as when files are joined."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.can_logs.frame_table import read_text_table
from emulator.files.can_logs.lines import is_line_log, last_channels, read_lines
from emulator.files.can_logs.tally import LogFrame, Tally

_FRAMES_SAMPLED = 50
_LEAST_STEP_BACK_S = 2.0


@dataclass
class _Section:
    start: int
    """The number of frames before it."""
    first_s: float
    last_s: float


def read_text_log(path: Path, tally: Tally) -> Iterator[LogFrame]:
    if path.is_file() and not is_line_log(path) and (table := read_text_table(path, tally)):
        return table
    sections = _sections(read_lines(path, Tally())) if _ends_on_other_channels(path) else []
    if len(sections) < 2 or not all(_overlap(sections[0], other) for other in sections[1:]):
        return read_lines(path, tally)
    tally.remarks.append("The log holds its channels one after the other; they were merged by time.")
    ends = [*(section.start for section in sections[1:]), None]
    # Only the last section's reader sees the whole file, so it keeps the tally.
    streams = [
        islice(read_lines(path, tally if end is None else Tally()), section.start, end)
        for section, end in zip(sections, ends, strict=True)
    ]
    return heapq.merge(*streams, key=itemgetter(0))


def _ends_on_other_channels(path: Path) -> bool:
    """A look at both ends, which spares every other log a second reading."""
    with suppress(InputError):
        if path.is_file() and (last := last_channels(path, _FRAMES_SAMPLED)):
            return last.isdisjoint(frame[1] for frame in islice(read_lines(path, Tally()), _FRAMES_SAMPLED))
    return False


def _sections(frames: Iterable[LogFrame]) -> list[_Section]:
    """One begins where the time falls at a channel's first frame."""
    sections: list[_Section] = []
    channels: set[str] = set()
    for number, (time_s, channel, _, _) in enumerate(frames):
        if channel not in channels and len(channels) < limits.MAX_LOG_CHANNELS:
            channels.add(channel)
            if not sections or time_s < sections[-1].last_s - _LEAST_STEP_BACK_S:
                sections.append(_Section(number, time_s, time_s))
        sections[-1].last_s = time_s
    return sections


def _overlap(one: _Section, other: _Section) -> bool:
    return max(one.first_s, other.first_s) < min(one.last_s, other.last_s)
