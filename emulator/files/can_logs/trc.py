"""PEAK's TRC text format, versions 1.0 to 2.1.

python-can's reader misreads version 1.2, takes a line that was cut for a shorter frame, and tells of
neither error frames nor lines that it could not read.
"""

from emulator.files.can_logs.parser import LineParser, decimal, hex_id, spaced_payload
from emulator.files.can_logs.tally import LogFrame, Tally

# PEAK's letters: Number, Offset, Type, Bus, Identifier, direction, Reserved, Length code or length, Data.
_COLUMNS = {
    "1.0": "NOIlD",
    "1.1": "NOTIlD",
    "1.2": "NOBTIlD",
    "1.3": "NOBTIRlD",
    "2.0": "NOTIdlD",
    "2.1": "NOTBIdRLD",
}
_DATA_TYPES = {"Rx", "Tx", "DT", "FD", "FB", "FE", "BI"}
_ERROR_TYPES = {"ER", "Error"}
_OTHER_TYPES = {"ST", "EC", "EV", "Warng"}
_FD_LENGTHS = {9: 12, 10: 16, 11: 20, 12: 24, 13: 32, 14: 48, 15: 64}
_STATUS_ID = "FFFFFFFF"


class TrcParser(LineParser):
    name = "TRC"

    def __init__(self, head: list[str], tally: Tally) -> None:
        super().__init__(head, tally)
        self._set_columns(_COLUMNS["1.0"])

    def parse(self, line: str) -> LogFrame | None:
        fields = line.split()
        if fields[0].startswith(";"):
            self._read_header(line)
            return None
        kind = "DT" if self._type_at is None else fields[self._type_at]
        if kind == "RR" or fields[-1] == "RTR":
            self.tally.remote_frames += 1
        elif kind in _ERROR_TYPES or "ERROR" in fields:
            self.tally.error_frames += 1
        elif kind in _DATA_TYPES:
            return None if fields[self._id_at] == _STATUS_ID else self._frame(fields, kind)
        elif kind not in _OTHER_TYPES:
            raise ValueError(kind)
        return None

    def _frame(self, fields: list[str], kind: str) -> LogFrame:
        length = int(fields[self._length_at])
        if self._length_is_code and length in _FD_LENGTHS:
            length = 8 if kind == "DT" else _FD_LENGTHS[length]
        return (
            decimal(fields[self._time_at]) / 1000,
            "1" if self._bus_at is None else fields[self._bus_at],
            hex_id(fields[self._id_at], 4),
            spaced_payload(fields[self._data_at :], length),
        )

    def _read_header(self, line: str) -> None:
        key, _, value = "".join(line.split()).partition("=")
        if key == ";$FILEVERSION" and value in _COLUMNS:
            self._set_columns(_COLUMNS[value])
        elif key == ";$COLUMNS":
            self._set_columns(value.replace(",", ""))

    def _set_columns(self, letters: str) -> None:
        self._time_at, self._id_at, self._data_at = map(letters.index, "OID")
        self._length_at = letters.index("l" if "l" in letters else "L")
        self._length_is_code = "l" not in letters
        self._type_at = letters.index("T") if "T" in letters else None
        self._bus_at = letters.index("B") if "B" in letters else None
