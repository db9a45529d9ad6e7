"""The `--bench` of the commands that run scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.errors import RunWarning

if TYPE_CHECKING:
    from emulator.scenario.bench import Bench

BenchOption = Annotated[Path | None, typer.Option(help="A bench file: the BMU and the buses to use.")]


def chosen_bench(file: Path | None) -> "Bench":
    """Warns of a firmware that was edited and not built, whose old library would pass for the new code."""
    from emulator.api import as_bench

    bench = as_bench(file)
    if library := bench.library:
        sources = [path for path in sorted(library.parent.glob("*.[ch]")) if path.is_file()]
        if edited := [path.name for path in sources if path.stat().st_mtime > library.stat().st_mtime]:
            said = f"{library.name} is older than {', '.join(edited)}. Build it again to test that."
            typer.echo(RunWarning("stale-firmware", said), err=True)
    return bench
