"""Paths as users write them."""

import errno
from contextlib import suppress
from pathlib import Path

from emulator.errors import InputError


def user_path(name: str | Path, folder: Path = Path()) -> Path:
    """From `folder`, or from a home folder after "~"."""
    path = folder / name
    # "~old.csv" names no user. POSIX raises for that, and Windows makes up a home folder.
    with suppress(RuntimeError):
        if str(name).startswith("~") and Path(Path(name).parts[0]).expanduser().is_dir():
            path = Path(name).expanduser()
    refuse_loop(path)
    return path


def refuse_loop(path: Path) -> None:
    try:
        path.stat()
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.ELOOP:
            raise InputError(f"{path}: this link leads back to itself. Mend it, or name another.") from None
