import typer

from emulator.cli.scenario_options import ScenarioArgument, SetOption


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(scenario: ScenarioArgument, settings: SetOption = None) -> None:
    """Validate a scenario and the files that it names, without running it."""
    from emulator.formats.scenario import read_scenario
    from emulator.formats.toml_file import read_toml

    loaded = read_scenario(scenario, settings or ())
    if loaded.file and "sweep" in read_toml(loaded.file).data:
        from emulator.studies.design import read_design

        read_design(scenario, (), settings or ()).probe()
    given, route = loaded.settings, loaded.route
    where = f"{route.name}, {route.distance_m / 1000:.1f} km" if route else f"the log {given.truck.log}"
    typer.echo(f"{loaded.name}: valid")
    typer.echo(f"  Truck   {given.truck.preset} on {where}")
    typer.echo(
        f"  Cell    {loaded.cell.name}, {loaded.cell.capacity_ah:.4g} Ah, on the tester {given.tester.preset}"
    )
    typer.echo(f"  Steps   {'; '.join(map(str, given.steps))}")
    for note in (*(route.notes if route else ()), *loaded.climate.notes):
        typer.echo(f"  Note    {note}")
