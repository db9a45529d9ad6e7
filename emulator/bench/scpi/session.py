"""A session with one text instrument, over PyVISA. The guardian imports this, so it must not lead to Numba."""

import math
import os
import re
import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from emulator.bus.locks import adapter_lock
from emulator.bus.visa import Line
from emulator.errors import BenchError

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z°]*)")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "k": 1e3}
# SCPI gives 9.9e37 for an overflow and 9.91e37 for "not a number".
_NO_READING = 9e37
_CONNECT_S, _QUIET_S, _MOST_STRAY_LINES, _MARKER_TRIES = 2.0, 0.1, 50, 5
_WRITE_S, _MOST_WRITES = 0.25, 4


class InstrumentError(BenchError):
    """An instrument cannot be reached, is silent, or has said something that makes no sense."""


class NoReply(InstrumentError):
    """The connection stands, but nothing came in time."""


class BadReply(InstrumentError):
    """Something came, but not what was asked for."""


def parse_number(reply: str, unit: str = "") -> float:
    """Read `43.50V`, `43.5 V`, `120 mA` or `-3.4E-04`, and raise ValueError for all else.

    With a `unit`, a reply in another is refused: it is the answer to another question.
    """
    if not (found := _NUMBER.fullmatch(reply.strip())) or abs(value := float(found[1])) >= _NO_READING:
        raise ValueError(reply)
    if not (unit and found[2]):
        return value
    prefix, given = found[2][: -len(unit)], found[2][-len(unit) :]
    if given.lower() != unit.lower() or prefix not in _PREFIXES:
        raise ValueError(reply)
    return value * _PREFIXES[prefix]


def instrument_lock(line: Line) -> AbstractContextManager[None]:
    """Hold an instrument against other cellrig commands. Enter it before the session's first use."""
    return adapter_lock(line.lock_name, line.resource)


class Session:
    """Opens itself when it is used, and again after a failure. Every call may raise InstrumentError.

    Calls wait for the instrument, so none belongs in the tick. Threads may share a session.
    The line's `marker` keeps a reply that comes after its time-out from being taken for a later one. Without one,
    a socket is opened anew, and a serial port drops what has come by the next query.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        self.identity = ""
        """The reply to the line's marker."""
        self.openings = 0
        self._resource: Any = None
        self._backend: Any = None
        self._writes = 0
        self._socket: socket.socket | None = None
        self._in_step, self._free_s, self._turn = False, -math.inf, threading.RLock()

    def write(self, text: str) -> None:
        with self._talking():
            self._send(text)
            self._writes += 1
            self._free_s = time.perf_counter() + self.line.gap_s

    def ask(self, text: str) -> str:
        """Send a query, and give its reply without the space around it."""
        with self._talking():
            self._get_in_step()
            self._send(text)
            reply = self._reply(text)
            while self.identity and reply == self.identity and text != self.line.marker:
                reply = self._reply(text)
            return reply

    def identify(self) -> str:
        """Give the marker's reply, once it is clear that the instrument answers."""
        with self._talking():
            self._get_in_step()
            return self.identity

    def distrust(self) -> None:
        """Have all that is on its way dropped before the next query."""
        self._in_step = False

    def bad_reply(self, text: str, reply: str) -> BadReply:
        """Give the error for a reply that makes no sense, and distrust whatever else is on its way."""
        self._lose_step()
        return BadReply(f"{self.line.resource}: the reply to {text} makes no sense: {reply[:60]!a}.")

    def open(self) -> None:
        with self._talking():
            pass

    def close(self) -> None:
        with self._turn:
            resource, self._resource, self._socket = self._resource, None, None
            with suppress(Exception):
                resource.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        with self._turn:
            try:
                if self._resource is None:
                    self._open()
                yield
            except InstrumentError:
                self._lose_step()
                raise
            except Exception as error:  # pyvisa-py raises plain ones too
                self.close()
                why = getattr(error, "strerror", None) or str(error).rstrip(".")
                raise InstrumentError(f"{self.line.resource} cannot be reached: {why}.") from None

    def _lose_step(self) -> None:
        self._in_step = False
        if self._socket and not self.line.marker:
            self.close()

    def _open(self) -> None:
        import pyvisa

        line = self.line
        manager = pyvisa.ResourceManager("@py")
        resource: Any = manager.open_resource(line.resource, open_timeout=round(1000 * _CONNECT_S))
        self._resource = resource
        resource.timeout, resource.read_termination = 1000 * line.timeout_s, line.reply_end[-1]
        if isinstance(resource, pyvisa.resources.SerialInstrument):
            resource.baud_rate = line.baud_rate
        # pyvisa-py tells neither a refused nor a closed connection, and cannot stop small messages waiting 40 ms.
        self._backend = getattr(resource.visalib, "sessions", {})[resource.session]
        if isinstance(interface := self._backend.interface, socket.socket):
            if code := interface.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket = interface
        self._in_step = bool(self._socket) and not line.marker
        self.openings += 1

    def _get_in_step(self) -> None:
        if self._in_step:
            return
        if not self._socket and not self.identity:
            self._drop_strays()
        if self.line.marker:
            self._find_marker(self.line.marker)
        self._in_step = True

    def _find_marker(self, marker: str) -> None:
        """Drop all that comes before its reply. That is learnt from two that agree, as one may be garbled."""
        reply = ""
        for _ in range(_MARKER_TRIES):
            self._send(marker)
            before, reply = reply, self._line()
            if not reply:
                self.close()
                raise self._silence(marker)
            if not self.identity and reply == before:
                self.identity = reply
            for _ in range(_MOST_STRAY_LINES if self.identity else 0):
                if reply in ("", self.identity):
                    break
                reply = self._line()
            if reply and reply == self.identity:
                return
        self.close()
        raise self.bad_reply(marker, reply)

    def _drop_strays(self) -> None:
        from pyvisa.errors import VisaIOError

        self._resource.timeout = 1000 * _QUIET_S
        with suppress(VisaIOError):
            for _ in range(_MOST_STRAY_LINES):
                self._resource.read_raw()

    def _send(self, text: str) -> None:
        time.sleep(max(self._free_s - time.perf_counter(), 0))
        self._notice_closing()
        self._resource.write_raw((text + self.line.send_end).encode(self.line.encoding))

    def _notice_closing(self) -> None:
        link = self._socket
        if link and select.select([link], [], [], 0)[0] and not link.recv(1, socket.MSG_PEEK):
            raise ConnectionError("it has closed the connection")

    def _reply(self, text: str) -> str:
        if reply := self._line():
            return reply
        raise self._silence(text)

    def _line(self) -> str:
        """Give the next line that is not empty, or nothing in time. Commands before the query delay it."""
        from pyvisa.errors import VisaIOError

        self._resource.timeout = 1000 * (self.line.timeout_s + _WRITE_S * min(self._writes, _MOST_WRITES))
        self._writes = 0
        with suppress(VisaIOError):
            for _ in range(_MOST_STRAY_LINES):
                self._await_data()
                if reply := self._resource.read_raw().decode(self.line.encoding, "replace").strip():
                    return str(reply)
        self._notice_closing()
        return ""

    def _await_data(self) -> None:
        """pyvisa-py would spin on a closed socket until its time is up."""
        if self._socket and not getattr(self._backend, "_pending_buffer", b"?").strip():
            if not select.select([self._socket], [], [], self._resource.timeout / 1000)[0]:
                self._resource.timeout = 1
            self._notice_closing()

    def _silence(self, text: str) -> NoReply:
        return NoReply(f"{self.line.resource} did not answer {text} within {self.line.timeout_s:g} s.")
