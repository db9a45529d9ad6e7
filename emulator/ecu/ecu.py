"""The ECU's two halves of a tick: send a command, then review what the BMU answered."""

import math
from dataclasses import dataclass

from emulator.bus.bmu_messages import MODE_ALL_PHASES, SLOW_PERIOD_TICKS, BmuHeater, read_resolution
from emulator.bus.codec import on_wire
from emulator.bus.e2e import next_counter
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.bcon import (
    CYCLE_TICKS,
    Bcon,
    CalibrationSettings,
    count_limit_hits,
    count_tick,
    end_cycle,
    learn_zero,
)
from emulator.ecu.closed_loop import close_loop
from emulator.ecu.controller import Controller, send_command
from emulator.ecu.envelope import Envelope, most_charge_a, set_limits, tabulate_currents
from emulator.ecu.feedback import Feedback, forget_feedback, has_answered
from emulator.ecu.heater import HeaterSettings, heater_duty_pct
from emulator.ecu.hybrid import Hybrid, HybridSettings, idle_hybrid, step_hybrid
from emulator.ecu.protection import Protection, protect, start_protection
from emulator.ecu.request import HOLD_VOLTAGE, HYBRID, Request, is_reached, steer_hold
from emulator.ecu.safety import SAFE, STRATEGY, Safety, SafetySettings, supervise, trip
from emulator.ecu.strategy import StrategySettings, update_limits
from emulator.ecu.strategy_setup import start_strategy
from emulator.estimators.estimator import EstimatorSettings, start_estimator
from vehicle_models.cells.cell import CellLimits, CellParameters
from vehicle_models.records import Record, fill
from vehicle_models.runtime import compiled, seldom
from vehicle_models.runtime.calls import call_at
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import S_PER_H, TICK_S

# Whatever is asked, the heater keeps this far below the cell's highest temperature.
_HEATER_MARGIN_C = 1.0
# Of the current floor, which must also cover noise and lag.
_OFFSET_SHARE = 1 / 8


@dataclass(frozen=True)
class EcuSetup:
    cell: CellParameters
    limits: CellLimits
    """The cell's, narrowed to what the tester can do."""
    rated_current_a: float
    truck: TruckParameters
    hybrid: HybridSettings
    strategy: StrategySettings
    estimator: EstimatorSettings
    calibration: CalibrationSettings
    heater: HeaterSettings
    safety: SafetySettings


class Ecu(Record):
    ready: bool
    """The BMU has answered and the voltage fits the cell. Until then nothing is counted or driven."""
    attention: bool
    """Something has happened that a procedure or the event log must see."""
    request: Request
    feedback: Feedback
    controller: Controller
    safety: Safety
    protection: Protection
    heater_settings: HeaterSettings
    heater_target_c: float
    """NaN for no heating."""
    heater: BmuHeater
    heater_due: bool
    ticks_to_heater: int
    envelope: Envelope
    hybrid: Hybrid
    bcon: Bcon


def start_ecu(
    ecu: Ecu, setup: EcuSetup, soc_pct: float, temperature_c: float, real_cell: bool = False
) -> None:
    hybrid, strategy, limits = ecu.hybrid, setup.strategy, setup.limits
    start_estimator(ecu.bcon.estimator, setup.estimator, setup.cell, soc_pct, temperature_c)
    fill(ecu.bcon.calibration, setup.calibration)
    read_resolution(ecu.controller.resolution)
    ecu.controller.on_mode = MODE_ALL_PHASES
    fill(ecu.heater_settings, setup.heater)
    ecu.heater_target_c = math.nan if setup.heater.temperature_c is None else setup.heater.temperature_c
    forget_feedback(ecu.feedback)

    span_v = limits.max_voltage_v - limits.min_voltage_v
    fill(ecu.safety.settings, setup.safety)
    ecu.safety.current_floor_a = setup.rated_current_a * setup.safety.current_floor_pct / 100
    ecu.safety.unresolved_a = ecu.safety.current_floor_a * _OFFSET_SHARE
    ecu.safety.voltage_tolerance_v = span_v * setup.safety.voltage_tolerance_pct / 100

    start_protection(ecu.protection, setup.cell, float(ecu.safety.unresolved_a), real_cell)

    set_limits(ecu.envelope, limits)
    ecu.controller.most_charge_a = most_charge_a(ecu.envelope, float(temperature_c))
    ecu.envelope.working_min_v = limits.min_voltage_v + span_v * strategy.voltage_margin_pct / 100
    ecu.envelope.working_max_v = limits.max_voltage_v - span_v * strategy.voltage_margin_pct / 100
    window_pct = strategy.min_soc_pct, strategy.max_soc_pct
    tabulate_currents(ecu.envelope, ecu.bcon.estimator.cell, window_pct, strategy.limit_pulse_s)

    fill(hybrid, setup.hybrid)
    fill(hybrid.vehicle, setup.truck)
    fill(hybrid.mgu.motor, setup.hybrid.motor)
    hybrid.mgu.pack_cells = setup.hybrid.pack_cells(setup.cell)
    start_strategy(hybrid, strategy, ecu.envelope, ecu.bcon.estimator.cell)
    hybrid.strategy.situation.engine_running = True
    if setup.hybrid.loop == "closed":
        close_loop(hybrid, setup.hybrid, strategy, setup.truck)


