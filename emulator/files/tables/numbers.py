"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from emulator.errors import hint
from emulator.files import limits
from emulator.files.tables.columns import Column
from emulator.files.tables.units import Unit

Floats = NDArray[np.float64]

BLANKS = frozenset(("", "-", "--", "–", "—", "nan", "-nan", "nat", "na", "n/a", "#n/a", "null", "none"))
OTHER_MARK = {".": ",", ",": "."}
_LONGEST_NUMBER = 100
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)\s*(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*)(?P<power>[eE][+-]?\d+)?"
    r"(?P<minus>-?)\s*(?P<unit>[^\d\s.,+-].*)?"
)
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009", "--   ", "\u200b\u200e\u200f")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in OTHER_MARK}
# In lines of cells, one whose point cannot be a thousands mark.
_SURE_POINT = re.compile(r"\n(?![ \t]*[+-]?[1-9]\d{0,2}\.\d{3}[ \t]*\n)[^\n.]*\.")


class CellError(Exception):
    """What is wrong with a cell. `row` counts data rows from the start of the table."""

    def __init__(self, row: int, problem: str) -> None:
        self.row = row
        self.problem = problem


def quoted(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text.strip()[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


class NumberCells:
    """Reads one column, block by block.

    "1,234" is read as 1.234 and noted as doubtful, since what settles it may come at the end of the file.
    """

    def __init__(self, column: Column) -> None:
        self.column = column
        self.count = 0
        self.blocks: list[Floats] = []
        self.decimal_marks: set[str] = set()
        self.doubtful_rows: dict[str, list[int]] = {}
        self.first_doubt: dict[str, str] = {}
        self.largest_whole = -1.0  # of the cells with no mark; negative until there is one
        self.unit = ""  # written in the cells themselves
        self._unit: Unit | None = None

    def add(self, cells: Sequence[str] | Floats) -> None:
        if self.column.parse:
            known = {cell: self.column.parse(str(cell).strip()) for cell in set(cells)}
            values = np.array([known.get(cell, math.nan) for cell in cells], float)
        elif isinstance(cells, np.ndarray):
            values = cells
        elif (plain := self._plain(cells)) is not None:
            values = plain
        else:
            values = np.array([self._one(cell, row) for row, cell in enumerate(cells, self.count)], float)
        if (huge := np.flatnonzero(np.abs(values) > limits.MAX_MAGNITUDE)).size:
            problem = f"{quoted(str(cells[huge[0]]))} is an overflow, not a reading. Mend or remove the row."
            raise CellError(self.count + int(huge[0]), problem)
        self.blocks.append(values)
        self.count += len(values)

    def _plain(self, cells: Sequence[str]) -> Floats | None:
        """All at once, if every cell is a bare number and the block leaves no doubt."""
        text = "\n".join(cells)
        mark = "," if "," in text else "."
        if "_" in text or OTHER_MARK[mark] in text:
            return None
        if mark == ",":
            text = text.replace(",", ".")
        has_mark = "." in text
        if has_mark and mark not in self.decimal_marks and not _SURE_POINT.search(f"\n{text}\n"):
            return None
        pointed = text.split("\n") if mark == "," else cells
        try:
            values = np.array([cell or "nan" for cell in pointed] if "" in pointed else pointed, float)
        except ValueError:
            return None
        if len(values) != len(cells):
            return None
        if has_mark:
            self.decimal_marks.add(mark)
        else:
            self.largest_whole = float(np.fmax.reduce(np.abs(values), initial=self.largest_whole))
        return values

    def _one(self, cell: str, row: int) -> float:
        text = cell.strip()
        if not text.isascii():
            text = text.translate(_TYPOGRAPHY).translate(_FULL_WIDTH).strip()
        text = text.removeprefix("=").strip("\"'")  # how spreadsheets keep a number as text
        if (word := text.lower()) in self.column.words:
            return self.column.words[word]
        if word in BLANKS:
            return math.nan
        if text.startswith("(") and text.endswith(")"):
            text = f"-{text[1:-1]}"
        parts = _NUMBER.fullmatch(text) if len(text) < _LONGEST_NUMBER else None
        digits = self._digits(parts["digits"], bool(parts["power"]), row) if parts else None
        if parts is None or digits is None or (parts["sign"] and parts["minus"]):
            advice = hint(text[:40], self.column.words) if self.column.words else "Mend or remove the row."
            raise CellError(row, f"{quoted(cell)} is not a number. {advice}")
        if parts["unit"] and parts["unit"] != self.unit:
            self._take_unit(parts["unit"], cell, row)
        return float(f"{parts['sign']}{parts['minus']}{digits}{parts['power'] or ''}")

    def _digits(self, written: str, has_power: bool, row: int) -> str | None:
        """The digits with a point as their only mark, or None if the marks make no sense."""
        digits = written.replace(" ", "").replace("'", "").replace("’", "")
        last = max(digits.rfind("."), digits.rfind(","))
        if last < 0:
            self.largest_whole = max(self.largest_whole, float(digits))
            return digits
        mark, whole, fraction = digits[last], digits[:last], digits[last + 1 :]
        if not has_power and digits == written and _GROUPED[mark].fullmatch(digits):
            if mark in whole:
                self.decimal_marks.add(OTHER_MARK[mark])
                return digits.replace(mark, "")
            self.doubtful_rows.setdefault(mark, []).append(row)
            self.first_doubt.setdefault(mark, written)
        elif not whole or whole.isdecimal() or _GROUPED[OTHER_MARK[mark]].fullmatch(whole):
            self.decimal_marks.add(mark)
        else:
            return None
        return f"{whole.replace(OTHER_MARK[mark], '')}.{fraction}"

    def _take_unit(self, text: str, cell: str, row: int) -> None:
        unit = self.column.quantity.unit(text)
        if unit is None:
            raise CellError(row, f"{quoted(cell)} is not a number. Mend or remove the row.")
        if self._unit not in (None, unit):
            raise CellError(row, f"{quoted(cell)} follows values in {self.unit}. Use one unit in a column.")
        self.unit, self._unit = text, unit

    def is_decimal(self, mark: str, file_marks: set[str], has_semicolons: bool) -> bool | None:
        """Whether the mark in doubtful cells is the decimal mark, or None if the file does not show."""
        if len(self.decimal_marks) == 1:
            return mark in self.decimal_marks
        if file_marks == {mark}:
            return True
        if len(file_marks) == 1:
            return False if self.largest_whole >= 0 else None
        if file_marks or len(self.doubtful_rows) > 1:
            return None
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        if has_semicolons:
            return None if self.largest_whole > 0 else True
        return True if mark == "." else None
