"""Users' DBC files."""

from pathlib import Path
from typing import TYPE_CHECKING, cast

from emulator.errors import InputError
from emulator.formats.text import read_text

if TYPE_CHECKING:
    from cantools.database.can import Database


def read_dbc(path: Path) -> "Database":
    """In any usual encoding. Signals may overlap or overrun their message: check those that you use."""
    from cantools.database import load_string
    from cantools.database.errors import UnsupportedDatabaseFormatError

    text = read_text(path)
    try:
        database = cast("Database", load_string(text, database_format="dbc", strict=False))
    except UnsupportedDatabaseFormatError as error:
        raise InputError(f"{path}{_problem(error.e_dbc, text)} Save it again from a DBC editor.") from None
    if not database.messages:
        raise InputError(f"{path}: this DBC file defines no messages. Check that it is the right file.")
    return database


def _problem(cause: Exception | None, text: str) -> str:
    if line := getattr(cause, "line", None):
        return f":{line}: not valid DBC syntax: {text.split(chr(10))[line - 1].strip()[:80]!r}."
    return f": not a valid DBC file; it fails on {str(cause)[:80]}."
