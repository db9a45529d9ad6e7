"""Which release this is."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def own_version() -> str:
    try:
        return version("cellrig")
    except PackageNotFoundError:
        return "unknown"
