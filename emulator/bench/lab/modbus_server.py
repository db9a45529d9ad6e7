"""A TCP port on this computer alone that answers Modbus, for `bmu serve` to stand in for a chamber."""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from emulator.bench.lab.registers import BIT_TABLES, from_words, to_words
from emulator.bench.scpi.line_server import LineServer
from emulator.scenario.points import Order, Point

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITE_COIL, _WRITE_ONE, _WRITE_MANY = 5, 6, 16
_FAILED, _ILLEGAL_ADDRESS = 0x80, 2
_MOST_BYTES = 4096


class ModbusServer(LineServer):
    """It has the registers of some points and orders, and refuses all others."""

    def __init__(
        self,
        port: int,
        values: Callable[[], list[tuple[Point, float]]],
        orders: list[Order],
        obey: Callable[[Order, float], None],
        rtu: bool,
    ) -> None:
        super().__init__(port, lambda line: None)
        self._values, self._orders, self._obey = values, orders, obey
        self._framer = (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=True))

    def _serve(self, client: socket.socket) -> None:
        if not (more := client.recv(_MOST_BYTES)) or len(self._clients[client]) > _MOST_BYTES:
            raise ConnectionError
        data = self._clients[client].encode("latin-1") + more
        used, device_id, transaction, request = self._framer.decode(data)
        self._clients[client] = data[used:].decode("latin-1")
        if request:
            client.sendall(self._framer.encode(self._reply(request), device_id, transaction))

    def _reply(self, request: bytes) -> bytes:
        with suppress(KeyError, ValueError, struct.error):
            function, address, number = struct.unpack(">BHH", request[:5])
            if function in _READS:
                return request[:1] + self._read(_READS[function], address, number)
            written = {_WRITE_COIL: [int(bool(number))], _WRITE_ONE: [number]}.get(function)
            if function == _WRITE_MANY:
                written = list(struct.unpack(f">{number}H", request[6:]))
            if written and self._write("coil" if function == _WRITE_COIL else "holding", address, written):
                return request[:5]
        return bytes([request[0] | _FAILED, _ILLEGAL_ADDRESS])

    def _read(self, table: str, address: int, count: int) -> bytes:
        known = {
            int(point.address or 0) + step: word
            for point, value in self._values()
            if point.table == table
            for step, word in enumerate(to_words(point, value * 2 ** (point.bit or 0)))
        }
        words = [known[address + step] for step in range(count)]
        data = bytes(words[:1]) if table in BIT_TABLES else struct.pack(f">{count}H", *words)
        return bytes([len(data)]) + data

    def _write(self, table: str, address: int, words: list[int]) -> bool:
        for order in self._orders:
            if (order.table, order.address) == (table, address) and (
                order.value is None or words == to_words(order, (order.value - order.offset) / order.scale)
            ):
                self._obey(order, from_words(order, words))
                return True
        return False
