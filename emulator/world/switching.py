"""Waking a tester and switching it off. With a real cell, each is confirmed by the feedback."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from emulator.bus.bmu_messages import SUPPLY_HIGH, SUPPLY_LOW, BmuStatus, MessageCodec
from emulator.ecu.ecu import Ecu
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.protection import begin_count
from emulator.ecu.safety import BMU_FAULT, FEEDBACK_LOST, NOT_FOLLOWING, SAFE
from emulator.procedures.station import Procedure, Yielding
from emulator.results.warnings import OFF_NOT_CONFIRMED
from emulator.world.off import OffWatch
from emulator.world.simulation import Simulation
from emulator.world.stepping.real_time import RealTime
from emulator.world.stops import RunStopped, check_cell_fits, no_answer
from vehicle_models.units import TICK_S

_SETTLE_S = 0.2
_FALL_S = 1.0
_LEAST_LISTEN_S, _LISTEN_PERIODS = 0.1, 3


def listen_first(run: Simulation) -> None:
    """Note what a real tester measures before it is spoken to, because the first frame may switch it off."""
    tester, status = run.tester, MessageCodec(BmuStatus)
    tester.read()
    time.sleep(max(_LEAST_LISTEN_S, _LISTEN_PERIODS * tester.feedback_period_s))
    for frame in tester.read():
        if frame.can_id == status.can_id and status.decode(frame):
            tester.output.found_a = float(cast(BmuStatus, status.record).current_a)


def wake(run: Simulation) -> Procedure:
    """Wait for the tester's answer. A real one is then watched, with its output off, until it is seen sound."""
    ecu, tester, meter = run.ecu, run.tester, run.rig.meter
    meter.next_row_tick = min(meter.next_row_tick, meter.tick + meter.interval_ticks)
    ecu.ready, run.rig.plant.awake = False, True
    if tester.abilities.real_cell:
        yield from _stop_found_current(run, tester.output.found_a)
    yield from _connect(run)
    if tester.abilities.real_cell and not tester.output.live:
        yield from _stop_found_current(run, ecu.feedback.status.current_a)
        if tester.output.settled:
            yield from _connect(run)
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
    yield from run.wait_until(lambda: all(gate.is_sound for gate in run.gates), math.inf)
    if tester.abilities.real_cell:
        tester.output.go_live()
    tester.enable()
    yield from run.wait_until(lambda: not tester.busy, math.inf)


def supply_is_out(ecu: Ecu) -> bool:
    return ecu.feedback.status.fault in (SUPPLY_LOW, SUPPLY_HIGH)


def put_to_sleep(run: Simulation) -> Procedure:
    """Nobody watches a sleeping bench, so it must not be left with a current flowing."""
    if not run.tester.abilities.real_cell:
        run.tester.switch_off()
        if run.tester.busy:  # a stop sequence
            run.ecu.ready = False
            yield from run.wait_until(lambda: not run.tester.busy, math.inf)
    elif not run.tester.output.settled:
        yield from _confirm_off(run)
    run.rig.plant.awake = False


def leave_at_zero(run: Simulation) -> None:
    """Switch a real tester off, outside SimPy and whatever state the run is in."""
    tester, output = run.tester, run.tester.output
    if not tester.abilities.real_cell and run.stop is None:
        tester.switch_off()
        while tester.busy:  # a stop sequence, unrecorded as on a bench
            tester.command([])
    if tester.abilities.real_cell and not output.settled:
        watch = _watch(run)
        if _may_be_silent(run):
            _repeat_off(run, watch, 0.0)
        if not watch.confirmed and (watch.flowing_a or not _may_be_silent(run)):
            output.go_live()
            _repeat_off(run, watch, tester.off_wait_s)
            if not watch.confirmed:
                output.alarm = watch.alarm
                output.cause_code = "current-not-following" if watch.flowing_a else "off-not-confirmed"
                run.log("fault", output.alarm, cause=output.cause_code)
        output.settle(watch.confirmed)
    if output.alarm and not str(run.stop).startswith(OFF_NOT_CONFIRMED):
        cause, before = (run.stop.cause, f" {run.stop}") if run.stop else (output.cause_code, "")
        run.stop = RunStopped(cause, output.alarm + before)


