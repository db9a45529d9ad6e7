"""cellrig export"""

from pathlib import Path
from typing import Annotated

import typer


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ends in .csv or .mf4 for signals, .asc or .blf for frames.")
    ],
) -> None:
    """Write a run's signals or CAN frames in another format."""
    from emulator.results.export import export as export_run

    exported = export_run(folder, out)
    typer.echo(f"Wrote {exported.total:,} {exported.what} to {out}")
