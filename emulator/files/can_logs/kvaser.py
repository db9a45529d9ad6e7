"""The plain text that Kvaser's converter makes of a Memorator's log."""

import re

from emulator.files.can_logs.parser import LineParser, checked_id, decimal, spaced_payload
from emulator.files.can_logs.tally import LogFrame, Tally

_HEADER = re.compile(
    r"\s*(=+$|.*Memorator|Settings|Timestamp Offset|CAN channel|Time\s+Chan|DateTime|Converted|.*overrun)",
    re.I,
)
_BASE = re.compile(r"\s*Format of (data|id) field:\s*(HEX|DEC)")
_FRAME = re.compile(r"\s*(\S+)\s+(\d+)\s+([0-9A-F]+)\s*(X?)\s+(RX|TX|TXRQ)\s+([EFBPRW# ]*?)\s*(\d\d?)\s(.*)")
_MOST_BYTES = 8


class KvaserParser(LineParser):
    name = "Kvaser text"

    def __init__(self, head: list[str], tally: Tally) -> None:
        super().__init__(head, tally)
        self._bases = {"data": 16, "id": 16}

    def parse(self, line: str) -> LogFrame | None:
        if frame := _FRAME.match(line.upper()):
            return self._frame(*frame.groups())
        if base := _BASE.match(line):
            self._bases[base[1]] = 16 if base[2] == "HEX" else 10
        elif "ERROR FRAME" in line:
            self.tally.error_frames += 1
        elif not (_HEADER.match(line) or "Trigger (" in line):
            raise ValueError(line)
        return None

    def _frame(self, stamp: str, channel: str, id_text: str, *others: str) -> LogFrame | None:
        extended, direction, flags, length_code, rest = others
        if direction == "TXRQ":
            return None
        if "R" in flags:
            self.tally.remote_frames += 1
            return None
        length = min(int(length_code), _MOST_BYTES)
        *fields, _counter = rest.split()
        if self._bases["data"] == 10:
            fields = [f"{int(field):02x}" for field in fields]
        can_id = checked_id(int(id_text, self._bases["id"]), bool(extended))
        return decimal(stamp), channel, can_id, spaced_payload(fields, length)
