"""A real bus, through any python-can driver."""

import errno
import logging
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import can

from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.traffic import Traffic
from emulator.errors import BenchError

_READ_S = 0.05
_SEND_S = 0.003
# pyserial reports a time-out for a frame that did go, if the process was held up for that long.
_PATIENT_SEND_S = 0.02
_RETRY_S = 0.0003
_SOCKET_S = 2.0
_MOST_WAITING = 20_000
# One garbled line is an error too, so a link is dead only when nothing else happens.
_DEAD_AFTER_ERRORS = 5
_LISTEN_ONLY: dict[str, dict[str, Any]] = {
    "slcan": {"listen_only": True},
    "vector": {"listen_only": True},
    "kvaser": {"driver_mode": False},
    "pcan": {"state": can.BusState.PASSIVE},
}

logging.getLogger("can").addHandler(logging.NullHandler())


class CanLink:
    """A thread reads, so `receive` never waits. A frame that cannot be sent at once is dropped, never queued."""

    def __init__(
        self, interface: str, channel: str | int, bitrate: int, options: Mapping[str, Any], listen_only: bool
    ) -> None:
        self.name = f"{interface} {channel}"
        self.traffic = Traffic(bitrate)
        self.taps: list[Callable[[float, Frame], None]] = []
        """Get each frame, either way, with its time on the monotonic clock. Called from two threads."""
        self.last_error = ""
        self._interface, self._listen_only = interface, listen_only
        self._waiting = deque[Frame](maxlen=_MOST_WAITING)
        self._read_errors = self._hard_send_errors = self._send_errors = 0
        self._congested_until_s = 0.0
        self._closing = False
        usual = _usual_options(interface, channel) | (_LISTEN_ONLY.get(interface, {}) if listen_only else {})
        self._bus = self._open({**usual, **options, "channel": channel, "bitrate": bitrate})
        self._reader = threading.Thread(target=self._read, name=self.name, daemon=True)
        self._reader.start()

    @property
    def dead(self) -> bool:
        """The adapter or its server is gone. A bus on which nobody acknowledges is only congested."""
        return max(self._read_errors, self._hard_send_errors) >= _DEAD_AFTER_ERRORS

    @property
    def death(self) -> str:
        return f"The link {self.name} is dead: {self.last_error}. Check the adapter and its cable."

    @property
    def broken(self) -> bool:
        """Enough to blame the link when the other end falls silent."""
        return max(self._read_errors, self._hard_send_errors) > 0

    def send(self, frame: Frame) -> None:
        if self._listen_only:
            raise BenchError(f"{self.name}: this bus is only listened to, so nothing may be sent on it.")
        now_s = time.monotonic()
        if now_s >= self._congested_until_s and self._put(_as_message(frame), now_s + _SEND_S):
            self._send_errors = self._hard_send_errors = 0
            self.traffic.count_sent(frame)
            for tap in self.taps:
                tap(now_s, frame)
        else:
            self.traffic.unsent += 1

    def receive(self) -> list[Frame]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def close(self) -> None:
        self._closing = True
        self._reader.join(1.0)
        with suppress(Exception):  # drivers raise when the other end is gone
            self._bus.shutdown()

    def _open(self, options: dict[str, Any]) -> can.BusABC:
        usual_s = socket.getdefaulttimeout()
        socket.setdefaulttimeout(_SOCKET_S)  # or a silent server would block for ever
        try:
            return can.Bus(interface=self._interface, ignore_config=True, **options)
        except Exception as error:  # drivers raise all kinds
            raise BenchError(
                f"{self.name}: cannot be opened: {_cause_of(error)}. "
                "Check the adapter, its driver, the channel's name and your right to use it."
            ) from None
        finally:
            socket.setdefaulttimeout(usual_s)

    def _put(self, message: can.Message, give_up_s: float) -> bool:
        while True:
            try:
                self._bus.send(message, _SEND_S if self._send_errors else _PATIENT_SEND_S)
                return True
            except Exception as error:
                self.last_error, congested = _cause_of(error), _is_congestion(error)
            if not congested or time.monotonic() + _RETRY_S >= give_up_s:
                break
            time.sleep(_RETRY_S)
        self._send_errors += 1
        if not congested:
            self._hard_send_errors += 1
        elif self._send_errors > 1:
            self._congested_until_s = time.monotonic() + _SEND_S
        return False

    def _read(self) -> None:
        while not self._closing:
            try:
                message = self._next_message()
            except Exception as error:
                self._recover(error)
                continue
            self._read_errors = 0
            if message is None or message.is_remote_frame or not message.is_rx:
                continue
            if message.is_error_frame:
                self.traffic.errors += 1
                continue
            can_id = message.arbitration_id | (EXTENDED if message.is_extended_id else 0)
            frame, now_s = Frame.from_bytes(can_id, message.data), time.monotonic()
            self._waiting.append(frame)
            self.traffic.count_received(frame)
            for tap in self.taps:
                tap(now_s, frame)

    def _next_message(self) -> can.Message | None:
        if self._interface != "socketcand":
            return self._bus.recv(_READ_S)
        # This driver shows a closed connection only by spinning instead of waiting.
        before_s = time.thread_time()
        message = self._bus.recv(_READ_S)
        if message is None and time.thread_time() - before_s > _READ_S / 20 and sys.platform != "win32":
            raise ConnectionError("the server closed the connection")
        return message

    def _recover(self, error: Exception) -> None:
        self.traffic.errors += 1
        if isinstance(error.__cause__, UnicodeDecodeError) and hasattr(self._bus, "flush"):
            with suppress(Exception):  # slcan keeps a bad byte until it is flushed
                self._bus.flush()
        elif not isinstance(error, ValueError | IndexError):
            self._read_errors += 1
            self.last_error = _cause_of(error)
            time.sleep(_SEND_S)


def _usual_options(interface: str, channel: str | int) -> dict[str, Any]:
    if interface == "slcan":
        is_pty = str(Path(str(channel)).resolve()).startswith("/dev/pts/")
        return {"timeout": _READ_S} | ({"sleep_after_open": 0} if is_pty else {})
    return {"tcp_tune": sys.platform == "linux"} if interface == "socketcand" else {}


def _as_message(frame: Frame) -> can.Message:
    extended = bool(frame.can_id & EXTENDED)
    return can.Message(arbitration_id=frame.can_id & ~EXTENDED, is_extended_id=extended, data=frame.payload())


def _cause_of(error: BaseException) -> str:
    cause = error.__cause__ or error
    return str(getattr(cause, "strerror", None) or cause).strip().rstrip(".") or type(cause).__name__


def _is_congestion(error: Exception) -> bool:
    full = getattr(error, "error_code", None) in (errno.ENOBUFS, errno.EAGAIN)
    words = f"{error} {error.__cause__}".lower()
    said = any(word in words for word in ("full", "overflow", "timeout", "timed out"))
    return full or said or isinstance(error, TimeoutError)
