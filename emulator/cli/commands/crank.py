"""cellrig crank"""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import ReadOption, number_option, table_options
from emulator.errors import InputError


def crank(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A record of time, current and voltage.")],
    ocv_v: Annotated[
        float | None,
        number_option("The resting voltage before the first crank, and before any logged without a rest."),
    ] = None,
    temperature_c: Annotated[
        float | None, number_option("The battery's, in place of the record's.", -60, 100)
    ] = None,
    capacity_ah: Annotated[
        float | None, number_option("The battery's capacity, for the starts left.")
    ] = None,
    full_a_per_v: Annotated[
        float | None,
        number_option("The load line of such a battery when full at 25 °C, for the SOC under load."),
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option("--cell", metavar="CELL", help="A preset or cell file that stands in for those two."),
    ] = None,
    new_loss_v: Annotated[
        float | None, number_option("The voltage loss at 100 % SOH; 0.5 for each 12 V.", 0)
    ] = None,
    limit_loss_v: Annotated[
        float | None, number_option("The voltage loss at 0 % SOH; 1.5 for each 12 V.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    read: ReadOption = None,
) -> None:
    """Find each crank in a record, and tell the battery's health and charge from it."""
    import json

    from emulator.analysis.cranking.diagnosis import Known, diagnose, doubts_of
    from emulator.analysis.cranking.outcome import ENGINE_SPEED
    from emulator.analysis.cranking.summary import as_data, as_text
    from emulator.files.cell_file import read_cell
    from emulator.files.tables.measurement import read_measurement, refuse_reversed_current

    options, battery = table_options(read), None if cell is None else read_cell(cell, Path())
    if battery and battery.is_circuit:
        raise InputError(f"--cell {cell}: this method is for lead-acid batteries. Name one, or leave it out.")
    record = read_measurement(data, options, [ENGINE_SPEED], check_temperatures=False)
    for note in record.notes:
        typer.echo(f"{data}: {note}", err=True)
    refuse_reversed_current(record, options)
    known = Known(ocv_v, temperature_c, capacity_ah, full_a_per_v, battery, new_loss_v, limit_loss_v)
    cranks = diagnose(record, known)
    warnings = [*record.warnings, *doubts_of(cranks)]
    typer.echo(json.dumps(as_data(cranks, warnings), indent=2) if as_json else as_text(cranks))
    for warning in warnings:
        typer.echo(str(warning), err=as_json)
