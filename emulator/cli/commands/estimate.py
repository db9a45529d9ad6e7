"""`cellrig estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import ReadOption, table_options


def estimate(
    data: Annotated[Path, typer.Argument(help="A table with time_s, current_a and voltage_v.")],
    cell: Annotated[str, typer.Option(help="A cell preset or a cell file.")],
    soc_pct: Annotated[float, typer.Option(help="The charge that the estimate starts from.")],
    out: Annotated[Path, typer.Option(help="The .csv file to write, one row per row of DATA.")],
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="coulomb, ocv-calibrated, kalman or improved-coulomb; for lead-acid also adaptive, sensor-1 or "
            "sensor-2; or your own, as file.py:name.",
        ),
    ] = "kalman",
    temperature_c: Annotated[
        float | None, typer.Option(help="The cell's temperature, in place of any in DATA.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of a scenario's [estimator] table, as in kalman.zero_at_rest=false. Repeatable.",
        ),
    ] = None,
    read: ReadOption = None,
) -> None:
    """Run a state-of-charge estimator over a measurement."""
    from emulator.analysis.estimate_file import estimate_file, read_settings

    settings = read_settings(method, soc_pct, overrides or [])
    report = estimate_file(data, cell, settings, out, temperature_c, table_options(read))
    for note in (*report.notes, *map(str, report.warnings)):
        typer.echo(note, err=True)
    typer.echo(report.summary)
