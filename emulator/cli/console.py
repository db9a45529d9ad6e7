"""The one console for progress bars, so that one bar can appear under another."""

from functools import cache

from rich.console import Console


@cache
def stderr_console() -> Console:
    return Console(stderr=True)
