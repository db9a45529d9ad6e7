from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.terminal import show_result


def report(folder: Annotated[Path, typer.Argument(help="A run folder.")]) -> None:
    """Rebuild a run's summary, signals and report, also after a crash."""
    from emulator.api import finish

    show_result(finish(folder))
