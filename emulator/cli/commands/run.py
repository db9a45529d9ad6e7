import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import BenchOption, ScenarioArgument, SetOption, StrictOption, chosen_bench
from emulator.cli.terminal import exit_status, progress_bar, show_result


def run(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(help="The run folder.  [default: a new one in runs/]")] = None,
    settings: SetOption = None,
    bench: BenchOption = None,
    frames: Annotated[
        bool, typer.Option("--frames", help="Exchange real frames, and write frames.log.")
    ] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is in --out.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on the run in --out, or in the folder given as SCENARIO.")
    ] = False,
    uncompiled: Annotated[
        bool, typer.Option("--uncompiled", help="Run the strategy as Python, for a debugger.")
    ] = False,
    update_reference: Annotated[
        bool,
        typer.Option("--update-reference", help="Store this run as the reference that [[expect]] names."),
    ] = False,
    strict: StrictOption = False,
) -> None:
    """Run a scenario and write its run folder."""
    with _without_collecting():
        from emulator.analysis.summary import update_references
        from emulator.api import finish, simulate
        from emulator.bench.snapshots import run_snapshot
        from emulator.cli.live_view import live_view
        from emulator.scenario.check import check_run
        from emulator.scenario.scenario import read_scenario
        from emulator.world.stepping.pace import compile_tick_ahead

    loaded = read_scenario(
        scenario, [*(settings or ()), *(["strategy.compiled=false"] if uncompiled else [])]
    )
    compile_tick_ahead()
    checked = check_run(loaded, chosen_bench(bench), update_reference).accepted()
    for warning in checked.warnings if checked.bench.real_time else ():  # hours may pass until the summary
        typer.secho(str(warning), fg="yellow", err=True)
    view = live_view(run_snapshot) if checked.bench.real_time else progress_bar()
    with (
        view if loaded.settings.strategy.compiled else nullcontext() as watcher
    ):  # a debugger needs the terminal
        folder = simulate(checked, out, frames=frames, overwrite=overwrite, resume=resume, watcher=watcher)
    if update_reference:
        update_references(folder)
    result = finish(folder, report=not no_report)
    show_result(result)
    raise typer.Exit(exit_status(result.summary, strict))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Imports make a great many objects that stay, so looking among them for garbage is time lost."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
