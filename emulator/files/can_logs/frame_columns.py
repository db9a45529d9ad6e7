"""The columns of a table of frames: their usual names, and how a row of them makes a frame."""

import math
import re
from base64 import b64decode
from collections.abc import Callable, Sequence
from contextlib import suppress

from emulator.files.can_logs.parser import HIGHEST_ID, checked_id, decimal
from emulator.files.can_logs.tally import LogFrame, Tally
from emulator.files.tables.columns import Column
from emulator.files.tables.headers import Header

Cells = dict[str, str]
"""A row, by the names in `COLUMNS`."""

_BYTES = [f"byte{number}" for number in range(9)]
_OPTIONAL = {
    "data": "data bytes, payload, bytes, data hex, CAN_DataFrame.DataBytes",
    "length": "data length, len, dlc, CAN_DataFrame.DataLength",
    "channel": "bus channel, bus, network, chn, chan, interface, CAN_DataFrame.BusChannel",
    "extended": "IDE, xtd, ext, is_extended_id, is extended, CAN_DataFrame.IDE",
    "remote": "RTR, is_remote_frame, Remote/EDL-BRS-ESI",
    "error": "er, err, is_error_frame",
    **{name: f"D{n}, B{n}, DB{n}, data{n}, data byte {n}" for n, name in enumerate(_BYTES)},
}
_IDS = "arbitration id, arb id, CAN id, identifier, frame id, message id, msg id, addr, CAN_DataFrame.ID, PT"
COLUMNS = [
    Column("time_s", ("abs time", "TimestampEpoch", "timestamps", "ts", "time offset")),
    Column("id", tuple(_IDS.split(", "))),
    *(Column(name, tuple(names.split(", ")), required=False) for name, names in _OPTIONAL.items()),
]
_YES = {"1", "t", "true", "yes", "x", "wahr"}
_NO_BYTE = {"", "-", "--"}
_BETWEEN_BYTES = re.compile(r"[\s,;:|\[\]-]+")
_GROUPED = re.compile(r"\d{1,3}([.,'])\d{3}[.,']\d")
_MOST_BYTES = 8


def has_frames(header: Header) -> bool:
    return header.merit[0] and not header.matches.keys().isdisjoint(["data", *_BYTES])


class RowReader:
    """Learns from a sample of the rows how identifiers and bytes are written."""

    def __init__(self, header: Header, sample: Sequence[Cells], tally: Tally) -> None:
        self._tally = tally
        self._bytes = [name for name in _BYTES if name in header.matches]
        self._lengths: set[tuple[int, int]] = set()
        self._thousands_mark = _thousands_mark([cells["time_s"] for cells in sample])
        self._id_base = _stated_base(header, "id") or _id_base([cells["id"] for cells in sample])
        stated = _stated_base(header, self._bytes[0] if self._bytes else "data")
        ways = {16: [_from_hex], 10: [_from_decimal]}.get(stated, [_from_hex, _from_decimal, _from_base64])
        self._decode = max(ways, key=lambda way: self._count_readable(way, sample))
        if self._id_base == 10:
            tally.remarks.append("The table's identifiers were read as decimal numbers.")

    def frame(self, cells: Cells, may_be_cut: bool) -> LogFrame | None:
        """A data frame, or None for another kind. Else ValueError."""
        time = decimal(cells["time_s"].replace(self._thousands_mark, ""))
        if not math.isfinite(time):
            raise ValueError(time)
        if cells.get("error", "").lower() in _YES:
            self._tally.error_frames += 1
            return None
        if cells.get("remote", "").lower() in _YES:
            self._tally.remote_frames += 1
            return None
        id_text = cells["id"].lower()
        extended = id_text.endswith("x") or cells.get("extended", "").lower() in _YES
        number = int(id_text.lstrip("$").rstrip("xh"), self._id_base)
        can_id = checked_id(number & ~(1 << 31), extended or number >> 31 == 1)
        payload = self._payload(self._decode, cells)
        if may_be_cut:
            self._refuse_if_cut(cells, can_id, payload)
        elif len(payload) < _MOST_BYTES and len(self._lengths) < 10_000:
            self._lengths.add((can_id, len(payload)))
        return time, cells.get("channel", "1"), can_id, payload

    def _refuse_if_cut(self, cells: Cells, can_id: int, payload: bytes) -> None:
        words = _BETWEEN_BYTES.split(self._data(cells).strip())
        half_a_byte = self._decode is _from_hex and len(words[-1].removeprefix("0x")) % 2
        is_whole = (
            cells.get("length") or len(payload) >= _MOST_BYTES or (can_id, len(payload)) in self._lengths
        )
        if half_a_byte or not is_whole:
            raise ValueError(cells)

    def _data(self, cells: Cells) -> str:
        if not self._bytes:
            return cells["data"]
        texts = [cells[name] for name in self._bytes]
        while texts and texts[-1] in _NO_BYTE:
            texts.pop()
        # A hole among the bytes must not move those after it.
        return " ".join("?" if text in _NO_BYTE else text for text in texts) + " "

    def _payload(self, decode: Callable[[str], bytes], cells: Cells) -> bytes:
        payload = decode(self._data(cells))
        if not (stated := cells.get("length")):
            return payload
        length = int(stated, 16 if stated.isalpha() else 10)
        if len(payload) < min(length, _MOST_BYTES) or length < 0:
            raise ValueError(payload)
        return payload[:length] if length <= _MOST_BYTES else payload

    def _count_readable(self, decode: Callable[[str], bytes], sample: Sequence[Cells]) -> int:
        count = 0
        for cells in sample:
            with suppress(ValueError):
                length = len(self._payload(decode, cells))
                # Hex digits are valid base64 too, so only the stated length can speak for that.
                count += decode is not _from_base64 or (
                    bool(cells.get("length")) and length == len(decode(self._data(cells)))
                )
        return count


def _thousands_mark(times: list[str]) -> str:
    """A point or a comma is one only where a second mark follows it."""
    return next((found[1] for time in times if (found := _GROUPED.match(time))), " ")


def _stated_base(header: Header, name: str) -> int:
    return {"hex": 16, "dec": 10}.get(header.matches[name][0].unit.lower()[:3], 0)


def _id_base(texts: list[str]) -> int:
    """Hex, unless all are plain numbers and one is too large for that."""
    texts = [text for text in texts if re.fullmatch(r"(0x|\$)?[0-9a-f]{1,10}[xh]?", text.lower())]
    plain = all(text.isdecimal() for text in texts)
    return (
        10 if plain and any(int(text, 16) > HIGHEST_ID or _is_short_decimal(text) for text in texts) else 16
    )


def _is_short_decimal(text: str) -> bool:
    """In hex it would be beyond the 11 bits that it fits in decimal."""
    return text[0] != "0" and 800 <= int(text) <= 0x7FF


def _from_hex(text: str) -> bytes:
    words = _BETWEEN_BYTES.split(text.lower().replace("0x", ""))
    if len(words) == 1:
        return bytes.fromhex(text.lower().removeprefix("0x"))
    # A spreadsheet drops a byte's leading zero.
    return bytes.fromhex(" ".join(word.zfill(2) for word in words if word))


def _from_decimal(text: str) -> bytes:
    words = _BETWEEN_BYTES.split(text)
    if len(words) == 1 and len(text) > 3:
        raise ValueError(text)
    return bytes(int(word) for word in words if word)


def _from_base64(text: str) -> bytes:
    return b64decode(text, validate=True)
