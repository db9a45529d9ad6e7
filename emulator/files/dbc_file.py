"""Users' DBC files."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, cast

from emulator.errors import InputError
from emulator.files.text import read_text

if TYPE_CHECKING:
    from cantools.database.can import Database

_DEFINITION = re.compile(r"\s*(BO_|SG_)\s+(\w+)")
_ABOUT_A_SIGNAL = re.compile(r"\s*(?:VAL_|SIG_VALTYPE_)\s+(\d+)\s+(\w+).*;")
_USEFUL_ATTRIBUTE = re.compile(r'\s*BA_\w*\s+(?:BO_\s+)?"(VFrameFormat|GenMsgCycleTime|ProtocolType)".*;')


def read_dbc(path: Path) -> "Database":
    """In any usual encoding. Signals may overlap or overrun their message: check those that you use."""
    from cantools.database import load_string
    from cantools.database.errors import UnsupportedDatabaseFormatError

    text = read_text(path)
    for attempt in (text, _essentials(text)):
        try:
            database = cast("Database", load_string(attempt, database_format="dbc", strict=False))
        except UnsupportedDatabaseFormatError as error:
            problem = _problem(error.e_dbc, text)
            continue
        if database.messages:
            return database
        problem = ": it defines no messages."
    raise InputError(f"{path}{problem} Check that it is the right file, or save it again from a DBC editor.")


def _essentials(text: str) -> str:
    """Only the lines that decoding needs, each in its place: cantools refuses a file for one stale label."""
    lines, signals, message = [], set(), ""
    for line in text.split("\n"):
        if definition := _DEFINITION.match(line):
            kind, name = definition.groups()
            message = name if kind == "BO_" else message
            signals.add((message, name))
        about = _ABOUT_A_SIGNAL.match(line)
        needed = definition or _USEFUL_ATTRIBUTE.match(line) or (about and about.groups() in signals)
        lines.append(line if needed else "")
    return 'VERSION "" ' + "\n".join(lines)


def _problem(cause: Exception | None, text: str) -> str:
    if number := getattr(cause, "line", None):
        line = text.split("\n")[number - 1]
        return f":{number}: not valid DBC syntax: {line.strip()[:80]!r}."
    return f": not a valid DBC file; it fails on {str(cause)[:80]!r}."
