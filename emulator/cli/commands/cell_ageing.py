"""cellrig cell fit-ageing, cellrig cell age"""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import ReadOption, table_options


def fit_ageing(
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA...", help="Tables of check-ups, or run folders with capacity tests."),
    ],
    out: Annotated[Path, typer.Option(metavar="LAW.toml", help="For ageing.preset, and for cell age.")],
    read: ReadOption = None,
) -> None:
    """Fit the ageing law to check-ups from storage, cycling or a field test."""
    from emulator.fitting.ageing.commands import fit_files

    typer.echo("\n".join(fit_files(data, out, table_options(read))))


def age(
    law: Annotated[str, typer.Argument(metavar="LAW", help="A law's file, or a preset: lfp-sony-26650.")],
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table of conditions, or a run folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Gets DATA's rows, with model_capacity.")],
    read: ReadOption = None,
) -> None:
    """Predict the capacity that is left after storage or cycling."""
    from emulator.fitting.ageing.commands import age_file

    typer.echo("\n".join(age_file(law, data, out, table_options(read))))