@compiled
def command_bmu(ecu: Ecu, truck: TruckSignals, ticks: int) -> None:
    allowed = ecu.ready and ecu.safety.tripped == SAFE
    voltage_v = ecu.feedback.status.voltage_v
    if allowed and ecu.request.source == HYBRID and truck.usable and voltage_v > 0:
        if ecu.hybrid.control.step_at:
            call_at(ecu.hybrid.control.step_at, (ecu.hybrid, truck, voltage_v, ticks * TICK_S))
        else:
            step_hybrid(ecu.hybrid, truck, voltage_v, ticks * TICK_S)
        if not math.isfinite(ecu.hybrid.strategy.request_nm):
            trip(ecu.safety, STRATEGY)
            idle_hybrid(ecu.hybrid)
            allowed = False
    else:
        idle_hybrid(ecu.hybrid)
    send_command(ecu.controller, ecu.envelope, ecu.request, ecu.hybrid.mgu.current_a, allowed)

    ecu.heater_due = ecu.ticks_to_heater <= 0
    if ecu.heater_due:
        _command_heater(ecu, allowed)
    ecu.ticks_to_heater -= ticks
    ecu.feedback.status_age_ticks += ticks
    ecu.feedback.conditions_age_ticks += ticks


@compiled
def review_feedback(ecu: Ecu, ticks: int) -> None:
    if not ecu.ready:
        ecu.attention |= has_answered(ecu.feedback)
        return
    safety, request, status = ecu.safety, ecu.request, ecu.feedback.status
    cause_before = safety.cause
    supervise(safety, ecu.envelope, ecu.feedback, ecu.controller.command, ticks * TICK_S)
    ecu.attention |= safety.cause != cause_before or safety.tripped != SAFE
    request.age_ticks += ticks
    learn_zero(ecu.bcon, status, ticks)
    request.passed_ah += (status.current_a - ecu.bcon.zero_a) * ticks * (TICK_S / S_PER_H)
    count_tick(ecu.bcon, status, ticks)
    if ecu.bcon.cycle_ticks >= CYCLE_TICKS:
        review_cycle(ecu)


@seldom
def review_cycle(ecu: Ecu) -> None:
    """BCON's slower cycle. A step that ends between two cycles has it run early, so the next starts clean."""
    bcon, request = ecu.bcon, ecu.request
    estimator, means = bcon.estimator, bcon.means
    calibrations = estimator.calibrations
    dt_s = end_cycle(bcon, ecu.feedback.conditions.cell_temperature_c)
    trip(ecu.safety, protect(ecu.protection, means, ecu.feedback.status, ecu.controller.command, dt_s))
    ecu.controller.most_charge_a = most_charge_a(ecu.envelope, means.temperature_c)
    request.voltage_limited |= means.voltage_limited
    if request.source == HYBRID:
        refresh_limits(ecu)
        count_limit_hits(bcon, means.voltage_limited, dt_s)
        request.reached = bcon.calibration_due
    else:
        if request.source == HOLD_VOLTAGE:
            steer_hold(request, means)
        if abs(means.current_a) <= ecu.safety.unresolved_a:
            request.unresolved_s += dt_s
        request.reached = is_reached(request, means, estimator.soc_pct, estimator.calibrations)
    ecu.attention |= request.reached or estimator.calibrations != calibrations or ecu.safety.tripped != SAFE


@seldom
def _command_heater(ecu: Ecu, allowed: bool) -> None:
    heating = allowed and not math.isnan(ecu.heater_target_c)
    target_c = min(ecu.heater_target_c, ecu.envelope.max_temperature_c - _HEATER_MARGIN_C)
    duty_pct = heater_duty_pct(ecu.heater_settings, ecu.feedback.conditions, target_c) if heating else 0.0
    ecu.heater.duty_pct = on_wire(ecu.controller.resolution.duty, duty_pct)
    ecu.heater.counter = next_counter(ecu.heater.counter)
    ecu.ticks_to_heater = SLOW_PERIOD_TICKS


@compiled
def refresh_limits(ecu: Ecu) -> None:
    """BCON's cycle does this only while the hybrid runs, so a drive begins with it."""
    temperature_c = ecu.feedback.conditions.cell_temperature_c
    update_limits(ecu.hybrid.strategy, ecu.envelope, ecu.bcon.estimator.soc_pct, temperature_c)
