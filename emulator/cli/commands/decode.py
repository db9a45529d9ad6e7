"""cellrig decode"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.errors import InputError, hint

if TYPE_CHECKING:
    from vehicle_models.truck.parameters import TruckParameters


def decode(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="candump, ASC, BLF, TRC, MF4, a logger's text or a table.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.")],
    signal_map: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="For a vehicle that does not use J1939.")
    ] = None,
    truck: Annotated[
        str, typer.Option(metavar="PRESET", help="The truck by which missing signals are derived.")
    ] = "distribution-18t",
) -> None:
    """Write the truck signals that the ECU would see in a CAN log, at 10 Hz."""
    from emulator.bus.j1939.receiver import TruckReceiver
    from emulator.files.can_logs.can_log import CanLog
    from emulator.files.can_logs.decoded import truck_table
    from emulator.files.output import check_output, write_csv_chunks
    from emulator.files.signal_map import read_signal_map

    mapped = read_signal_map(signal_map) if signal_map else None
    check_output(out, [log, signal_map, mapped.dbc_path if mapped else None])
    can_log, receiver = CanLog(log), TruckReceiver(_preset(truck), mapped)
    row_count = write_csv_chunks(out, truck_table(can_log.signals(receiver)))
    typer.echo(f"Wrote {row_count:,} rows from {can_log.counts()['frames']:,} frames to {out}")
    for note in can_log.notes() + receiver.notes():
        typer.echo(f"- {note}")
    if (fuel_l := can_log.fuel_l()) is not None:
        typer.echo(f"- By its own count the truck burnt {fuel_l:,.3f} l.")
    for warning in can_log.warnings():
        typer.echo(str(warning))


def _preset(name: str) -> "TruckParameters":
    from emulator.files.toml.file import read_toml
    from vehicle_models.presets import preset_files
    from vehicle_models.truck.parameters import TruckParameters

    presets = preset_files("trucks")
    if name not in presets:
        raise InputError(f'--truck: there is no preset "{name}". {hint(name, presets)}')
    return read_toml(presets[name]).validate(TruckParameters)
