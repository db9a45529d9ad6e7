"""The `--bench` of the commands that run scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from emulator.formats.bench import Bench


def chosen_bench(file: Path | None) -> "Bench":
    """Warns of a firmware that was edited and not built, whose old library would pass for the new code."""
    from emulator.formats.bench import Bench, read_bench

    bench = read_bench(file) if file else Bench()
    if library := bench.library:
        sources = [path for path in sorted(library.parent.glob("*.[ch]")) if path.is_file()]
        if edited := [path.name for path in sources if path.stat().st_mtime > library.stat().st_mtime]:
            typer.echo(
                f"{library.name} is older than {', '.join(edited)}. Build it again to test that.", err=True
            )
    return bench
