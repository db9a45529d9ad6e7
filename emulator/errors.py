"""The errors that reach a user as one message and an exit status."""

import difflib
from collections.abc import Iterable


class CellrigError(Exception):
    exit_status = 1


class InputError(CellrigError):
    """Bad input. The message names the file, the place, the cause and the fix."""

    exit_status = 2


class BenchError(CellrigError):
    """The bench failed, or a safety limit stopped it."""

    exit_status = 3


def hint(wrong: str, valid: Iterable[str]) -> str:
    """The nearest valid name as a question, or else all of them."""
    names = list(valid)
    typed = wrong.lower()
    longer = [name for name in names if typed and name.lower().startswith(typed)]
    close = longer if len(longer) == 1 else difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(names)}."
