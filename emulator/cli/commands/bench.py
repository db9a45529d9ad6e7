from pathlib import Path
from typing import Annotated

import typer

from emulator.errors import BenchError


def check(
    file: Annotated[Path, typer.Argument(help="A bench file.")],
    scenario: Annotated[str | None, typer.Option(help="Read the truck's bus as this scenario does.")] = None,
) -> None:
    """Show what is on each bus and what is missing, without driving current."""
    from emulator.assembly import load_bench
    from emulator.bench.check import check_bench
    from emulator.scenario.scenario import read_scenario

    bench, problems = load_bench(file), 0
    if not bench.tester.abilities.real_cell:
        typer.echo(f"The BMU is simulated: {bench.tester.describe(bench)}.")
    for bus in check_bench(bench, read_scenario(scenario or {})):
        typer.echo(bus.title)
        for sender in bus.senders:
            typer.echo(f"  {sender.identifier:>8}  {sender.name:<16}{sender.per_s:7.1f} a second")
        for line in bus.facts + [f"PROBLEM: {problem}" for problem in bus.problems]:
            typer.echo(f"  {line}")
        problems += len(bus.problems)
    if problems:
        raise BenchError(f"{file}: the bench is not ready.")
    typer.echo(f"{file}: the bench is ready.")
