import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli.options import ScenarioArgument, SetOption, StrictOption
from emulator.errors import InputError

if TYPE_CHECKING:
    from emulator.studies.fleet import Fleet
    from emulator.studies.results import Results

_MOST_LINES, _MOST_RUNS_LISTED = 6, 12
_VARY_HELP = (
    "Values for a grid, as in cell.soc_pct=40,55,70; or a distribution to draw from: uniform(LOW,HIGH), "
    "normal(MEAN,SD), lognormal(MEDIAN,FACTOR) or choice(A,B,...). Repeatable."
)


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,C", help=_VARY_HELP)] = None,
    samples: Annotated[int | None, typer.Option(help="How many to draw: the size of a fleet.")] = None,
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="The study's folder.  [default: a new one in runs/]")
    ] = None,
    jobs: Annotated[int | None, typer.Option(help="Runs at a time.  [default: one for each core]")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    keep_signals: Annotated[
        bool, typer.Option("--keep-signals", help="Keep each run's whole folder, not only its summary.")
    ] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a study that is in --out.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Only carry on the study in --out; never start one.")
    ] = False,
    strict: StrictOption = False,
) -> None:
    """Run a scenario over a grid or a sample of values. The same command carries a stopped study on."""
    # Before NumPy is loaded: each worker has one core.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    from emulator.studies.design import read_design
    from emulator.studies.fleet import fleets_of, write_fleets
    from emulator.studies.folder import STUDY
    from emulator.studies.report import write_report
    from emulator.studies.sweep import run_study

    if resume and (overwrite or out is None or not (out / STUDY).is_file()):
        raise InputError("--resume needs the folder of a study as --out, and no --overwrite.")
    design = read_design(scenario, vary or (), settings or (), samples)
    with _progress_bar(len(design)) as progress:
        results = run_study(
            design,
            out,
            jobs=jobs,
            scheduler=scheduler,
            keep_signals=keep_signals,
            overwrite=overwrite,
            progress=progress,
        )
    fleets = fleets_of(results)
    write_fleets(results, fleets)
    typer.echo(f"{results.name}: {results.tally()}")
    for label, text in _lines(results, fleets):
        typer.echo(f"  {label:<10}{text}")
    for warning in results.warnings():
        typer.secho(f"  {warning}", fg="yellow")
    if not no_report:
        typer.echo(f"  {'Report':<10}{write_report(results, fleets)}")
    failed = not results.passed or (strict and bool(results.warnings()))
    raise typer.Exit(128 + results.stopped_by if results.stopped_by else int(failed))


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """It has no thread of its own, because the workers are forked while it shows."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    from emulator.cli.console import stderr_console

    console = stderr_console()
    columns = "runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        speed_estimate_period=3600,
        disable=not console.is_terminal,
    ) as bar:

        def show(finished: int) -> None:
            if not bar.tasks:
                bar.add_task("", total=total, completed=finished)
                if finished:
                    console.out(f"{finished:,} of {total:,} runs had finished before.", highlight=False)
            bar.update(bar.task_ids[0], completed=finished, refresh=True)

        yield show


def _lines(results: "Results", fleets: list["Fleet"]) -> Iterator[tuple[str, str]]:
    from emulator.report.page import number
    from emulator.results.life import life_cell
    from emulator.studies.figures import FUEL, LIFE
    from emulator.studies.fleet import with_interval
    from emulator.studies.folder import RESULTS
    from emulator.studies.ranking import study_verdicts
    from emulator.studies.results import column, life_span

    for (_, cause), numbers in list(results.causes().items())[:_MOST_LINES]:
        more = f" (and {len(numbers) - 1:,} more runs)" if len(numbers) > 1 else ""
        yield f"Run {numbers[0]}", cause + more
    if len(values := column(results.having(FUEL), FUEL)):
        yield "Fuel", f"{number(values.min())} to {number(values.max())} % saved"
    if aged := results.having(LIFE):
        span, doubt = life_span(aged)
        yield "Life", f"{span} years{doubt and '; '}{doubt}"
    if keys := [one.key for one in results.design.grid] if not results.design.samples else []:
        few = results.having(FUEL) if len(results.entries) <= _MOST_RUNS_LISTED else []
        for point, row in few:
            life = f", life {life_cell(row.figures)} years" if LIFE in row.figures else ""
            yield f"Run {point.number}", f"{point.label(keys)}: {number(row.figures[FUEL])} % saved{life}"
    verdicts = study_verdicts(results)
    yield from (("" if place else "Lives", one) for place, one in enumerate(verdicts[:_MOST_LINES]))
    if verdicts[_MOST_LINES:]:
        yield "", f"The report compares {len(verdicts) - _MOST_LINES:,} more pairs."
    for fleet in fleets[:_MOST_LINES]:
        b10, median = map(with_interval, fleet.quantiles.values())
        yield "Fleet", f"B10 {b10}, median {median} years{fleet.label and ' with '}{fleet.label}"
    if results.stopped_by:
        yield "Stopped", f"The same command with --out {results.folder} carries the study on."
    yield "Results", str(results.folder / RESULTS)
