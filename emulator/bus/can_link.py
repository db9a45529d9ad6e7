"""A real bus, through any python-can driver."""

import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import can

from emulator.bus.adapter import READ_S, Adapter, cause_of
from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.traffic import Traffic
from emulator.errors import BenchError

_SEND_S = 0.003
# pyserial reports a time-out for a frame that did go, if the process was held up for that long.
_PATIENT_SEND_S = 0.02
_RETRY_S = 0.0003
_REOPEN_EVERY_S = 0.2
_MOST_WAITING = 20_000
# One garbled line is an error too, so a link is dead only when nothing else happens.
_DEAD_AFTER_ERRORS = 5

logging.getLogger("can").addHandler(logging.NullHandler())


class CanLink:
    """A thread reads, so `receive` never waits. A frame that cannot be sent at once is dropped, never queued."""

    def __init__(self, adapter: Adapter) -> None:
        self.adapter, self.name = adapter, adapter.name
        self.traffic = Traffic(adapter.bitrate)
        self.taps: list[Callable[[float, Frame], None]] = []
        """Get each frame, either way, with its time by `time.perf_counter`. Called from two threads."""
        self.last_error = ""
        self.bus_off = False
        """The controller has left the bus after too many errors. A frame that arrives ends that."""
        self._waiting = deque[Frame](maxlen=_MOST_WAITING)
        self._read_errors = self._hard_send_errors = self._send_errors = 0
        self._congested_until_s = 0.0
        self._closing = self._reopening = False
        self._bus, self._in_use = adapter.open(), threading.Lock()
        self._reader = threading.Thread(target=self._read, name=self.name, daemon=True)
        self._reader.start()

    @property
    def dead(self) -> bool:
        """The adapter or its server is gone. A bus on which nobody acknowledges is only congested."""
        return max(self._read_errors, self._hard_send_errors) >= _DEAD_AFTER_ERRORS

    @property
    def broken(self) -> bool:
        """Enough to blame the link when the other end falls silent."""
        return self.bus_off or max(self._read_errors, self._hard_send_errors) > 0

    @property
    def cause_code(self) -> str:
        return "bus-off" if self.bus_off else "link-dead"

    @property
    def death(self) -> str:
        if self.bus_off:
            return (
                f"The link {self.name} is bus-off: its controller has left the bus after too many errors. "
                "Check the bit rate, both terminators and the wiring."
            )
        return f"The link {self.name} is dead: {self.last_error}. Check the adapter and its cable."

    def send(self, frame: Frame) -> None:
        if self.adapter.listen_only:
            raise BenchError(f"{self.name}: this bus is only listened to, so nothing may be sent on it.")
        now_s = time.perf_counter()
        with self._in_use:
            may_try = not self._reopening and now_s >= self._congested_until_s
            sent = may_try and self._put(_as_message(frame), now_s + _SEND_S)
        if sent:
            self._send_errors = self._hard_send_errors = 0
            self.traffic.count_sent(frame)
            for tap in self.taps:
                tap(now_s, frame)
        else:
            self.traffic.unsent += 1

    def receive(self) -> list[Frame]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def revive(self) -> None:
        """Clear the way for what is sent next: drop what the driver has queued, or reopen a broken link."""
        if self.broken:
            self.reopen()
        elif not self._reopening:
            self.adapter.empty_send_queue(self._bus)

    def reopen(self) -> None:
        """Have the reading thread close the adapter, and try to open it until that works."""
        with self._in_use:
            self._reopening = True

    def close(self) -> None:
        self._closing = True
        self._reader.join(1.0)
        if not self._reopening:
            self.adapter.close(self._bus)

    def _put(self, message: can.Message, give_up_s: float) -> bool:
        while True:
            try:
                self._bus.send(message, _SEND_S if self._send_errors else _PATIENT_SEND_S)
                return True
            except Exception as error:
                self.last_error, trouble = cause_of(error), self.adapter.trouble(error, self._bus)
            if self.adapter.queues_on_timeout:
                self.adapter.empty_send_queue(self._bus)
            if trouble != "congestion" or time.perf_counter() + _RETRY_S >= give_up_s:
                break
            time.sleep(_RETRY_S)
        self._send_errors += 1
        self.bus_off |= trouble == "bus-off"
        if trouble == "adapter":
            self._hard_send_errors += 1
        elif self._send_errors > 1:
            self._congested_until_s = time.perf_counter() + _SEND_S
        return False

    def _read(self) -> None:
        while self._reopening or not self._closing:
            if self._reopening and not self._open_again():
                return
            try:
                message = self._next_message()
            except Exception as error:
                self._recover(error)
                continue
            self._read_errors = 0
            if message is not None and message.is_error_frame:
                self.traffic.errors += 1
                self.bus_off |= self.adapter.tells_bus_off(message)
            elif message is not None and not message.is_remote_frame and not self.adapter.is_echo(message):
                self._take(message)

    def _take(self, message: can.Message) -> None:
        can_id = message.arbitration_id | (EXTENDED if message.is_extended_id else 0)
        frame, now_s = Frame.from_bytes(can_id, message.data), time.perf_counter()
        self.bus_off &= not message.is_rx
        self._waiting.append(frame)
        self.traffic.count_received(frame)
        for tap in self.taps:
            tap(now_s, frame)

    def _open_again(self) -> bool:
        self.adapter.close(self._bus)
        while not self._closing:
            try:
                self._bus = self.adapter.open(again=True)
            except BenchError:
                time.sleep(_REOPEN_EVERY_S)
                continue
            if self._closing:
                self.adapter.close(self._bus)
                break
            self._read_errors = self._hard_send_errors = self._send_errors = 0
            self.bus_off = self._reopening = False
            return True
        return False

    def _next_message(self) -> can.Message | None:
        if self.adapter.interface != "socketcand":
            return self._bus.recv(READ_S)
        # This driver shows a closed connection only by spinning instead of waiting.
        before_s = time.thread_time()
        message = self._bus.recv(READ_S)
        if message is None and time.thread_time() - before_s > READ_S / 20 and sys.platform != "win32":
            raise ConnectionError("the server closed the connection")
        return message

    def _recover(self, error: Exception) -> None:
        self.traffic.errors += 1
        if isinstance(error.__cause__, UnicodeDecodeError) and hasattr(self._bus, "flush"):
            with suppress(Exception):  # slcan keeps a bad byte until it is flushed
                self._bus.flush()
        elif not isinstance(error, ValueError | IndexError):
            trouble = self.adapter.trouble(error, self._bus)
            self.bus_off |= trouble == "bus-off"
            # A frame that nobody acknowledges takes a sound adapter to its warning limit.
            self._read_errors = 0 if trouble in ("bus-off", "bus-errors") else self._read_errors + 1
            self.last_error = cause_of(error)
            time.sleep(_RETRY_S if trouble == "bus-errors" else _SEND_S)


def _as_message(frame: Frame) -> can.Message:
    extended = bool(frame.can_id & EXTENDED)
    return can.Message(arbitration_id=frame.can_id & ~EXTENDED, is_extended_id=extended, data=frame.payload())
