"""Paths as users write them."""

from pathlib import Path


def user_path(name: str | Path, folder: Path = Path()) -> Path:
    """From `folder`, or from a home folder after "~"."""
    try:
        return folder / Path(name).expanduser()
    except RuntimeError:  # "~old.csv" names no user
        return folder / name
