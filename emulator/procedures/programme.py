"""A scenario's steps in order, once or once a day."""

from collections.abc import Sequence

from emulator.procedures.station import Procedure, Station
from emulator.procedures.steps import Park, Step
from vehicle_models.units import S_PER_DAY, TICK_S


def run_programme(station: Station, steps: Sequence[Step], days: int | None) -> Procedure:
    """What is left of each day is spent parked. Steps that overrun a day shorten the next day's parking."""
    for day in range(days or 1):
        for step in steps:
            yield from _perform(station, step)
        left_s = (day + 1) * S_PER_DAY - station.now_s
        if days and left_s >= TICK_S:
            yield from _perform(station, Park(round(left_s, 2)))


def _perform(station: Station, step: Step) -> Procedure:
    yield from station.schedule.run_due(station)
    station.log("step", str(step))
    yield from step.perform(station)
