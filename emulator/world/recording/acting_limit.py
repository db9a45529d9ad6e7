"""Which limit keeps the motor from what the strategy asks. It is worked out for a row, not in every tick."""

from emulator.bus.bmu_messages import STATE_CONSTANT_VOLTAGE
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.ecu import Ecu
from emulator.ecu.strategy import Strategy
from emulator.results.signals import LIMITS
from vehicle_models.runtime import compiled, outlined
from vehicle_models.truck.motor import torque_limit_nm

_NONE, _SHIFT, _DRIVELINE, _ABS, _MOTOR, _ENGINE, _CURRENT, _VOLTAGE, _TEMPERATURE, _WINDOW, _TESTER = range(
    1, len(LIMITS)
)
_SAME = 1e-3


@outlined
def acting_limit(ecu: Ecu, truck: TruckSignals) -> int:
    """Give a place in `LIMITS`. A strategy that asks for just what is allowed counts as held there."""
    strategy, mgu = ecu.hybrid.strategy, ecu.hybrid.mgu
    now, asked_nm = strategy.situation, strategy.answer_nm
    if not mgu.active:
        return _NONE
    if truck.shifting:
        return _SHIFT
    closed = ecu.hybrid.control.step_at != 0
    crawling = truck.motor_speed_rpm < strategy.settings.min_motor_speed_rpm
    if (crawling and asked_nm < 0) if closed else (crawling or not truck.engaged):
        return _DRIVELINE
    if ecu.feedback.status.state == STATE_CONSTANT_VOLTAGE:
        return _VOLTAGE
    if asked_nm == 0:
        return _NONE
    allowed_nm = now.max_torque_nm if asked_nm > 0 else -now.min_torque_nm
    if abs(mgu.torque_nm) < min(abs(asked_nm), allowed_nm) - _SAME:
        return _TESTER
    if abs(asked_nm) < allowed_nm - _SAME:
        return _NONE
    if asked_nm < 0 and truck.abs_active:
        return _ABS
    engine_nm = now.engine_torque_nm if asked_nm > 0 else now.brake_request_nm + strategy.spare_engine_nm
    if closed and asked_nm > 0:
        engine_nm = max(now.drive_request_nm, 0.0) + now.boost_request_nm
    elif closed and allowed_nm <= now.brake_request_nm + now.engine_brake_request_nm + _SAME:
        engine_nm = now.brake_request_nm + now.engine_brake_request_nm
    if abs(allowed_nm - engine_nm) < _SAME:
        return _ENGINE
    if (strategy.discharge_share if asked_nm > 0 else strategy.charge_share) < 1:
        return _WINDOW
    if allowed_nm > torque_limit_nm(mgu.motor, truck.motor_speed_rpm) - _SAME:
        return _MOTOR
    if asked_nm > 0:
        return _cell_limit(strategy, strategy.discharge_limit_a, ecu.envelope.max_discharge_a)
    if strategy.charge_limit_a == strategy.most_charge_a < ecu.envelope.max_charge_a:
        return _TEMPERATURE
    return _cell_limit(strategy, strategy.charge_limit_a, ecu.envelope.max_charge_a)


@compiled
def _cell_limit(strategy: Strategy, limit_a: float, rated_a: float) -> int:
    if strategy.temperature_share < 1:
        return _TEMPERATURE
    return _VOLTAGE if limit_a < rated_a - _SAME else _CURRENT
