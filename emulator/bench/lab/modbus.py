"""A session with a Modbus device, over TCP or a serial line, through pymodbus."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException

from emulator.bench.lab.registers import BIT_TABLES, from_words, to_words, word_count
from emulator.bench.scpi.session import BadReply, InstrumentError, NoReply
from emulator.bus.modbus import modbus_place
from emulator.scenario.lab import Connection
from emulator.scenario.points import Register

_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}

# It logs each failure, which would fill the terminal. They are raised here instead.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)


class ModbusSession:
    """Opens itself when it is used, and again after a failure. Threads may share it; the tick must not call it."""

    def __init__(self, given: Connection, rtu_over_tcp: bool) -> None:
        self._resource, self._turn = given.resource, threading.Lock()
        self._client: ModbusSerialClient | ModbusTcpClient
        if isinstance(place := modbus_place(given.resource), tuple):
            framer = FramerType.RTU if rtu_over_tcp else FramerType.SOCKET
            self._client = ModbusTcpClient(
                place[0], port=place[1], framer=framer, timeout=given.timeout_s, retries=0
            )
        else:
            self._client = ModbusSerialClient(
                str(place), baudrate=given.baud_rate, timeout=given.timeout_s, retries=0
            )

    def read(self, place: Register, device_id: int) -> float:
        read, count = getattr(self._client, _READERS[place.table]), word_count(place)
        reply = self._exchange(place, lambda: read(place.address, count=count, device_id=device_id))
        try:
            return from_words(place, reply.bits[:1] if place.table in BIT_TABLES else reply.registers)
        except ValueError as error:
            raise BadReply(f"{self._resource}: register {place.address} makes no sense: {error}.") from None

    def write(self, place: Register, value: float, device_id: int) -> None:
        try:
            words = to_words(place, value)
        except ValueError as error:
            raise BadReply(
                f"{self._resource}: register {place.address} cannot be written: {error}."
            ) from None
        client, address = self._client, int(place.address or 0)
        if place.table == "coil":
            self._exchange(place, lambda: client.write_coil(address, bool(words[0]), device_id=device_id))
        elif len(words) == 1:
            self._exchange(place, lambda: client.write_register(address, words[0], device_id=device_id))
        else:
            self._exchange(place, lambda: client.write_registers(address, words, device_id=device_id))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _exchange(self, place: Register, request: Callable[[], Any]) -> Any:
        with self._turn:
            if not self._client.connect():
                raise InstrumentError(f"{self._resource} cannot be reached.")
            try:
                reply = request()
            except (ConnectionException, ConnectionError):
                self.close()
                raise InstrumentError(f"{self._resource} has closed the connection.") from None
            except Exception:  # pymodbus passes on those of sockets, serial ports and struct
                self.close()  # or a late answer would be taken for the next
                raise NoReply(
                    f"{self._resource} gave no sound answer for register {place.address}."
                ) from None
        if reply.isError():
            raise BadReply(
                f"{self._resource} refuses register {place.address}, with Modbus exception {reply.exception_code}."
            )
        return reply
