"""cellrig cell simulate, cellrig cell fit"""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.commands.cell_ageing import age as age
from emulator.cli.commands.cell_ageing import fit_ageing as fit_ageing
from emulator.cli.options import ReadOption, table_options


def simulate(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="A preset's name or a cell file.")],
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A measurement file or a run folder.")],
    soc_pct: Annotated[float, typer.Option(metavar="N", help="The SOC at the first row.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Gets one row for each row of DATA.")],
    temperature_c: Annotated[
        float | None, typer.Option(metavar="T", help="The air's temperature, if DATA has no ambient_c.")
    ] = None,
    read: ReadOption = None,
) -> None:
    """Replay a measured current through a cell model."""
    from emulator.fitting.simulate import simulate_file

    for sentence in simulate_file(cell, data, soc_pct, temperature_c, out, table_options(read)):
        typer.echo(sentence)


def fit(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="Measurement files or run folders.")],
    out: Annotated[Path, typer.Option(metavar="CELL.toml", help="The report goes beside it, as CELL.html.")],
    chemistry: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="lfp, nmc, nca, lto, lead-acid, or generic for any other lithium cell."
        ),
    ] = "lfp",
    temperature_c: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FILE=]T",
            help="The air's temperature for files with no ambient_c, or for one of them. Repeatable.",
        ),
    ] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="N", help="The capacity, for tests too short to show it.")
    ] = None,
    read: ReadOption = None,
) -> None:
    """Fit a cell file to slow curves, pulses or drive cycles."""
    from rich.text import Text

    from emulator.cli.console import stderr_console
    from emulator.fitting.fit import FitRequest, fit_files
    from emulator.report.fit_page import summary_lines, write_fit_report

    request = FitRequest(data, out, chemistry, temperature_c or [], capacity_ah, table_options(read))
    console = stderr_console()
    with console.status("Reading") as status:

        def show(stage: str) -> None:
            if console.is_terminal:
                status.update(Text(stage))
            else:
                typer.echo(stage, err=True)

        outcome = fit_files(request, show)
        show("writing the report")
        write_fit_report(request.report, outcome)
    typer.echo("\n".join([*summary_lines(outcome), f"\nWrote {out} and {request.report}"]))
    if outcome.kept:
        typer.echo(f"The old {out.name} is kept as {outcome.kept}. Copy any [limits] of your own from it.")
