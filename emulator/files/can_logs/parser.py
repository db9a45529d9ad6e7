"""What the parsers of text logs share."""

from abc import ABC, abstractmethod
from functools import lru_cache

from emulator.bus.frames import EXTENDED
from emulator.files.can_logs.tally import HIGHEST_SHORT_ID, LogFrame, Tally

HIGHEST_ID = 0x1FFFFFFF


class LineParser(ABC):
    name: str
    lines_give_length = True

    def __init__(self, head: list[str], tally: Tally) -> None:
        """`head` is the file's first lines. They then come to `parse` like all the others."""
        self.tally = tally

    @abstractmethod
    def parse(self, line: str) -> LogFrame | None:
        """A data frame, or None for a header or another event. Else ValueError or IndexError."""


def checked_id(number: int, extended: bool) -> int:
    if not 0 <= number <= HIGHEST_ID:
        raise ValueError(number)
    return number | EXTENDED if extended or number > HIGHEST_SHORT_ID else number


@lru_cache(maxsize=4096)
def hex_id(text: str, most_short_digits: int) -> int:
    return checked_id(int(text, 16), len(text) > most_short_digits)


def spaced_payload(fields: list[str], length: int) -> bytes:
    """The first `length` fields, each one byte in hex."""
    payload = bytes.fromhex(" ".join(fields[:length]))
    if len(payload) != length:
        raise ValueError(payload)
    return payload


def decimal(text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    return float(text.replace(",", "."))
