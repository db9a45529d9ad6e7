from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli.options import SetOption, StrictOption, chosen_bench
from emulator.cli.terminal import exit_status, show_alarm
from emulator.errors import BenchError, InputError, RunWarning
from emulator.results.warnings import may_still_flow

if TYPE_CHECKING:
    from emulator.testing.suite import Outcome

_COLOURS = {"passed": "green", "skipped": "yellow"}
_NO_BENCH = RunWarning(
    "bench-not-used",
    "These tests ran on the virtual BMU, not on the one of bench.toml in this folder. Add --bench bench.toml.",
)


def test(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Files, folders or bundled names.", show_default=False),
    ] = None,
    bench: Annotated[Path | None, typer.Option(help="A bench file: the BMU to test.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML to this file.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="For the overview and the runs.  [default: a new folder in runs/]")
    ] = None,
    settings: SetOption = None,
    fail_fast: Annotated[bool, typer.Option("--fail-fast", help="Stop at the first failure.")] = False,
    update_reference: Annotated[
        bool, typer.Option("--update-reference", help="Store each run as the reference that it names.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results that are in --out.")
    ] = False,
    strict: StrictOption = False,
    long: Annotated[
        bool | None,
        typer.Option(
            "--long/--no-long",
            help="Run the long tests, or leave them out.  [default: not on an ELF or in real time]",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Run scenarios as tests; with none named, the BMU conformance suite."""
    from emulator.files.folders import claim_folder
    from emulator.files.output import check_output, keep_old
    from emulator.scenario.check import check_run
    from emulator.scenario.scenario import read_scenario
    from emulator.testing.suite import run_tests, unless_too_long
    from emulator.testing.suite_files import suite_files
    from emulator.testing.suite_results import OVERVIEW, tally, write_overview, write_suite_junit

    rig = chosen_bench(bench)
    tests = [check_run(read_scenario(file, settings or ()), rig) for file in suite_files(scenarios or ())]
    tests = [unless_too_long(one, long, "--long") for one in tests]
    if junit:
        junit.parent.mkdir(parents=True, exist_ok=True)
        check_output(
            junit, [*rig.input_files(), *(file for one in tests for file in one.scenario.input_files())]
        )
    if bench is None and Path("bench.toml").is_file():
        tests[0] = replace(tests[0], warnings=(*tests[0].warnings, _NO_BENCH))
    with claim_folder(out, "test") as out:
        if not overwrite and ((out / OVERVIEW).exists() or any(out.glob("*/run.json"))):
            raise InputError(
                f"{out}: this folder already holds results. Choose another --out, or add --overwrite."
            )
        outcomes = []
        for outcome in run_tests(
            tests, out, fail_fast=fail_fast, update_reference=update_reference, strict=strict
        ):
            outcomes.append(outcome)
            _show(outcome)
        if junit:
            write_suite_junit(junit, outcomes, rig)
        if not any(outcome.status in ("passed", "failed") for outcome in outcomes):
            keep_old(out / OVERVIEW)
        overview = write_overview(out, outcomes, rig)
    none_ran = "No test ran: " if all(outcome.status == "skipped" for outcome in outcomes) else ""
    typer.echo(f"\n{none_ran}{tally(outcomes)}, in {sum(outcome.time_s for outcome in outcomes):.1f} s")
    typer.echo(f"BMU       {rig.tester.describe(rig)}")
    typer.echo(f"Overview  {overview}")
    raise typer.Exit(_exit_status(outcomes) or int(strict and bool(none_ran)))


def _show(outcome: "Outcome") -> None:
    if may_still_flow(outcome.summary):
        show_alarm()
    status = typer.style(f"{outcome.status:<8}", fg=_COLOURS.get(outcome.status, "red"))
    if outcome.status == "skipped":
        typer.echo(f"{status} {outcome.name}: {outcome.message}")
        return
    typer.echo(f"{status} {outcome.name}")
    for line in (*outcome.brief, *outcome.warnings):
        typer.echo(f"{'':<11}{line}")


def _exit_status(outcomes: list["Outcome"]) -> int:
    if any(may_still_flow(outcome.summary) for outcome in outcomes):
        return BenchError.exit_status
    if (worst := max((exit_status(one.summary) for one in outcomes if one.summary), default=0)) > 1:
        return worst
    statuses = {outcome.status for outcome in outcomes}
    return BenchError.exit_status if statuses & {"fault", "interrupted"} else int("failed" in statuses)
