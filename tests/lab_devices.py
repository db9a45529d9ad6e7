"""Chambers, meters and a web server on loopback and ptys, written from their protocols and not from our profiles."""

import json
import os
import select
import socket
import struct
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Device:
    """Serves one client at a time. `traps` are done to its next replies, one each: bytes, "late", "close" or "mute"."""

    late_s = 0.15

    def __init__(self, serial=False, **given):
        self.traps, self.heard, self.silent, self.serial, self._running = [], [], False, serial, True
        vars(self).update(given)
        if serial:
            import tty

            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            self.resource = f"ASRL{os.ttyname(self._slave)}::INSTR"
        else:
            self._server = socket.create_server(("127.0.0.1", 0))
            self.resource = f"TCPIP::127.0.0.1::{self._server.getsockname()[1]}::SOCKET"
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._running = False
        self._thread.join()
        [os.close(self._master), os.close(self._slave)] if self.serial else self._server.close()

    def _run(self):
        while self._running:
            if self.serial:
                self._talk(
                    self._master,
                    lambda: os.read(self._master, 999),
                    lambda data: os.write(self._master, data),
                )
            elif select.select([self._server], [], [], 0.01)[0]:
                with self._server.accept()[0] as client, suppress(OSError):
                    self._talk(client, lambda: client.recv(999), client.sendall)

    def _talk(self, source, receive, send):
        data = b""
        while self._running:
            if not select.select([source], [], [], 0.01)[0]:
                continue
            if not (more := receive()) or self.silent:
                return
            requests, data = self.split(data + more)
            for request in requests:
                reply, trap = self.answer(request), self.traps.pop(0) if self.traps else None
                if trap == "close":
                    return
                time.sleep(self.late_s * (trap == "late"))
                if reply and trap != "mute":
                    send(trap if isinstance(trap, bytes) else reply)


class Climate:
    """What any chamber does: it clamps its set point in silence, and moves its air only while it runs."""

    air_c = set_c = 22.0
    coldest_c, running, drift_k = -40.0, False, 0.0

    def take(self, set_c):
        self.heard.append(round(set_c, 2))
        self.set_c = max(set_c, self.coldest_c)

    def switch(self, on):
        self.heard.append("start" if on else "stop")
        self.running = on

    def measure(self):
        """Each reading is up to 5 K nearer, or a faulty one's `drift_k` further."""
        if self.running:
            self.air_c += max(min(self.set_c - self.air_c, 5), -5) if self.drift_k == 0 else self.drift_k
        return self.air_c


def _with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + struct.pack("<H", crc)


class F4T(Climate, Device):
    """Floats have their low word first. The network port and the serial one each have a unit."""

    network_unit = serial_unit = 15
    extra = {}  # noqa: RUF012

    def split(self, data):
        size = (
            6 + int.from_bytes(data[4:6])
            if not self.serial
            else 9 + data[6]
            if data[1:2] == b"\x10" and data[6:]
            else 8
        )
        return ([data[:size]], data[size:]) if len(data) >= size else ([], data)

    def answer(self, request):
        if self.serial:
            return request == _with_crc(request[:-2]) and _with_crc(request[:1] + self._pdu(request[1:-2]))
        reply = request[6:7] + self._pdu(request[7:])
        return request[:4] + struct.pack(">H", len(reply)) + reply

    def _pdu(self, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        scale, offset = (
            (1.8, 32) if (self.serial_unit if self.serial else self.network_unit) == 30 else (1, 0)
        )
        if function == 3 and address in (2820, 2782) and count == 2:
            value = struct.pack(">f", (self.measure() if address == 2820 else self.set_c) * scale + offset)
            return b"\x03\x04" + value[2:] + value[:2]
        words = {6730: self.network_unit, 14080: self.serial_unit, **self.extra}
        if function == 3 and count == 1 and words.get(address) is not None:
            return struct.pack(">BBH", 3, 2, words[address] & 0xFFFF)
        if function == 16 and (address, count) == (2782, 2):
            self.take((struct.unpack(">f", pdu[8:10] + pdu[6:8])[0] - offset) / scale)
        elif function == 6 and address == 16594 and count in (62, 63):
            self.switch(count == 63)
        else:
            return bytes([function | 0x80, 2])
        return pdu[:5]


class SimServ(Climate, Device):
    """`unknown` is its reply to a command that it lacks, which the query for the set point is unless `tells`."""

    tells, unknown, refuses = False, b"-5\r\n", False

    def split(self, data):
        *lines, rest = data.split(b"\r")
        return lines, rest

    def answer(self, line):
        match line.split(b"\xb6"):
            case [b"11004", b"1", b"1"]:
                return b"1\xb6%.4f\r\n" % self.measure()
            case [b"11002", b"1", b"1"] if self.tells:
                return b"1\xb6%.4f\r\n" % self.set_c
            case [b"11001", b"1", b"1", _] if self.refuses:
                return b"-6\r\n"
            case [b"11001", b"1", b"1", number]:
                self.take(float(number))
            case [b"14001", b"1", b"1", b"0" | b"1" as on]:
                self.switch(on == b"1")
            case _:
                return self.unknown
        return b"1\r\n"


class Multimeter(Device):
    """`replies` has a text, or a function that gives one, for each query."""

    def split(self, data):
        *lines, rest = data.split(b"\n")
        return lines, rest

    def answer(self, line):
        self.heard.append(query := line.decode("latin-1"))
        reply = {"*IDN?": "Acme,DMM 7,1,1", **self.replies}.get(query)
        return reply is not None and f"{reply() if callable(reply) else reply}\n".encode("latin-1")


class Inbox:
    """Takes what Apprise posts to a json:// URL. The path /hang never answers, and /refuse gives an error."""

    def __enter__(self):
        self.messages, self._closing = [], threading.Event()
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if self.path.startswith("/hang"):
                    inbox._closing.wait()
                    return
                refuses = self.path.startswith("/refuse")
                inbox.messages += [] if refuses else [message]
                self.send_response(500 if refuses else 200)
                self.end_headers()

            def log_message(self, *said):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def url(self, secret, path="take"):
        return f"json://user:{secret}@127.0.0.1:{self._server.server_address[1]}/{path}/{secret}"

    @property
    def headlines(self):
        return [message["title"].partition(": ")[2] for message in self.messages]
