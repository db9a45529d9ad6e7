"""What reaches a user as one message: errors with their exit status, and warnings."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class CellrigError(Exception):
    exit_status = 1


class InputError(CellrigError):
    """Raised for a file, a key or an option that cannot be used, before anything is run.

    Its message names the file, the place, the cause and the fix. The command exits with status 2.
    """

    exit_status = 2


class BenchError(CellrigError):
    """Raised when a bus or the firmware's process cannot be opened, or the disk is full.

    A safety stop is not raised: it is a result's status. The command exits with status 3 for both.
    """

    exit_status = 3


class RunWarning(NamedTuple):
    """Something that the reader of a result should doubt, and what to do about it."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"Warning [{self.code}]: {self.message}"


def hint(wrong: str, valid: Iterable[str]) -> str:
    """The nearest valid name as a question, or else all of them."""
    names = list(valid)
    typed = wrong.lower()
    longer = [name for name in names if typed and name.lower().startswith(typed)]
    close = longer if len(longer) == 1 else difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    by_lower = {name.lower(): name for name in names}
    close = close or [by_lower[name] for name in difflib.get_close_matches(typed, by_lower, n=1, cutoff=0.8)]
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(names)}."
