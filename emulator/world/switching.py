"""Waking a tester and switching it off. With a real cell, each is confirmed by the feedback."""

import math
import time
from typing import cast

from emulator.bus.bmu_messages import SUPPLY_HIGH, SUPPLY_LOW
from emulator.ecu.ecu import Ecu
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.safety import BMU_FAULT, NOT_FOLLOWING, SAFE
from emulator.procedures.station import Procedure
from emulator.world.simulation import Simulation
from emulator.world.stepping.real_time import RealTime
from emulator.world.stops import RunStopped, check_cell_fits, no_answer
from vehicle_models.units import TICK_S

_SETTLE_S = 0.2
_LEAST_OFF_CYCLES = 5
_FALL_S = 1.0


def wake(run: Simulation) -> Procedure:
    """Wait for the tester's answer. A real one is then watched, with its output off, until it is seen sound."""
    ecu, tester, meter = run.ecu, run.tester, run.rig.meter
    meter.next_row_tick = min(meter.next_row_tick, meter.tick + meter.interval_ticks)
    ecu.ready, run.rig.plant.awake = False, True
    tester.connect()
    forget_feedback(ecu.feedback)
    yield from run.wait_until(lambda: has_answered(ecu.feedback), tester.answer_s)
    if not has_answered(ecu.feedback):
        raise no_answer(ecu.feedback, tester.answer_s)
    ecu.ready = True
    if tester.abilities.real_cell:
        check_cell_fits(ecu, run.scenario.cell.name)
        yield from run.wait_until(bool, _SETTLE_S)
        yield from run.wait_until(
            lambda: not ecu.feedback.status_age_ticks or ecu.safety.cause != SAFE, math.inf
        )
        # A truck wakes the rig just before its engine is cranked.
        yield from run.wait_until(lambda: not supply_is_out(ecu), tester.answer_s)
        if supply_is_out(ecu):
            raise run.stop_for(BMU_FAULT)
    tester.enable()
    yield from run.wait_until(lambda: not tester.busy, math.inf)


def supply_is_out(ecu: Ecu) -> bool:
    return ecu.feedback.status.fault in (SUPPLY_LOW, SUPPLY_HIGH)


def put_to_sleep(run: Simulation) -> Procedure:
    """Nobody watches a sleeping bench, so it must not be left with a current flowing."""
    run.tester.switch_off()
    if run.tester.abilities.real_cell:
        run.ecu.ready, run.ecu.ticks_to_heater, sent = False, 0, 0
        while sent < _LEAST_OFF_CYCLES or run.tester.busy:
            yield from run.advance()
            sent += cast(RealTime, run.pace).metronome.on_time
        yield from run.wait_until(lambda: not _current_flows(run.ecu), _FALL_S)
        if _current_flows(run.ecu):
            raise run.stop_for(NOT_FOLLOWING)
    run.rig.plant.awake = False


def leave_at_zero(run: Simulation) -> None:
    """Switch a real tester off, outside SimPy and whatever state the run is in."""
    if not run.tester.abilities.real_cell:
        return
    ecu, pace, cycles = run.ecu, cast(RealTime, run.pace), 0
    run.tester.switch_off()
    while cycles < _LEAST_OFF_CYCLES or run.tester.busy:
        pace.command_off()
        cycles += 1
    give_up_s = time.monotonic() + _FALL_S
    while _current_flows(ecu) and time.monotonic() < give_up_s:
        pace.command_off()
    if _current_flows(ecu):
        alarm = f"{ecu.feedback.status.current_a:.2f} A still flows although Off is commanded. Cut the power."
        cause, before = (run.stop.cause, f"{run.stop} ") if run.stop else ("current-not-following", "")
        run.stop = RunStopped(cause, before + alarm)
        run.log("fault", alarm, cause="current-not-following")


def _current_flows(ecu: Ecu) -> bool:
    feedback, safety = ecu.feedback, ecu.safety
    fresh = feedback.status_age_ticks * TICK_S < safety.settings.feedback_timeout_s
    return bool(fresh and abs(feedback.status.current_a) > safety.current_floor_a)
