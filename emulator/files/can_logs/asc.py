"""Vector's ASC text format. Dates are not needed, so their language does not matter.

python-can's reader takes relative times for absolute ones, and loses frames that have a name, a negative
time, a decimal comma, or no header before them.
"""

import re

from emulator.files.can_logs.parser import LineParser, checked_id, decimal, spaced_payload
from emulator.files.can_logs.tally import LogFrame, Tally

_HEADER = re.compile(r"\s*(//|date\b|base\b|(no\s+)?internal\s+events|(begin|end)\s+triggerblock)", re.I)
_BASE = re.compile(r"\s*base\s+(hex|dec)(?:\s+timestamps\s+(absolute|relative))?", re.I)
# Where a database names the frame (EEC1 is hex too, but too long), its number stands at the line's end.
_NUMERIC_ID = re.compile(r"[0-9A-Fa-f]+[xX]|[0-7]?[0-9A-Fa-f]{1,2}|\d+")
_DECIMAL_ID = re.compile(r"\bID = (\d+)(x?)")
_DIRECTIONS = {"Rx", "Tx", "RX", "TX", "rx", "tx"}


class AscParser(LineParser):
    name = "ASC"

    def __init__(self, head: list[str], tally: Tally) -> None:
        super().__init__(head, tally)
        self._base = 16
        self._times_are_steps = False
        self._time_s = 0.0

    def parse(self, line: str) -> LogFrame | None:
        fields = line.split()
        try:
            time_s = decimal(fields[0])
        except ValueError:
            self._read_header(line)
            return None
        if self._times_are_steps:
            time_s = self._time_s = self._time_s + time_s
        if len(fields) > 3 and fields[3] in _DIRECTIONS and fields[1].isdigit():
            return self._classic_frame(time_s, fields, line)
        if "ErrorFrame" in fields:
            self.tally.error_frames += 1
        elif fields[1] == "CANFD":
            return self._fd_frame(time_s, fields)
        elif not line.endswith("\n") or not re.search("[A-Za-z]{2}", line):
            raise ValueError(line)
        return None

    def _read_header(self, line: str) -> None:
        if not _HEADER.match(line):
            raise ValueError(line)
        if match := _BASE.match(line.lower()):
            self._base = 16 if match[1] == "hex" else 10
            self._times_are_steps = match[2] == "relative"

    def _classic_frame(self, time_s: float, fields: list[str], line: str) -> LogFrame | None:
        if fields[4] in ("r", "R"):
            self.tally.remote_frames += 1
            return None
        _, channel, id_text, _, _, length_code, *data = fields
        number = None if _NUMERIC_ID.fullmatch(id_text) else _DECIMAL_ID.search(line)
        can_id = checked_id(int(number[1]), bool(number[2])) if number else self._id(id_text)
        return time_s, channel, can_id, self._payload(data, min(int(length_code, self._base), 8))

    def _fd_frame(self, time_s: float, fields: list[str]) -> LogFrame | None:
        _, _, channel, direction, id_text, *rest = fields
        _, _, length_code, length, *data = rest if rest[0].isdigit() else rest[1:]
        if direction not in _DIRECTIONS:
            return None
        if int(length) == 0 and int(length_code, 16):
            self.tally.remote_frames += 1
            return None
        return time_s, channel, self._id(id_text), self._payload(data, int(length))

    def _id(self, text: str) -> int:
        return checked_id(int(text.rstrip("xX"), self._base), text[-1] in "xX")

    def _payload(self, fields: list[str], length: int) -> bytes:
        if self._base == 10:
            fields = [f"{int(field):02x}" for field in fields[:length]]
        return spaced_payload(fields, length)
