"""Reading and writing an instrument's values, by text or by Modbus. Every call waits, so none belongs in the tick."""

import re
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Literal

from emulator.bench.scpi.session import BadReply, InstrumentError, Session, instrument_lock, parse_number
from emulator.bus.modbus import modbus_place
from emulator.bus.visa import Line
from emulator.scenario.lab import Connection, Lab
from emulator.scenario.points import VALUE, Order, Point
from vehicle_models.units import ZERO_C_IN_K

if TYPE_CHECKING:
    from emulator.bench.lab.modbus import ModbusSession

Quantity = Literal["voltage", "temperature", "state"]
# Beyond these, a number is an instrument's way to say that it has no reading, as 9.9E37 is.
_PLAUSIBLE: dict[Quantity, tuple[float, float]] = {
    "voltage": (-1000.0, 1000.0),
    "temperature": (-100.0, 1000.0),
    "state": (-5e9, 5e9),
}
_STATES = {"ON": 1.0, "TRUE": 1.0, "OFF": 0.0, "FALSE": 0.0}
_TEMPERATURE = re.compile(r"(.*?)\s*(?:Â?°|DEG\s*)?(C|CEL|F|FAR|K)?", re.IGNORECASE | re.DOTALL)


def to_celsius(value: float, unit: str) -> float:
    return {"F": (value - 32) / 1.8, "K": value - ZERO_C_IN_K}.get(unit, value)


def from_celsius(temperature_c: float, unit: str) -> float:
    return temperature_c * 1.8 + 32 if unit == "F" else temperature_c


class Instrument:
    """One table's view of a session, which other tables may share."""

    def __init__(self, session: "Session | ModbusSession", given: Connection) -> None:
        self._session, self._device_id, self.resource = session, given.device_id, given.resource
        self.is_serial = isinstance(modbus_place(given.resource), str)

    def read(self, point: Point, quantity: Quantity, unit: str = "C") -> float:
        """Give a sound reading in V or °C, or raise InstrumentError. `unit` is for a reply that names none."""
        if isinstance(self._session, Session):
            value, named = self._ask(self._session, point, quantity)
        else:
            value, named = self._session.read(point, self._device_id), ""
            value = value if point.bit is None else int(value) >> point.bit & 1
        value = value * point.scale + point.offset
        value = to_celsius(value, named or unit) if quantity == "temperature" else value
        lowest, highest = _PLAUSIBLE[quantity]
        if not lowest <= value <= highest:
            raise BadReply(f"{self.resource} gives {value:g}, which is no {quantity}.")
        return value

    def send(self, order: Order, value: float, accepted: str) -> None:
        """`accepted` is how the reply to a text command begins, if it has one."""
        raw = ((value if order.value is None else order.value) - order.offset) / order.scale
        if not isinstance(self._session, Session):
            self._session.write(order, raw, self._device_id)
            return
        command = VALUE.sub(lambda found: f"{raw:z.{found[1] or 1}f}", order.command)
        if not accepted:
            self._session.write(command)
        elif not (reply := self._session.ask(command)).startswith(accepted):
            self._session.bad_reply(command, reply)
            raise BadReply(f"{self.resource} refuses {command}, with {reply[:60]!a}.")

    def identity(self, query: str, starts_with: str = "") -> str:
        """Give its name, or nothing if it tells none."""
        if query and isinstance(self._session, Session):
            with suppress(InstrumentError):
                if (reply := self._session.ask(query)).startswith(starts_with):
                    return "".join(filter(str.isprintable, reply.removeprefix(starts_with)))[:80]
        return ""

    def _ask(self, session: Session, point: Point, quantity: Quantity) -> tuple[float, str]:
        reply = session.ask(point.query)
        rest = reply.removeprefix(point.starts_with)
        fields = rest.split(point.separator) if point.separator else [rest]
        with suppress(ValueError, IndexError):
            if reply.startswith(point.starts_with):
                return _number(fields[point.field - 1].strip(), quantity)
        raise session.bad_reply(point.query, reply)


def _number(text: str, quantity: Quantity) -> tuple[float, str]:
    """Give a reply's number, and a temperature's unit if it names one. Raises ValueError for another quantity's."""
    if quantity == "voltage":
        return parse_number(text.removesuffix("DC").rstrip(), "V"), ""
    if quantity == "state":
        return (_STATES[text.upper()] if text.upper() in _STATES else _bare_number(text)), ""
    found = _TEMPERATURE.fullmatch(text)
    assert found is not None
    return _bare_number(found[1]), (found[2] or "")[:1].upper()


def _bare_number(text: str) -> float:
    if text[-1:].isalpha():
        raise ValueError(text)
    return parse_number(text)


def open_instruments(lab: Lab, resources: ExitStack) -> dict[str, Instrument]:
    """Lock each resource, and give the instruments by their table's name. Nothing is sent yet.

    Tables that name one resource share its connection, with the settings of the first: many allow only one.
    """
    wanted: dict[str, tuple[Connection, bool, str, str]] = {}
    if (chamber := lab.tables.chamber) and (profile := lab.profile):
        wanted["chamber"] = chamber, profile.air.is_modbus, profile.send_end, profile.reply_end
    wanted |= {name: (one, one.is_modbus, one.send_end, one.reply_end) for name, one in lab.meters.items()}
    sessions: dict[str, Session | ModbusSession] = {}
    found = {}
    for name, (given, is_modbus, send_end, reply_end) in wanted.items():
        line = Line(given.resource, send_end, reply_end, baud_rate=given.baud_rate, timeout_s=given.timeout_s)
        if line.lock_name not in sessions:
            resources.enter_context(instrument_lock(line))
            rtu_over_tcp = name == "chamber" and lab.profile is not None and lab.profile.rtu_over_tcp
            session = _modbus_session(given, rtu_over_tcp) if is_modbus else Session(line)
            sessions[line.lock_name] = resources.enter_context(closing(session))
        found[name] = Instrument(sessions[line.lock_name], given)
    return found


def _modbus_session(given: Connection, rtu_over_tcp: bool) -> "ModbusSession":
    from emulator.bench.lab.modbus import ModbusSession

    return ModbusSession(given, rtu_over_tcp)
