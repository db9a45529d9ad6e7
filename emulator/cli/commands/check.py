import typer

from emulator.cli.options import BenchOption, ScenarioArgument, SetOption, StrictOption, chosen_bench


def check(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    bench: BenchOption = None,
    strict: StrictOption = False,
) -> None:
    """Say whether a scenario would run, without running it or opening hardware."""
    from emulator.files.toml.file import read_toml
    from emulator.results.warnings import with_count
    from emulator.scenario.check import check_run
    from emulator.scenario.scenario import read_scenario

    checked = check_run(read_scenario(scenario, settings or ()), chosen_bench(bench)).accepted()
    loaded = checked.scenario
    if loaded.file and "sweep" in read_toml(loaded.file).data:
        from emulator.studies.design import read_design

        read_design(scenario, (), settings or ()).probe()
    given, route = loaded.settings, loaded.route
    where = f"{route.name}, {route.distance_m / 1000:.1f} km" if route else f"the log {given.truck.log}"
    typer.echo(f"{loaded.name}: {with_count('valid', len(checked.warnings))}")
    typer.echo(f"  Truck   {given.truck.label()} on {'its own bus' if checked.bench.listens else where}")
    typer.echo(
        f"  Cell    {loaded.cell.name}, {loaded.cell.capacity_ah:.4g} Ah, on the tester {given.tester.preset}"
    )
    typer.echo(f"  Steps   {'; '.join(map(str, given.steps))}")
    for note in (*loaded.truck_notes, *(route.notes if route else ()), *loaded.climate.notes):
        typer.echo(f"  Note    {note}")
    for warning in checked.warnings:
        typer.secho(f"  {warning}", fg="yellow")
    raise typer.Exit(int(strict and bool(checked.warnings)))
