"""From readings to `TruckSignals`, once a tick.

What a truck has never sent is derived where it can be. What it has sent and then lost is not.
"""

import math

from emulator.bus.j1939.derivation import (
    Coupling,
    DerivationParameters,
    Slowing,
    follow_coupling,
    follow_idle,
    follow_speed,
    is_shifting_by_clutch,
    slowing_brake_pct,
)
from emulator.bus.j1939.horizon import HorizonListener, age_horizon, hear_horizon, is_horizon
from emulator.bus.j1939.readings import (
    AGEING_TICKS,
    Reading,
    Readings,
    age_readings,
    is_lost,
    is_on,
    is_sent,
    read_frame,
)
from emulator.bus.j1939.signals import TruckSignals
from vehicle_models.numerics import clamp
from vehicle_models.records import Record, Rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.gearbox import cruising_gear, input_speed_rpm
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import TICKS_PER_S

# Longer than the slowest frame's period.
_SILENT_AFTER_US = 1_500_000


class TickCounts(Record):
    total: int
    present: int
    usable: int
    stand_in_speed: int
    derived_brake: int
    derived_shifting: int
    derived_gear: int
    derived_motor_speed: int


class Listener(Record):
    readings: Readings
    truck: TruckParameters
    tuning: DerivationParameters
    slowing: Slowing
    coupling: Coupling
    horizon: HorizonListener
    present_before_us: int
    ticks: TickCounts
    signals: TruckSignals


@compiled
def hear(listener: Listener, readings: Rows, can_id: int, data: int, length: int, time_us: int) -> None:
    """`readings` is `listener.readings`, as rows."""
    if is_horizon(listener.horizon.layout, can_id, data, length):
        hear_horizon(listener.horizon, listener.signals, can_id, data, time_us)
    elif read_frame(readings, can_id, data, length, time_us):
        listener.present_before_us = time_us + _SILENT_AFTER_US


@compiled
def tick(listener: Listener, readings: Rows, time_us: int) -> None:
    if listener.ticks.total % AGEING_TICKS == 0:
        age_readings(readings, time_us)
        age_horizon(listener.horizon, listener.signals, time_us)
    heard, signals = listener.readings, listener.signals
    signals.present = time_us < listener.present_before_us
    _copy_plain_signals(heard, signals)
    if _lacks_speed(heard.speed_kmh):
        _take_stand_in_speed(listener)
    signals.brake_pct = _pct(heard.brake_pct.value) if is_sent(heard.brake_pct) else _derived_brake(listener)
    if not (is_sent(heard.shifting) and is_sent(heard.gear) and is_sent(heard.input_speed_rpm)):
        _follow_coupling(listener)
    _set_gears(listener)
    _set_shifting(listener)
    signals.motor_speed_rpm = _motor_speed_rpm(listener)
    signals.engaged = _is_engaged(heard, signals)
    signals.usable = _is_usable(heard, signals)
    listener.ticks.total += 1
    listener.ticks.present += signals.present
    listener.ticks.usable += signals.usable


@compiled
def _pct(value: float) -> float:
    return value if math.isnan(value) else clamp(value, 0.0, 100.0)


@compiled
def _copy_plain_signals(heard: Readings, signals: TruckSignals) -> None:
    signals.speed_kmh = abs(heard.speed_kmh.value)
    signals.engine_speed_rpm = heard.engine_speed_rpm.value
    signals.engine_torque_pct = heard.engine_torque_pct.value
    signals.accelerator_pct = _pct(heard.accelerator_pct.value)
    signals.retarder_pct = _pct(heard.retarder_pct.value)
    signals.abs_active, signals.abs_known = is_on(heard.abs_active), not math.isnan(heard.abs_active.value)
    signals.battery_v = heard.battery_v.value


@compiled
def _lacks_speed(reading: Reading) -> bool:
    """Whether it has never been valid, or never anything but zero."""
    for slot in range(reading.source_count):
        if reading.sources[slot].varies or reading.sources[slot].last_valid != 0:
            return False
    return True


@compiled
def _take_stand_in_speed(listener: Listener) -> None:
    heard, signals = listener.readings, listener.signals
    other = heard.tachograph_kmh if is_sent(heard.tachograph_kmh) else heard.front_axle_kmh
    if is_sent(other) and not (is_sent(heard.speed_kmh) and _lacks_speed(other)):
        signals.speed_kmh = other.value
        listener.ticks.stand_in_speed += 1


@compiled
def _derived_brake(listener: Listener) -> float:
    heard, signals, tuning = listener.readings, listener.signals, listener.tuning
    follow_speed(listener.slowing, tuning, signals.speed_kmh)
    switch, ebs_switch = heard.brake_switch, heard.ebs_brake_switch
    brake_pct = math.nan
    if is_on(switch) or is_on(ebs_switch):
        if listener.slowing.following:
            brake_pct = max(_slowing_brake_pct(listener), tuning.lightest_brake_pct)
    elif switch.value == 0 or ebs_switch.value == 0:
        brake_pct = 0.0
    elif not (is_sent(switch) or is_sent(ebs_switch) or switch.errors or ebs_switch.errors):
        brake_pct = _unswitched_brake_pct(listener)
    listener.ticks.derived_brake += not math.isnan(brake_pct)
    return brake_pct


