"""Whether a scenario's cell and tester can do what it asks of them."""

from emulator.errors import hint
from emulator.files.limits import MAX_DAYS, MAX_DURATION_S, MAX_REPEATED_STEPS
from emulator.files.toml.file import TomlFile
from emulator.procedures.plan import Plan
from emulator.procedures.repeat import written_out
from emulator.procedures.steps import Crank, StayInCab
from emulator.results.signals import recorded_in
from emulator.scenario.sections import ScenarioFile, TesterSection
from vehicle_models.cells.cell import CellParameters, full_ocv_v


def check_scenario(file: TomlFile, settings: ScenarioFile, plan: Plan) -> None:
    with file.blaming("tester", "preset"):
        _check_tester(settings.tester, plan.cell)
    _check_limits(file, settings, plan.cell)
    _check_recorded(file, settings)
    for place, step in enumerate(settings.steps):
        try:
            step.check(plan)
        except ValueError as error:
            raise file.error(["steps", place], f'in the step "{step}", {error}') from None
    with file.blaming("steps"):
        _check_length(settings)
    for table in ("heater", "capacity_test", "pulse_test"):
        with file.blaming(table, "temperature_c"):
            plan.check_temperature(getattr(settings, table).temperature_c)
    if settings.judge is not None and (settings.starter or plan.cell.is_circuit):
        raise file.error(
            ["judge"],
            "the judge needs a lead-acid battery on the tester. Name one in [cell], with no [starter].",
        )
    for table, key, current, charging in (
        ("capacity_test", "current", settings.capacity_test.current, False),
        ("capacity_test", "charge_current", settings.capacity_test.charge_current, True),
        ("pulse_test", "current", settings.pulse_test.current, False),
        ("pulse_test", "charge_current", settings.pulse_test.charge_current, True),
        ("pulse_test", "pulse_current", settings.pulse_test.pulse_current, False),
    ):
        if current is not None:
            with file.blaming(table, key):
                plan.check_current(current, charging)
                plan.check_gets_there(current)


def check_starter(file: TomlFile, settings: ScenarioFile, battery: CellParameters | None) -> None:
    tester = settings.tester
    if battery is not None and not tester.min_supply_v < battery.nominal_voltage_v < tester.max_supply_v:
        cause = f"{battery.name} has {battery.nominal_voltage_v:g} V, and the truck needs a 24 V pack."
        raise file.error(["starter", "battery"], f"{cause} Name one, such as lead-acid-starter-225ah.")
    for place, step in enumerate(settings.steps):
        if battery is None and isinstance(step, Crank | StayInCab):
            raise file.error(
                ["steps", place], f'the step "{step}" needs the 24 V system. Add a [starter] table.'
            )


def _check_limits(file: TomlFile, settings: ScenarioFile, cell: CellParameters) -> None:
    """Refuse limits far beyond the chemistry's."""
    widest, full_v = cell.defaults.widest, full_ocv_v(cell)
    lowest_v, highest_v = widest.min_voltage_share * full_v, widest.max_voltage_share * full_v
    # A fault of the plant needs a simulated cell, and a test of the BMU's own limits must get past the cell's.
    if not all(fault.on_bus for fault in settings.fault):
        highest_v = max(highest_v, settings.tester.max_voltage_v)
    for key, bound, side, unit in (
        ("max_voltage_v", highest_v, 1, "V"),
        ("min_voltage_v", lowest_v, -1, "V"),
        ("max_temperature_c", widest.max_temperature_c, 1, "°C"),
        ("min_temperature_c", widest.min_temperature_c, -1, "°C"),
    ):
        if side * ((value := getattr(cell.limits, key)) - bound) > 0:
            own = key in file.data.get("cell", {}).get("limits", {})
            raise file.error(
                ["cell", "limits", key] if own else ["cell", "preset"],
                f"{key} = {value:g} is far beyond what {cell.name}, a cell of {cell.defaults.title}, can bear. "
                f"Check the unit, and give at {'most' if side > 0 else 'least'} {bound:.3g} {unit}.",
            )


def _check_recorded(file: TomlFile, settings: ScenarioFile) -> None:
    recorded = settings.strategy.recorded()
    for key, tables in (("expect", settings.expect), ("fault", settings.fault)):
        for place, table in enumerate(tables):
            for name in recorded_in(table.signals):
                if name not in recorded:
                    advice = (
                        hint(name, recorded) if recorded else "Annotate a field of its memory with Recorded."
                    )
                    raise file.error(
                        [key, place], f'{settings.strategy.label()} records no "{name}". {advice}'
                    )


def _check_length(settings: ScenarioFile) -> None:
    steps = written_out(settings.steps, MAX_REPEATED_STEPS)
    stated_s = sum(getattr(step, "duration_s", None) or 0.0 for step in steps)
    if stated_s * (settings.days or 1) > MAX_DURATION_S:
        raise ValueError(f"the steps last longer than the limit of {MAX_DAYS:,} days in all. Shorten them.")


def _check_tester(tester: TesterSection, cell: CellParameters) -> None:
    if not tester.min_voltage_v < cell.nominal_voltage_v < tester.max_voltage_v:
        raise ValueError(
            f'the tester "{tester.preset}" works from {tester.min_voltage_v:g} to {tester.max_voltage_v:g} V, '
            f"and {cell.name} has {cell.nominal_voltage_v:g} V. Name another preset in [tester], or another cell."
        )
