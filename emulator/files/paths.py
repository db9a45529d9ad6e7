"""Paths as users write them."""

import errno
from contextlib import suppress
from pathlib import Path

from emulator.errors import InputError, hint
from vehicle_models.presets import preset_files


def user_path(name: str | Path, folder: Path = Path()) -> Path:
    """From `folder`, or from a home folder after "~"."""
    path = folder / with_home(name)
    refuse_loop(path)
    return path


def with_home(name: str | Path) -> Path:
    """Put the home folder in place of a leading "~"."""
    # "~old.csv" names no user. POSIX raises for that, and Windows makes up a home folder.
    with suppress(RuntimeError):
        if str(name).startswith("~") and Path(Path(name).parts[0]).expanduser().is_dir():
            return Path(name).expanduser()
    return Path(name)


def preset_or_file(name_or_path: str, folder: Path, kind: str, noun: str) -> Path:
    """Give the file of a bundled preset of that kind, or the file at a path that may be relative to `folder`."""
    presets = preset_files(kind)
    if name_or_path in presets:
        return presets[name_or_path]
    path = user_path(name_or_path, folder)
    if path.is_file():
        return path
    if path.suffix.lower() == ".toml" or len(Path(name_or_path).parts) > 1:
        raise InputError(f"{path}: there is no such {noun} file. Check the path, or name a preset.")
    raise InputError(f'There is no {noun} preset or file "{name_or_path}". {hint(name_or_path, presets)}')


def refuse_loop(path: Path) -> None:
    try:
        path.stat()
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.ELOOP:
            raise InputError(f"{path}: this link leads back to itself. Mend it, or name another.") from None
