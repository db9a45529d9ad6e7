"""can-utils' candump: the log format (`-L`) and the screen format, with any of its `-t` times.

python-can's reader refuses the screen format, ends at the first bad line, and takes a cut line for a frame.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from statistics import quantiles

from emulator.files.can_logs.parser import LineParser, decimal, hex_id, spaced_payload
from emulator.files.can_logs.tally import LogFrame, Tally
from emulator.files.can_logs.time_unit import evident_unit_s, note_unit

_ERROR_FLAG = 0x20000000
_USUAL = re.compile(r"\(([0-9.]+)\) (\S+) ([01]\w{7}|\w{3})#([0-9A-Fa-f]*)(?: [RT])?$", re.ASCII)
_SCREEN = re.compile(r"\s*(\S+)\s+(?:[RT]X\s+\S\s+\S\s+)?([0-9A-Fa-f]{3,8})\s+\[(\d{1,2})\](.*)")
_NOT_SECONDS = re.compile(r"\s*\((\d+\)|[1-9]\d{11})")
_FEWEST_TIMES_TO_JUDGE = 20
_LONGEST_STEP_S = 60


class CandumpParser(LineParser):
    name = "candump"

    def __init__(self, head: list[str], tally: Tally) -> None:
        super().__init__(head, tally)
        self.lines_give_length = any(_SCREEN.match(line.partition(")")[2]) for line in head)
        self._times_are_steps = self.lines_give_length and _look_like_steps(head)
        self._time_s, self._unit_s = 0.0, 1.0
        if self._times_are_steps:
            tally.remarks.append("The log's times were read as steps from frame to frame (candump -td).")
        else:
            self._unit_s = self._evident_unit_s(head)
            note_unit(self._unit_s, tally)

    def parse(self, line: str) -> LogFrame | None:
        if usual := _USUAL.match(line):
            stamp, channel, id_text, digits = usual.groups()
            return float(stamp) * self._unit_s, channel, hex_id(id_text, 3), bytes.fromhex(digits)
        return self._parse_any_form(line)

    def _evident_unit_s(self, head: list[str]) -> float:
        """candump writes seconds with a point. Tools that copy its format may write whole ms or µs."""
        frames, tally, self.tally = [], self.tally, Tally()
        for line in head:
            with suppress(ValueError, IndexError):
                if _NOT_SECONDS.match(line) and (frame := self.parse(line)):
                    frames.append(frame)
        self.tally = tally
        return (evident_unit_s(frames) or 1.0) if 2 * len(frames) > sum("(" in line for line in head) else 1.0

    def _parse_any_form(self, line: str) -> LogFrame | None:
        stamp, closed, rest = line.partition(")")
        if not closed and line.startswith(("#", "\t")):
            return None  # A comment, or the explanation of an error frame.
        time_s = _seconds(stamp) * self._unit_s
        if self._times_are_steps:
            time_s = self._time_s = self._time_s + time_s
        channel, packed, *_ = rest.split(None, 2)
        id_text, is_packed, data = packed.partition("#")
        if not is_packed:
            return self._screen_frame(time_s, rest)
        if data.startswith(("R", "r")):
            self.tally.remote_frames += 1
            return None
        digits = data[2:] if data.startswith("#") else data.partition("_")[0]
        return self._frame(time_s, channel, id_text, bytes.fromhex(digits))

    def _screen_frame(self, time_s: float, rest: str) -> LogFrame | None:
        if not (match := _SCREEN.match(rest)):
            raise ValueError(rest)
        channel, id_text, length, data = match.groups()
        if "remote request" in data:
            self.tally.remote_frames += 1
            return None
        return self._frame(time_s, channel, id_text, spaced_payload(data.split(), int(length)))

    def _frame(self, time_s: float, channel: str, id_text: str, payload: bytes) -> LogFrame | None:
        if len(id_text) == 8 and int(id_text, 16) & _ERROR_FLAG:
            self.tally.error_frames += 1
            return None
        return time_s, channel, hex_id(id_text, 3), payload


def is_untimed(line: str) -> bool:
    return bool(_SCREEN.match(line))


def _seconds(stamp: str) -> float:
    _, text = stamp.split("(")
    if ":" in text:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    return decimal(text)


def _look_like_steps(head: list[str]) -> bool:
    """A clock is later at the end of the head than at its start. Steps between frames are not."""
    times_s = []
    for line in head:
        with suppress(ValueError):
            times_s.append(_seconds(line.partition(")")[0]))
    if len(times_s) < _FEWEST_TIMES_TO_JUDGE or max(times_s) > _LONGEST_STEP_S:
        return False
    quarter = len(times_s) // 4
    return min(quantiles(times_s[-quarter:])) <= max(quantiles(times_s[:quarter]))
