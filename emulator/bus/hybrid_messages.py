"""The closed loop's two frames, as `dbc/hybrid.dbc` defines them."""

from emulator.bus.codec import SignalLayout, describe_signal, on_wire, raw_of, read_raw, value_of, write_raw
from emulator.bus.dbc import bundled_dbc, can_id_of, field_name
from vehicle_models.records import Record
from vehicle_models.runtime import compiled

TIMEOUT_TICKS = 10
_ALL_ONES = -1


class HybridCommand(Record):
    motor_nm: float
    engine_stop: bool


class HybridStatus(Record):
    drive_nm: float
    brake_nm: float
    boost_nm: float
    actual_nm: float
    engine_state: int
    clutch_locked: bool
    command_heard: bool


class HybridLayout(Record):
    """The signals of the DBC file, by their names in snake case."""

    command_id: int
    status_id: int
    motor_torque: SignalLayout
    engine_stop: SignalLayout
    drive_request: SignalLayout
    brake_request: SignalLayout
    boost_request: SignalLayout
    actual_torque: SignalLayout
    engine_state: SignalLayout
    clutch_locked: SignalLayout
    command_heard: SignalLayout


def describe_hybrid_frames(layout: HybridLayout) -> None:
    command, status = map(bundled_dbc("hybrid").get_message_by_name, ("HybridCommand", "HybridStatus"))
    layout.command_id, layout.status_id = can_id_of(command), can_id_of(status)
    for signal in (*command.signals, *status.signals):
        describe_signal(getattr(layout, field_name(signal)), signal)


@compiled
def command_data(layout: HybridLayout, command: HybridCommand) -> int:
    data = _put(_ALL_ONES, layout.motor_torque, command.motor_nm)
    return write_raw(layout.engine_stop, data, int(command.engine_stop))


@compiled
def read_command(layout: HybridLayout, data: int, command: HybridCommand) -> None:
    command.motor_nm = _get(layout.motor_torque, data)
    command.engine_stop = read_raw(layout.engine_stop, data) > 0


@compiled
def status_data(layout: HybridLayout, status: HybridStatus) -> int:
    data = _put(_put(_ALL_ONES, layout.drive_request, status.drive_nm), layout.brake_request, status.brake_nm)
    data = _put(_put(data, layout.boost_request, status.boost_nm), layout.actual_torque, status.actual_nm)
    data = write_raw(layout.engine_state, data, status.engine_state)
    data = write_raw(layout.clutch_locked, data, int(status.clutch_locked))
    return write_raw(layout.command_heard, data, int(status.command_heard))


@compiled
def read_status(layout: HybridLayout, data: int, status: HybridStatus) -> None:
    status.drive_nm, status.brake_nm = _get(layout.drive_request, data), _get(layout.brake_request, data)
    status.boost_nm, status.actual_nm = _get(layout.boost_request, data), _get(layout.actual_torque, data)
    status.engine_state = read_raw(layout.engine_state, data)
    status.clutch_locked = read_raw(layout.clutch_locked, data) > 0
    status.command_heard = read_raw(layout.command_heard, data) > 0


@compiled
def pass_command(layout: HybridLayout, sent: HybridCommand, heard: HybridCommand) -> None:
    """`command_data` and then `read_command`, without the frame."""
    heard.motor_nm, heard.engine_stop = on_wire(layout.motor_torque, sent.motor_nm), sent.engine_stop


@compiled
def pass_status(layout: HybridLayout, sent: HybridStatus, heard: HybridStatus) -> None:
    """`status_data` and then `read_status`, without the frame."""
    heard.drive_nm = on_wire(layout.drive_request, sent.drive_nm)
    heard.brake_nm = on_wire(layout.brake_request, sent.brake_nm)
    heard.boost_nm = on_wire(layout.boost_request, sent.boost_nm)
    heard.actual_nm = on_wire(layout.actual_torque, sent.actual_nm)
    heard.engine_state = sent.engine_state
    heard.clutch_locked, heard.command_heard = sent.clutch_locked, sent.command_heard


@compiled
def _put(data: int, layout: SignalLayout, value: float) -> int:
    return write_raw(layout, data, raw_of(layout, value))


@compiled
def _get(layout: SignalLayout, data: int) -> float:
    return value_of(layout, read_raw(layout, data))
