"""The messages between ECU and BMU as records. Their layout is in dbc/bmu.dbc and nowhere else."""

from functools import cache
from typing import Annotated, cast

from emulator.bus.codec import SignalLayout, describe_signal, raw_of, read_raw, value_of, write_raw
from emulator.bus.dbc import bundled_dbc, can_id_of, data_id_of
from emulator.bus.e2e import with_crc
from emulator.bus.frames import Frame, TimedFrame
from vehicle_models.records import Floats, Record, Rows, Shape, as_floats, as_rows, dtype_of, new, new_rows
from vehicle_models.runtime import compiled, outlined

MODE_OFF, MODE_ALL_PHASES, MODE_ONE_PHASE = range(3)
STATE_OFF, STATE_CONSTANT_CURRENT, STATE_CONSTANT_VOLTAGE, STATE_FAULT = range(4)
(
    NO_FAULT,
    COMMAND_TIMEOUT,
    SUPPLY_LOW,
    SUPPLY_HIGH,
    CELL_VOLTAGE_LOW,
    CELL_VOLTAGE_HIGH,
    OVER_TEMPERATURE,
    TEMPERATURE_SENSOR,
    PHASE_CURRENT,
) = range(9)

DEVICE_FAULT = 15
"""The highest value of BmuStatus.Fault: someone else's tester has a fault of its own."""

PHASES = 4
SLOW_PERIOD_TICKS = 10
NO_COUNTER_YET = -1.0


class BmuCommand(Record):
    counter: float
    mode: float
    current_a: float
    min_voltage_v: float
    max_voltage_v: float


class BmuHeater(Record):
    counter: float
    duty_pct: float


class BmuStatus(Record):
    counter: float
    state: float
    fault: float
    current_a: float
    voltage_v: float


class BmuConditions(Record):
    counter: float
    cell_temperature_c: float
    ambient_temperature_c: float
    housing_temperature_c: float
    supply_v: float


class BmuPhases(Record):
    counter: float
    phase1_a: float
    phase2_a: float
    phase3_a: float
    phase4_a: float


Message = BmuCommand | BmuHeater | BmuStatus | BmuConditions | BmuPhases


class Resolution(Record):
    """Senders round to these, so a record copied in fast-forward equals one that crossed the bus."""

    current: SignalLayout
    voltage: SignalLayout
    voltage_limit: SignalLayout
    temperature: SignalLayout
    supply: SignalLayout
    duty: SignalLayout
    phase_current: SignalLayout


def read_resolution(resolution: Resolution) -> None:
    for layout, message, signal in (
        (resolution.current, "BmuStatus", "Current"),
        (resolution.voltage, "BmuStatus", "Voltage"),
        (resolution.voltage_limit, "BmuCommand", "MaxVoltage"),
        (resolution.temperature, "BmuConditions", "CellTemperature"),
        (resolution.supply, "BmuConditions", "Supply"),
        (resolution.duty, "BmuHeater", "Duty"),
        (resolution.phase_current, "BmuPhases", "Phase1"),
    ):
        describe_signal(layout, bundled_dbc("bmu").get_message_by_name(message).get_signal_by_name(signal))


def fault_name(fault: float) -> str:
    choices = bundled_dbc("bmu").get_message_by_name("BmuStatus").get_signal_by_name("Fault").choices
    return str(choices[int(fault)]) if choices and int(fault) in choices else f"number {fault:.0f}"


class MessageLayout(Record):
    can_id: int
    data_id: int
    signal_count: int
    signals: Annotated[list[SignalLayout], Shape(5)]


def read_layout(layout: MessageLayout, kind: type[Message], phase: int = 0) -> None:
    """Fill `layout` from the DBC file. `phase` picks the message of an independent phase."""
    message = bundled_dbc("bmu").get_message_by_name(kind.__name__ + (str(phase + 1) if phase else ""))
    data_id = data_id_of(message)
    assert data_id is not None
    fields = dtype_of(cast(type, kind)).names or ()
    layout.can_id, layout.data_id, layout.signal_count = can_id_of(message), data_id, len(fields)
    for index, field in enumerate(fields):
        describe_signal(layout.signals[index], message.get_signal_by_name(_signal_name(field)))


class Port(Record):
    """All that either node needs to send and receive in compiled code: layouts, and room to decode into."""

    command_layout: MessageLayout
    heater_layout: MessageLayout
    status_layout: MessageLayout
    conditions_layout: MessageLayout
    phases_layout: MessageLayout
    command: BmuCommand
    heater: BmuHeater
    status: BmuStatus
    conditions: BmuConditions


def start_port(port: Port, phase: int) -> None:
    as_rows(port).view("u1")[:] = _fresh_port(phase)


@cache
def _fresh_port(phase: int) -> Rows:
    port = new(Port)
    read_layout(port.command_layout, BmuCommand, phase)
    read_layout(port.heater_layout, BmuHeater)
    read_layout(port.status_layout, BmuStatus, phase)
    read_layout(port.conditions_layout, BmuConditions)
    read_layout(port.phases_layout, BmuPhases)
    return as_rows(port).view("u1")


class MessageCodec:
    """Turns one record into frames, or frames into it, from Python."""

    def __init__(self, kind: type[Message], record: Message | None = None, phase: int = 0) -> None:
        layout = new(MessageLayout)
        read_layout(layout, kind, phase)
        self.can_id, self.record = int(layout.can_id), new(kind) if record is None else record
        self._layouts, self._values = as_rows(layout), as_floats(self.record)
        self._frame = new_rows(TimedFrame, 1)

    def encode(self) -> Frame:
        return Frame(self.can_id, _encode_one(self._layouts, self._values))

    def decode(self, frame: Frame) -> bool:
        """Fill the record, unless the frame's length or CRC is wrong."""
        self._frame[0] = 0, self.can_id, frame.data, frame.length
        return _decode_one(self._layouts, self._frame, self._values)


def _signal_name(field: str) -> str:
    words = field.split("_")
    return "".join(word.capitalize() for word in words[:-1] or words)


@outlined
def encode(layout: MessageLayout, values: Floats) -> int:
    """Give the payload. `values` are a message's fields, as `floats_of` gives them."""
    data = -1
    for index in range(layout.signal_count):
        signal = layout.signals[index]
        data = write_raw(signal, data, raw_of(signal, values[index]))
    return with_crc(layout.data_id, data)


@outlined
def decode(layout: MessageLayout, frame: TimedFrame, values: Floats) -> bool:
    """Fill `values` from a frame, unless its identifier, length or CRC is another."""
    data = frame.data
    if frame.can_id != layout.can_id or frame.length != 8 or data != with_crc(layout.data_id, data):
        return False
    for index in range(layout.signal_count):
        signal = layout.signals[index]
        values[index] = value_of(signal, read_raw(signal, data))
    return True


@compiled
def _encode_one(layouts: Rows, values: Floats) -> int:
    return encode(layouts[0], values)


@compiled
def _decode_one(layouts: Rows, frames: Rows, values: Floats) -> bool:
    return decode(layouts[0], frames[0], values)
