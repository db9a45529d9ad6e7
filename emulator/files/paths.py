"""Paths as users write them."""

import errno
from pathlib import Path

from emulator.errors import InputError


def user_path(name: str | Path, folder: Path = Path()) -> Path:
    """From `folder`, or from a home folder after "~"."""
    try:
        path = folder / Path(name).expanduser()
    except RuntimeError:  # "~old.csv" names no user
        path = folder / name
    refuse_loop(path)
    return path


def refuse_loop(path: Path) -> None:
    try:
        path.stat()
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.ELOOP:
            raise InputError(f"{path}: this link leads back to itself. Mend it, or name another.") from None
