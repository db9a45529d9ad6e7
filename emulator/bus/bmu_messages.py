"""The messages between ECU and BMU as records. Their layout is in dbc/bmu.dbc and nowhere else."""

from typing import Annotated

from emulator.bus.codec import SignalLayout, describe_signal, raw_of, read_raw, value_of, write_raw
from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.e2e import with_crc
from emulator.bus.frames import Frame
from vehicle_models.compiled import law
from vehicle_models.records import Floats, Record, Rows, Shape, as_floats, as_rows, new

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
    data_id: int
    signals: Annotated[list[SignalLayout], Shape(5)]


class MessageCodec:
    """Turns one record into frames, or frames into it. `phase` picks the message of an independent phase."""

    def __init__(self, kind: type[Message], record: Message | None = None, phase: int = 0) -> None:
        message = bundled_dbc("bmu").get_message_by_name(kind.__name__ + (str(phase + 1) if phase else ""))
        assert message.dbc is not None and message.dbc.attributes is not None
        self.can_id = can_id_of(message)
        self.record = new(kind) if record is None else record
        self.rows, self._values = as_rows(self.record), as_floats(self.record)
        layout = new(MessageLayout)
        layout.data_id = int(message.dbc.attributes["DataId"].value)
        for index, field in enumerate(self.rows.dtype.names or ()):
            describe_signal(layout.signals[index], message.get_signal_by_name(_signal_name(field)))
        self._layout = as_rows(layout)

    def encode(self) -> Frame:
        return Frame(self.can_id, _encode(self._layout, self._values))

    def decode(self, frame: Frame) -> bool:
        """Fill the record, unless the frame's length or CRC is wrong."""
        return frame.length == 8 and _decode(self._layout, frame.data, self._values)


def _signal_name(field: str) -> str:
    words = field.split("_")
    return "".join(word.capitalize() for word in words[:-1] or words)


@law
def _encode(layouts: Rows, values: Floats) -> int:
    layout, data = layouts[0], -1
    for index in range(len(values)):
        signal = layout.signals[index]
        data = write_raw(signal, data, raw_of(signal, values[index]))
    return with_crc(layout.data_id, data)


@law
def _decode(layouts: Rows, data: int, values: Floats) -> bool:
    layout = layouts[0]
    if data != with_crc(layout.data_id, data):
        return False
    for index in range(len(values)):
        signal = layout.signals[index]
        values[index] = value_of(signal, read_raw(signal, data))
    return True
