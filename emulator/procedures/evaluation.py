"""The steps that the evaluation of a battery sensor adds: a full charge, and starts until one fails."""

import math
from dataclasses import dataclass

import numpy as np

from emulator.ecu.bcon import CYCLE_TICKS
from emulator.estimators.monitors.start_need import start_need
from emulator.procedures import cycling
from emulator.procedures.capacity_test import charge_to_full
from emulator.procedures.plan import Plan
from emulator.procedures.quantities import Current
from emulator.procedures.station import Procedure, Station, Yielding
from emulator.procedures.steps import Step
from vehicle_models.electrical.start_needs import StartNeed
from vehicle_models.units import TICK_S

_BETWEEN_PULSES_S = 1800.0
_MOST_PULSES = 120
_LOOK_EVERY_S = CYCLE_TICKS * TICK_S


@dataclass(frozen=True)
class FullCharge(Step):
    """The step `full charge`: constant current, then constant voltage, as a capacity test begins.

    The ECU then knows that the cell is full. It takes no arguments: its currents are those of [capacity_test].
    """

    def __str__(self) -> str:
        return "full charge"

    def perform(self, station: Station) -> Procedure:
        station.set_mode("charge")
        yield from charge_to_full(station, station.plan.capacity_test)


@dataclass(frozen=True)
class StartTest(Step):
    """The step `start test`: the pulse that stands for a start, over and over until one fails.

    Between two pulses it discharges at C/20 for half an hour. It takes no arguments, and needs lead-acid.
    """

    def __str__(self) -> str:
        return "start test"

    def check(self, plan: Plan) -> None:
        if plan.cell.is_circuit:
            raise ValueError(
                f"the battery must be lead-acid, and {plan.cell.name} is not. Name another in [cell]."
            )
        plan.check_current(Current(a=max(_need(plan).current_a)), charging=False)

    def perform(self, station: Station) -> Procedure:
        plan = station.plan
        slow_a = plan.discharge_a(None, plan.usual.discharge_c)
        for _ in range(_MOST_PULSES):
            if not (yield from _pulse(station, _need(plan))):
                return
            station.set_mode("discharge")
            yield from cycling.to_voltage(station, slow_a, plan.empty_voltage_v, _BETWEEN_PULSES_S)
            if station.ecu.request.reached:
                return


def _need(plan: Plan) -> StartNeed:
    return start_need(plan.cell.lead_acid.cells, plan.cell.capacity_ah)


def _pulse(station: Station, need: StartNeed) -> Yielding[bool]:
    """Whether the voltage stayed above its floor."""
    temperature_c = station.ecu.feedback.conditions.cell_temperature_c
    current_a, early_v, late_v = (
        float(np.interp(temperature_c, need.temperature_c, values))
        for values in (need.current_a, need.early_floor_v, need.late_floor_v)
    )
    station.set_mode("pulse test")
    cycling.set_current(station, current_a)
    margin_v = math.inf
    for look in range(1, round(need.duration_s / _LOOK_EVERY_S) + 1):
        yield from station.run(_LOOK_EVERY_S, every_tick=True)
        floor_v = early_v if look <= round(need.early_s / _LOOK_EVERY_S) else late_v
        margin_v = min(margin_v, station.ecu.bcon.means.voltage_v - floor_v)
    # A long tick must not begin with the pulse's current still flowing.
    yield from cycling.rest(station, 0.0)
    yield from station.run(_LOOK_EVERY_S, every_tick=True)
    return bool(margin_v > 0)