def _connect(run: Simulation) -> Procedure:
    tester, feedback = run.tester, run.ecu.feedback
    tester.output.settled = False
    tester.connect()
    forget_feedback(feedback)
    yield from run.wait_until(lambda: has_answered(feedback), tester.answer_s)
    if not has_answered(feedback):
        raise tester.failure(suspected=True) or run.explain_silence() or no_answer(feedback, tester.answer_s)


def _stop_found_current(run: Simulation, current_a: float) -> Procedure:
    output = run.tester.output
    output.found_a = 0.0
    if abs(current_a) <= run.ecu.safety.current_floor_a:
        return
    output.go_live()
    run.found_current = True
    if run.started.triggered:  # it has flowed in a sleep, for who knows how long
        begin_count(run.ecu.protection, 0.0, 100.0)
    try:
        yield from _confirm_off(run)
    finally:
        run.warn(
            "current-at-start",
            f"{current_a:.2f} A was flowing before this run had asked for any, and Off was commanded. That charge "
            "was not counted, so doubt the SOC. Check the cell, and what had left the tester on.",
        )


def try_off(run: Simulation, most_s: float, each_tick: Callable[[], object] = bool) -> Yielding[OffWatch]:
    """Repeat Off in the middle of a run, until it is confirmed or the time is up."""
    ecu, metronome, watch = run.ecu, cast(RealTime, run.pace).metronome, _watch(run)
    ecu.ready, ecu.ticks_to_heater, watch.again = False, 0, run.tester.output.tried
    try:
        for _ in watch.cycles(most_s):
            while True:
                yield from run.advance()
                _note_current(run, watch)
                each_tick()
                if metronome.on_time:
                    break
    finally:
        run.tester.output.tried = True
    return watch


def _confirm_off(run: Simulation) -> Procedure:
    """If this fails the run ends, and `leave_at_zero` goes on trying."""
    watch = yield from try_off(run, 0.0 if _may_be_silent(run) else _FALL_S)
    if not watch.confirmed and (watch.flowing_a or not _may_be_silent(run)):
        raise run.stop_for(NOT_FOLLOWING if watch.flowing_a else FEEDBACK_LOST)
    run.tester.output.settle(watch.confirmed)


def _repeat_off(run: Simulation, watch: OffWatch, most_s: float) -> None:
    tester, pace = run.tester, cast(RealTime, run.pace)
    watch.again |= _take_back(run) or tester.output.tried
    for _ in watch.cycles(most_s):
        _take_back(run)
        pace.command_off()
        _note_current(run, watch)
        if notice := watch.notice():
            _tell(run, notice)


def _take_back(run: Simulation) -> bool:
    """A guardian that has closed the adapter may have closed it for us too."""
    output = run.tester.output
    if output.guardian is None:
        return False
    output.guardian.tend(output.live)
    if taken := output.guardian.take_back():
        run.tester.reopen()
    return taken


def _tell(run: Simulation, said: str) -> None:
    with suppress(Exception):  # whatever has ended the run must not end this too
        run.log("off", said)
        if not run.watchers:
            logging.getLogger("cellrig").warning(said)
        run.poll()


def _may_be_silent(run: Simulation) -> bool:
    """It was not switched on, or it has lost its power with the truck's ignition and would time out anyway."""
    tester = run.tester
    return not tester.output.live or (tester.has_timeout and tester.output.ignition_is_off())


def _watch(run: Simulation) -> OffWatch:
    feedback, safety = run.ecu.feedback, run.ecu.safety
    in_touch = (
        has_answered(feedback) and feedback.status_age_ticks * TICK_S < safety.settings.feedback_timeout_s
    )
    # Zero current cannot show that each frame has arrived, so after any trouble the sequence goes twice.
    trusted = bool(in_touch) and run.stop is None and not run.paused
    return OffWatch(run.tester, safety.current_floor_a, run.tester.feedback_period_s, trusted)


def _note_current(run: Simulation, watch: OffWatch) -> None:
    if not run.ecu.feedback.status_age_ticks:
        watch.note(float(run.ecu.feedback.status.current_a))
