from pathlib import Path
from typing import Annotated

import typer

from emulator.errors import InputError

_TEMPLATES = Path(__file__).parent.parent / "templates"


def register(app: typer.Typer) -> None:
    app.command()(new)


def new(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to start from."""
    from emulator.formats.output import write_text

    path = file if file.suffix else file.with_name(f"{file.name}.toml")
    if path.exists():
        raise InputError(f"{path}: this file exists already. Give another name.")
    write_text(path, (_TEMPLATES / "scenario.toml").read_text(encoding="utf-8"))
    typer.echo(f"Wrote {path}. Run it with: cellrig run {path}")