@compiled
def _unswitched_brake_pct(listener: Listener) -> float:
    accelerator_pct, tuning = listener.signals.accelerator_pct, listener.tuning
    if math.isnan(accelerator_pct) or not listener.slowing.following:
        return math.nan
    brake_pct = _slowing_brake_pct(listener) if accelerator_pct < tuning.released_pct else 0.0
    return brake_pct if brake_pct > tuning.unswitched_brake_pct else 0.0


@compiled
def _slowing_brake_pct(listener: Listener) -> float:
    heard, signals = listener.readings, listener.signals
    retarder_pct = signals.retarder_pct if is_on(heard.retarder_pct) else 0.0
    engine_brakes = is_on(heard.engaged) or _is_coupled(listener)
    gear = cruising_gear(listener.truck, signals.speed_kmh) if engine_brakes else 0
    return slowing_brake_pct(listener.truck, listener.slowing, signals.speed_kmh, retarder_pct, gear)


@compiled
def _follow_coupling(listener: Listener) -> None:
    heard, signals, coupling = listener.readings, listener.signals, listener.coupling
    if _gears_differ(listener):
        coupling.settled = False  # The truck tells of this shift itself.
    period_s = max(_period_s(heard.speed_kmh), _period_s(heard.engine_speed_rpm))
    follow_idle(coupling, listener.tuning, signals)
    follow_coupling(coupling, listener.truck, listener.tuning, signals, is_on(heard.clutch_switch), period_s)


@compiled
def _period_s(reading: Reading) -> float:
    return min(reading.sources[0].interval_us, _SILENT_AFTER_US) / 1e6


@compiled
def _gears_differ(listener: Listener) -> bool:
    heard = listener.readings
    return abs(heard.selected_gear.value - heard.gear.value) > 0 and listener.signals.speed_kmh > 0


@compiled
def _is_coupled(listener: Listener) -> bool:
    """With no engine speed to show it, a rolling truck is in gear unless its clutch is down."""
    if is_sent(listener.readings.engine_speed_rpm):
        return listener.coupling.coupled
    rolling = listener.signals.speed_kmh >= listener.tuning.rolling_kmh
    return rolling and not is_on(listener.readings.clutch_switch)


@compiled
def _set_gears(listener: Listener) -> None:
    heard, signals, coupling = listener.readings, listener.signals, listener.coupling
    signals.gear, signals.selected_gear = heard.gear.value, heard.selected_gear.value
    if is_sent(heard.gear) or heard.gear.errors or not signals.speed_kmh > 0:
        return
    if listener.ticks.present < TICKS_PER_S and not (
        is_sent(heard.engine_speed_rpm) or is_sent(heard.accelerator_pct)
    ):
        return  # The engine's frames may only be yet to come.
    listener.ticks.derived_gear += 1
    signals.gear = coupling.gear
    if not is_sent(heard.selected_gear):
        signals.selected_gear = coupling.next_gear if coupling.shift_left_s > 0 else coupling.gear


@compiled
def _set_shifting(listener: Listener) -> None:
    heard, signals = listener.readings, listener.signals
    if is_sent(heard.shifting):
        signals.shifting, signals.shifting_known = is_on(heard.shifting), not is_lost(heard.shifting)
        return
    signals.shifting_known = not (
        math.isnan(signals.speed_kmh) or is_lost(heard.clutch_switch) or is_lost(heard.engine_speed_rpm)
    )
    if is_sent(heard.engine_speed_rpm):
        derived = listener.coupling.shift_left_s > 0
    else:
        derived = is_shifting_by_clutch(
            listener.coupling, listener.tuning, signals, is_on(heard.clutch_switch)
        )
    signals.shifting = signals.shifting_known and (derived or _gears_differ(listener))
    listener.ticks.derived_shifting += signals.shifting_known


@compiled
def _motor_speed_rpm(listener: Listener) -> float:
    heard, truck, speed_kmh = listener.readings, listener.truck, listener.signals.speed_kmh
    if is_sent(heard.input_speed_rpm):
        return heard.input_speed_rpm.value
    listener.ticks.derived_motor_speed += not math.isnan(speed_kmh)
    if listener.coupling.coupled:
        return heard.engine_speed_rpm.value
    return input_speed_rpm(truck, speed_kmh, listener.coupling.gear)


@compiled
def _is_engaged(heard: Readings, signals: TruckSignals) -> bool:
    in_gear = is_on(heard.engaged) if is_sent(heard.engaged) else signals.speed_kmh > 0
    return in_gear and not signals.shifting


@compiled
def _is_usable(heard: Readings, signals: TruckSignals) -> bool:
    needed = signals.speed_kmh + signals.motor_speed_rpm + signals.accelerator_pct + signals.brake_pct
    lost = is_lost(heard.abs_active) or is_lost(heard.engaged) or is_lost(heard.engine_speed_rpm)
    return signals.shifting_known and not (math.isnan(needed) or lost)
