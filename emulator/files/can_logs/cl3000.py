"""The text format of CSS Electronics' CL1000, CL2000 and CL3000 loggers."""

import re
from datetime import date
from functools import lru_cache
from string import hexdigits

from emulator.files.can_logs.parser import LineParser, checked_id
from emulator.files.can_logs.tally import LogFrame, Tally
from vehicle_models.units import S_PER_DAY

_COLUMN_LINE = re.compile(r"(?=.*\bTimestamp\b)[ ;,\t]*[a-z]+ *([^\w ])", re.IGNORECASE)
_START = re.compile(r"# Time: (\d{4})(\d\d)")
_OWN_REMARK = re.compile(r'"?# (Logger type|Time format|Time: \d{8}T)')
_OWN_STAMP = re.compile(r"\dT\d\d\W?\d\d\W?\d\d\W?\d{3}(?![\dZ+])")
_TIME_OF_DAY = re.compile(r"\W*(\d{9}|\d\d:\d\d:\d\d\W\d{3})\W+[0189]\W")
_COLUMNS = {"timestamp", "lost", "type", "id", "length", "data"}
_NOT_DIGITS = re.compile(r"\D")
_EXTENDED_TYPES = {"1", "9"}


class Cl3000Parser(LineParser):
    name = "CL3000"
    lines_give_length = False

    def __init__(self, head: list[str], tally: Tally) -> None:
        super().__init__(head, tally)
        self._is_own, self._year_month = _is_from_the_logger(head), (2000, 1)
        self._set_columns("Timestamp;Type;ID;Data", ";")

    def parse(self, line: str) -> LogFrame | None:
        if not self._is_own:
            raise ValueError(line)
        line = line.replace('"', "")
        if line.lstrip(" " + self._separator)[0] not in hexdigits or "imestamp" in line.lower():
            self._read_header(line)
            return None
        fields = line.split(self._separator)
        extended = self._type_at is not None and fields[self._type_at].strip() in _EXTENDED_TYPES
        can_id = checked_id(int(fields[self._id_at], 16), extended)
        payload = bytes.fromhex(fields[self._data_at])
        stamp = fields[self._time_at].strip()
        return _whole_seconds(stamp[:-3], *self._year_month) + int(stamp[-3:]) / 1000, "1", can_id, payload

    def _read_header(self, line: str) -> None:
        if match := _COLUMN_LINE.match(line):
            self._set_columns(line, match[1])
        elif match := _START.match(line):
            self._year_month = int(match[1]), int(match[2])
        elif not line.startswith("#"):
            raise ValueError(line)

    def _set_columns(self, line: str, separator: str) -> None:
        names = [name.strip().lower() for name in line.split(separator)]
        self._time_at, self._id_at, self._data_at = map(names.index, ["timestamp", "id", "data"])
        self._type_at = names.index("type") if "type" in names else None
        self._separator = separator


def _is_from_the_logger(head: list[str]) -> bool:
    """Other tables have a timestamp, an ID and data too, but their times mean something else."""
    if any(map(_OWN_REMARK.match, head)):
        return True
    names = next(
        (set(re.findall(r"\w+", line.lower())) for line in head if _COLUMN_LINE.match(line.replace('"', ""))),
        None,
    )
    if names is None:
        return any(re.match(r"[\d/:.T-]{9,};[0189];", line) for line in head)
    has_stamps = any(
        _OWN_STAMP.search(line) or ("type" in names and _TIME_OF_DAY.match(line)) for line in head
    )
    return names <= _COLUMNS and has_stamps


@lru_cache(maxsize=4)
def _whole_seconds(stamp: str, start_year: int, start_month: int) -> float:
    """A stamp is the end of YYYYMMDDhhmmss, as long as the logger was told, with any separators."""
    digits = _NOT_DIGITS.sub("", stamp)
    full = f"{start_year:04}{start_month:02}01000000"[: max(14 - len(digits), 0)] + digits
    month, day, hour, minute, second = (int(full[at : at + 2]) for at in range(4, 14, 2))
    days = (date(int(full[:4]), month, 1) - date(2000, 1, 1)).days + day
    return days * S_PER_DAY + (hour * 60 + minute) * 60 + second
