"""The ECU's tick in the closed loop: the strategy's torque, and whether the engine runs."""

import math

from emulator.bus.hybrid_messages import TIMEOUT_TICKS
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.hybrid import Hybrid, HybridSettings, describe_truck, engine_speed_rpm, idle_hybrid
from emulator.ecu.mgu import convert_torque
from emulator.ecu.strategy import ENGINE_CHARGING, IDLE, PROPULSION, REGENERATION, StrategySettings
from vehicle_models.numerics import clamp
from vehicle_models.records import new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of, call_at
from vehicle_models.truck.engine import engine_torques_nm
from vehicle_models.truck.hybrid_fuel import marginal_fuel_g_j
from vehicle_models.truck.motor import torque_limit_nm
from vehicle_models.truck.p2 import RUNNING, STOPPED, is_unfired
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import RAD_S_PER_RPM

ENGINE_DECISION = "engine_on"
"""A strategy that records a value of this name decides on the engine."""

# The engine stops once the strategy asks for this share of the driver's torque, and starts below the second.
_STOP_SHARE, _START_SHARE = 0.9, 0.5
# It stops only with this much of the motor's torque to spare, so that it is not needed again at once.
_HEADROOM = 1.25
# In coasting, the share of the engine's braking that a strategy must ask for.
_COASTING_SHARE = 0.4
# It starts when the motor has given less than half of its torque for this long.
_MOST_LACKING_S = 0.5
_SLACK_NM = 20.0
_STANDING_KMH = 0.1


def close_loop(
    hybrid: Hybrid, settings: HybridSettings, strategy: StrategySettings, truck: TruckParameters
) -> None:
    control, names = hybrid.control, strategy.recorded()
    control.stop_start, control.electric_driving = settings.stop_start, settings.electric_driving
    control.regeneration, control.auxiliary_w = settings.regeneration, settings.auxiliary_power_w(truck)
    control.stop_after_s, control.min_run_s = settings.engine_off.stop_after_s, settings.engine_off.min_run_s
    control.decision_place = names.index(ENGINE_DECISION) if ENGINE_DECISION in names else -1
    if settings.electric_driving:
        stopped_g_s = control.auxiliary_w * marginal_fuel_g_j(hybrid.vehicle.engine)
        powertrain = hybrid.strategy.situation.powertrain[0]
        powertrain.stops_engine, powertrain.stopped_g_s = True, stopped_g_s
    control.step_at = address_of(step_closed_loop, hybrid, new(TruckSignals), 0.0, 0.0)


