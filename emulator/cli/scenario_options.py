"""The arguments of every command that takes a scenario."""

from typing import Annotated

import typer

ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file, or a name from `cellrig list`.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as cell.soc_pct=40. Repeatable."),
]
