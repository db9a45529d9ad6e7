"""The arguments and flags that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.errors import RunWarning

if TYPE_CHECKING:
    from emulator.files.tables.table import TableOptions
    from emulator.scenario.bench import Bench


ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file, or a name from `cellrig list`.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as cell.soc_pct=40. Repeatable."),
]


BenchOption = Annotated[Path | None, typer.Option(help="A bench file: the BMU and the buses to use.")]
StrictOption = Annotated[bool, typer.Option("--strict", help="Exit with 1 if there is a warning.")]
_SOURCES = (".c", ".h", ".cpp", ".cc", ".cxx", ".hpp", ".hh")


def chosen_bench(file: Path | None) -> "Bench":
    """Warns of a firmware that was edited and not built, whose old library would pass for the new code."""
    from emulator.api import as_bench

    bench = as_bench(file)
    if library := bench.library:
        sources = [
            path for path in sorted(library.parent.iterdir()) if path.suffix in _SOURCES and path.is_file()
        ]
        if edited := [path.name for path in sources if path.stat().st_mtime > library.stat().st_mtime]:
            said = f"{library.name} is older than {', '.join(edited)}. Build it again to test that."
            typer.echo(RunWarning("stale-firmware", said), err=True)
    return bench


ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="Settle what a table leaves open: sign=charge-positive, dates=day-first, decimal=comma, "
        'sheet=NAME, or a column\'s name or unit, as in "current=I1 [mA]". Repeatable.',
    ),
]


def table_options(settings: list[str] | None) -> "TableOptions":
    from emulator.files.tables.options import FlagOptions

    return FlagOptions.parse(settings or ())


def number_option(text: str, lowest: float = 0.001, highest: float = 1e6) -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not (math.isfinite(value) and lowest <= value <= highest):
            raise typer.BadParameter(f"{value:g} must be from {lowest:g} to {highest:.10g}.")
        return value

    return typer.Option(metavar="N", help=text, callback=check)
