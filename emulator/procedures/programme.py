"""A scenario's steps in order, once or once a day."""

import math
from collections.abc import Sequence

from emulator.procedures.plan import Plan
from emulator.procedures.position import ProgramPosition
from emulator.procedures.repeat import written_out
from emulator.procedures.station import DueTests, Procedure, Station
from emulator.procedures.steps import Discharge, Drive, Park, Rest, Step
from vehicle_models.units import S_PER_DAY, S_PER_H, TICK_S

_USUAL_SWING = 0.15


def run_programme(
    station: Station, steps: Sequence[Step], days: int | None, position: ProgramPosition | None = None
) -> Procedure:
    """What is left of each day is spent parked. Steps that overrun a day shorten the next day's parking."""
    steps = written_out(steps)
    position, calendar = position or ProgramPosition(), station.plan.calendar
    for day in range(position.day, days or 1):
        if not days or calendar.is_working(day):
            if days:
                yield from _park_until(station, day * S_PER_DAY + calendar.start_hour * S_PER_H)
            for step in steps[position.step :]:
                yield from _perform(station, step, position)
                position.next_step()
        if days:
            yield from _park_until(station, (day + 1) * S_PER_DAY)
        position.next_day()


def _park_until(station: Station, end_s: float) -> Procedure:
    if end_s - station.now_s >= TICK_S:
        yield from station.schedule.run_due(station)
    if end_s - station.now_s >= TICK_S:
        yield from _perform(station, Park(round(end_s - station.now_s, 2)))


def _perform(station: Station, step: Step, position: ProgramPosition | None = None) -> Procedure:
    yield from station.schedule.run_due(station)
    if station.chamber and not isinstance(step, Rest) and step.own_temperature_c(station.plan) is None:
        station.set_mode("rest")
        yield from station.chamber.return_to_climate(station)
    step = position.begin(station, step) if position else step
    station.log("step", str(step))
    yield from step.perform(station)


def only_rests(steps: Sequence[Step], schedule: DueTests) -> bool:
    """Whether no step and no scheduled test will ask for a current."""
    return all(isinstance(step, Rest) for step in steps) and schedule.next_s == math.inf


def longest_drive_s(steps: Sequence[Step]) -> float:
    """Give how much of the route or log any step drives: 0 with no drive, and infinity for all of it."""
    return max((step.duration_s or math.inf for step in steps if isinstance(step, Drive)), default=0.0)


def expected_duration_s(steps: Sequence[Step], days: int | None, plan: Plan, lap_s: float) -> float:
    """Rough, for a progress bar."""
    return days * S_PER_DAY if days else sum(_expected_s(step, plan, lap_s) for step in written_out(steps))


def _expected_s(step: Step, plan: Plan, lap_s: float) -> float:
    if duration_s := getattr(step, "duration_s", None):
        return float(duration_s)
    if isinstance(step, Discharge):
        share = 1.0 if step.until_soc_pct is None else _USUAL_SWING
        return share * plan.cell.capacity_ah / plan.amperes(step.current) * S_PER_H
    return (
        lap_s if isinstance(step, Drive) else (1 / plan.usual.discharge_c + 1 / plan.usual.charge_c) * S_PER_H
    )
