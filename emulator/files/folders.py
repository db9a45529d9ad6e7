"""Output folders: one writer at a time, and moving or deleting just the files that are named."""

import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from emulator.errors import InputError
from emulator.files.output import keep_old, patiently, remove

_LOCK = ".cellrig-lock"


@contextmanager
def claim_folder(out: Path | None, name: str = "") -> Iterator[Path]:
    """Make and lock `out`, or else a new runs/NAME. A folder that it made goes again if it stays empty."""
    wanted = out or Path("runs", folder_name(name) or "run")
    if wanted.exists() and not wanted.is_dir() and out:
        raise InputError(f"{out}: this is a file, and the results need a folder. Choose another --out.")
    made = [parent for parent in wanted.parents if not parent.exists()]
    folder = out or new_folder(wanted)
    made[:0] = [] if out and out.exists() else [folder]
    try:
        with _locked(folder):
            yield folder
    finally:
        _remove_if_empty(made)


def folder_name(title: str) -> str:
    """Keep what is safe in a folder's name, which may be nothing."""
    return re.sub(r"[^\w-]+", "-", title).strip("-")[:60]


def new_folder(wanted: Path) -> Path:
    """Make the first of NAME, NAME-2, NAME-3, ... that is free. No two processes get the same."""
    for number in itertools.count(1):
        folder = wanted.with_name(f"{wanted.name}-{number}") if number > 1 else wanted
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


def numbered_folders(first: Path) -> list[Path]:
    """List those that `new_folder` has made of this name, by their number."""
    pattern = re.compile(rf"{re.escape(first.name)}(-\d+)?")
    found = [path for path in first.parent.glob(f"{first.name}*") if pattern.fullmatch(path.name)]
    return sorted(filter(Path.is_dir, found), key=lambda path: (len(path.name), path.name))


def is_empty(folder: Path) -> bool:
    return not folder.exists() or all(path.name == _LOCK for path in folder.iterdir())


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _LOCK)


def remove_files(folder: Path, files: Iterable[Path]) -> None:
    """Delete files below a folder, and the subfolders that this leaves empty."""
    for path in list(files):
        remove(path)
        _remove_if_empty(folder / parent for parent in path.relative_to(folder).parents[:-1])


def move_files(folder: Path, files: Iterable[Path], to: Path, undo: ExitStack) -> None:
    """Move files to the same places in another folder. One that is in the way is kept, by `keep_old`."""
    for path in list(files):
        place = path.relative_to(folder)
        keep_old(to / place)
        _move(path, to / place)
        undo.callback(_move, to / place, path)
        _remove_if_empty(folder / parent for parent in place.parents[:-1])


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    patiently(partial(path.replace, target))


def _remove_if_empty(innermost_first: Iterable[Path]) -> None:
    with suppress(OSError):
        for folder in innermost_first:
            folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lets go of the lock when the process dies, so the file of a killed run locks nothing."""
    path = folder / _LOCK
    folder.mkdir(parents=True, exist_ok=True)
    if (file := _open_alone(path)) is None:
        raise InputError(f"{folder}: a run is writing here now. Stop it, or choose another --out.")
    with file:
        try:
            yield
        finally:
            if sys.platform == "win32":
                file.close()
            with suppress(OSError):
                path.unlink()


def _open_alone(path: Path) -> BinaryIO | None:
    """Open a file, unless another holder has it."""
    if sys.platform == "win32":  # where a file that is open cannot be deleted
        with suppress(OSError):
            path.unlink()
        with suppress(FileExistsError):
            return path.open("xb")
        return None
    import fcntl

    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Its last holder may have deleted the file between our opening and our locking it.
        is_ours = os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (BlockingIOError, FileNotFoundError):
        is_ours = False
    except OSError:
        is_ours = True  # some network drives have no locks
    if not is_ours:
        file.close()
    return file if is_ours else None
