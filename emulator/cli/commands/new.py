import shlex
from pathlib import Path
from typing import Annotated

import typer

from emulator.errors import InputError

_TEMPLATES = Path(__file__).parent.parent / "templates"


def new(
    file: Annotated[
        Path, typer.Argument(help="The file to write. A name that ends in .py gives a strategy.")
    ] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario, or a strategy, to start from."""
    from emulator.files.output import write_text

    if not file.name:
        raise InputError(f"{file}: this is a folder. Give a file's name.")
    path = file if file.suffix else file.with_name(f"{file.name}.toml")
    if path.exists():
        raise InputError(f"{path}: this file exists already. Give another name.")
    if path.suffix.lower() == ".py":
        template, arguments = "strategy.py", ["city-delivery", "--set", f"strategy.name={path}:decide"]
    else:
        template, arguments = "scenario.toml", [str(path)]
    write_text(path, (_TEMPLATES / template).read_text(encoding="utf-8"))
    typer.echo(f"Wrote {path}. Run it with: cellrig run {shlex.join(arguments)}")