@compiled
def step_closed_loop(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    control, strategy, mgu = hybrid.control, hybrid.strategy, hybrid.mgu
    status, now = control.status, strategy.situation
    control.status_age_ticks += 1
    if control.status_age_ticks > TIMEOUT_TICKS or not status.command_heard:
        idle_hybrid(hybrid)
        return
    describe_truck(hybrid, truck, cell_voltage_v, dt_s)
    _describe_demand(hybrid, truck)
    least_nm, most_nm = _pack_range_nm(hybrid, truck)
    pulling = truck.accelerator_pct > 0 or status.drive_nm > 0
    # The engine charges the pack only through a closed clutch, and is not fired for that while coasting.
    charges = pulling and not truck.shifting and (status.clutch_locked or not now.engine_running)
    braking_nm = now.brake_request_nm + (strategy.spare_engine_nm if charges else 0.0)
    now.min_torque_nm = max(least_nm, -braking_nm - now.engine_brake_request_nm)
    now.max_torque_nm = min(most_nm, max(status.drive_nm, 0.0) + status.boost_nm)

    call_at(strategy.decide_at, (strategy, strategy.parameters, strategy.memory))
    strategy.request_nm = answer_nm = strategy.answer_nm
    if not math.isfinite(answer_nm):
        return
    _decide_on_engine(hybrid, truck, most_nm, dt_s)
    if now.engine_running:
        torque_nm = clamp(answer_nm, max(least_nm, -braking_nm), now.max_torque_nm)
    elif not control.electric_driving:
        torque_nm = clamp(answer_nm, 0.0, now.max_torque_nm)
    elif status.drive_nm > 0:
        torque_nm = now.max_torque_nm
    else:
        torque_nm = max(status.drive_nm - clamp(-answer_nm, 0.0, now.brake_request_nm), least_nm)

    if torque_nm >= 0:
        strategy.purpose = PROPULSION if torque_nm > 0 else IDLE
    else:
        strategy.purpose = ENGINE_CHARGING if charges and now.engine_running else REGENERATION
    control.command.motor_nm = torque_nm
    mgu.auxiliary_w = control.auxiliary_w if is_unfired(status.engine_state) else 0.0
    convert_torque(mgu, torque_nm, truck.motor_speed_rpm, cell_voltage_v, dt_s)


@compiled
def _describe_demand(hybrid: Hybrid, truck: TruckSignals) -> None:
    """The engine's figures are those that it would have without the motor, as in the open loop."""
    control, now, engine = hybrid.control, hybrid.strategy.situation, hybrid.vehicle.engine
    status = control.status
    now.drive_request_nm, now.boost_request_nm = status.drive_nm, status.boost_nm
    now.engine_running = status.engine_state == RUNNING
    unfired_rpm = max(truck.motor_speed_rpm, engine.idle_speed_rpm)
    now.engine_speed_rpm = engine_speed_rpm(truck) if now.engine_running else unfired_rpm
    drag_nm, now.auxiliary_torque_nm, most_nm = engine_torques_nm(engine, now.engine_speed_rpm)
    alone_nm = status.drive_nm + drag_nm + now.auxiliary_torque_nm
    now.engine_torque_nm = alone_nm if alone_nm > 1 else 0.0  # Less is the frame's rounding.
    hybrid.strategy.spare_engine_nm = max(most_nm - alone_nm, 0.0)
    regenerates = control.regeneration and truck.speed_kmh > hybrid.bms.min_speed_kmh
    now.brake_request_nm = status.brake_nm if regenerates else 0.0
    coasts = regenerates and control.electric_driving and truck.accelerator_pct == 0
    now.engine_brake_request_nm = clamp(-status.drive_nm, 0.0, drag_nm) if coasts else 0.0


@compiled
def _pack_range_nm(hybrid: Hybrid, truck: TruckSignals) -> tuple[float, float]:
    """What motor, cell and SOC window allow. The motor drives from a standstill, but brakes only at speed."""
    strategy, control = hybrid.strategy, hybrid.control
    slowest_rpm = strategy.settings.min_motor_speed_rpm
    speed_rpm = max(truck.motor_speed_rpm, slowest_rpm)
    motor_nm, nm_per_w = torque_limit_nm(hybrid.mgu.motor, speed_rpm), 1 / (speed_rpm * RAD_S_PER_RPM)
    w_per_a = hybrid.mgu.pack_cells * strategy.situation.cell_voltage_v
    auxiliary_w = control.auxiliary_w if is_unfired(control.status.engine_state) else 0.0
    driving_w = max(strategy.discharge_limit_a * w_per_a - auxiliary_w, 0.0) * strategy.driving_efficiency
    most_nm = strategy.discharge_share * min(motor_nm, driving_w * nm_per_w)
    coasts_free = not control.regeneration and control.status.drive_nm <= 0
    if truck.abs_active or truck.motor_speed_rpm < slowest_rpm or coasts_free:
        return 0.0, most_nm
    return -strategy.charge_share * min(motor_nm, strategy.charge_limit_a * w_per_a * nm_per_w), most_nm


@compiled
def _decide_on_engine(hybrid: Hybrid, truck: TruckSignals, most_nm: float, dt_s: float) -> None:
    control, strategy = hybrid.control, hybrid.strategy
    status, command = control.status, control.command
    stopped = status.engine_state == STOPPED
    control.run_s = control.run_s + dt_s if status.engine_state == RUNNING else 0.0
    lacks = stopped and status.actual_nm < command.motor_nm / 2 - _SLACK_NM and command.motor_nm > 0
    control.lacking_s = control.lacking_s + dt_s if lacks else 0.0
    standing = truck.speed_kmh < _STANDING_KMH and status.brake_nm > 0
    allowed = (control.stop_start if standing else control.electric_driving) and _pack_suffices(
        hybrid, most_nm, stopped
    )
    wish = strategy.recorded[control.decision_place] if control.decision_place >= 0 else math.nan
    by_rule = math.isnan(wish)
    wanted = (
        (standing or truck.shifting or _leaves_engine_nothing(hybrid, stopped)) if by_rule else wish < 0.5
    )
    if stopped:
        command.engine_stop &= allowed and wanted
        control.suited_s = 0.0
    elif truck.shifting:
        command.engine_stop = False
    else:
        control.suited_s = control.suited_s + dt_s if allowed and wanted else 0.0
        waited = control.suited_s > (control.stop_after_s if by_rule else 0.0)
        command.engine_stop = waited and control.run_s > control.min_run_s


@compiled
def _pack_suffices(hybrid: Hybrid, most_nm: float, stopped: bool) -> bool:
    """Whether it can feed the auxiliaries and give the driver's torque."""
    control, strategy = hybrid.control, hybrid.strategy
    status, headroom = control.status, 1.0 if stopped else _HEADROOM
    charged = strategy.discharge_share > 0 if stopped else strategy.discharge_share == 1
    most_w = strategy.discharge_limit_a * hybrid.mgu.pack_cells * strategy.situation.cell_voltage_v
    drives = headroom * status.drive_nm <= most_nm and status.boost_nm == 0
    return (
        charged
        and drives
        and most_w >= headroom * control.auxiliary_w
        and control.lacking_s < _MOST_LACKING_S
    )


@compiled
def _leaves_engine_nothing(hybrid: Hybrid, stopped: bool) -> bool:
    """The rule for a strategy that knows nothing of the engine: it is off when the motor is to do its work."""
    answer_nm, now = hybrid.strategy.answer_nm, hybrid.strategy.situation
    drive_nm = now.drive_request_nm
    if stopped:
        return drive_nm <= _SLACK_NM or answer_nm >= _START_SHARE * drive_nm
    if drive_nm > 0:
        return answer_nm >= _STOP_SHARE * drive_nm
    return answer_nm < 0 and answer_nm + now.brake_request_nm <= _COASTING_SHARE * drive_nm
