"""Driving a scenario's route with the truck alone, before the run."""

from emulator.errors import InputError, RunWarning
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.scenario import Scenario
from vehicle_models.truck.drive import UndrivableError, drive_route
from vehicle_models.units import S_PER_DAY, TICKS_PER_S

# Trying a route costs a hundredth of a second for each hour of it.
_LONGEST_TRIAL_S = 2 * S_PER_DAY


def try_route(scenario: Scenario) -> list[RunWarning]:
    """Drive the truck alone for as far as the steps will."""
    most_ticks = min(longest_drive_s(scenario.settings.steps), _LONGEST_TRIAL_S) * TICKS_PER_S
    if scenario.route is None or not most_ticks:
        return []
    try:
        for chunk in drive_route(scenario.settings.truck, scenario.route):
            if (most_ticks := most_ticks - len(chunk)) <= 0:
                break
    except UndrivableError as error:
        raise InputError(str(error)) from None
    return []
