"""cellrig calibrate"""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import ReadOption, table_options


def calibrate(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table with reading and reference columns.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    read: ReadOption = None,
) -> None:
    """Find a sensor's gain and offset against a reference, with their errors."""
    import dataclasses
    import json

    from emulator.files.tables.table import read_table
    from emulator.fitting import sensor_calibration as calibration

    table = read_table(data, calibration.COLUMNS, table_options(read))
    for note in table.notes:
        typer.echo(f"{data}: {note}", err=True)
    line = calibration.calibrate(table["reading"], table["reference"], str(data))
    typer.echo(json.dumps(dataclasses.asdict(line), indent=2) if as_json else calibration.describe(line))
