"""A CAN adapter: how it is opened, and where python-can's drivers differ."""

import errno
import json
import os
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import can

from emulator.bus.locks import SERVER_KEYS
from emulator.errors import BenchError, RunWarning

READ_S = 0.05
_SOCKET_S = 2.0
_DEVICE_KEYS = (*SERVER_KEYS, "serial", "unique_hardware_id", "device_id", "device", "app_name", "index")
# Several processes can have these open. Opening or closing any other takes it from the first.
_SHARED = ("socketcan", "socketcand", "kvaser", "vector", "ixxat", "virtual", "udp_multicast")
_SILENT: dict[str, dict[str, Any]] = {
    "slcan": {"listen_only": True},
    "vector": {"listen_only": True},
    "nixnet": {"listen_only": True},
    "kvaser": {"driver_mode": False},
    "pcan": {"state": can.BusState.PASSIVE},
    "systec": {"state": can.BusState.PASSIVE},
    "cantact": {"monitor": True},
    "seeedstudio": {"operation_mode": "silent"},
}
# IXXAT's method of this name waits for ever, so it is not called wherever it exists.
_EMPTIES_SEND_QUEUE = {"kvaser": "flush_tx_buffer", "pcan": "reset"}
_BUS_OFF_WORDS = ("bus off", "bus-off", "busoff")
_BUS_ERROR_WORDS = ("warning limit", "error counter", "error passive", "overrun", "read too late")
_CONGESTION_WORDS = ("full", "overflow", "timeout", "timed out")
_SOCKETCAN_BUS_OFF = 0x40

Trouble = Literal["bus-off", "bus-errors", "congestion", "adapter"]


class Adapter:
    """Plain values, so that another process can open the same one."""

    def __init__(
        self, interface: str, channel: str | int, bitrate: int, options: Mapping[str, Any], listen_only: bool
    ) -> None:
        self.interface, self.channel, self.bitrate, self.listen_only = (
            interface,
            channel,
            bitrate,
            listen_only,
        )
        self.name = f"{interface} {channel}"
        silent = _SILENT.get(interface, {}) if listen_only else {}
        self._options = {**self._usual_options(), **silent, **options}
        if interface == "socketcan":
            self._options["receive_own_messages"] = False
        self._pty_made_ns = _pty_made_ns(str(channel))

    def lock_name(self, purpose: str) -> str | None:
        """Where processes can share it, only those of the same purpose exclude each other, and listeners none."""
        device = [f"{key}={self._options[key]}" for key in _DEVICE_KEYS if key in self._options]
        if self.interface == "virtual":
            device.append(f"process={os.getpid()}")
        if self.interface in _SHARED:
            return " ".join([self.name, *device, purpose]) if purpose else None
        port = self._port()
        return " ".join([port, *device, str(_pty_made_ns(port) or self.interface)])

    def open(self, again: bool = False) -> can.BusABC:
        usual_s = socket.getdefaulttimeout()
        socket.setdefaulttimeout(_SOCKET_S)  # or a silent server would block for ever
        try:
            if _pty_made_ns(str(self.channel)) != self._pty_made_ns:
                raise FileNotFoundError("this pseudo-terminal was closed")  # its number may be another's now
            if again and self.interface == "socketcand":  # its driver would spin for 10 s
                socket.create_connection((self._options["host"], self._options["port"])).close()
            return can.Bus(
                self.channel, self.interface, ignore_config=True, bitrate=self.bitrate, **self._options
            )
        except Exception as error:  # drivers raise all kinds
            raise BenchError(
                f"{self.name}: cannot be opened: {cause_of(error)}. "
                "Check the adapter, its driver, the channel's name and your right to use it."
            ) from None
        finally:
            socket.setdefaulttimeout(usual_s)

    def close(self, bus: can.BusABC) -> None:
        with suppress(Exception):  # drivers raise when the other end is gone
            bus.shutdown()
        with suppress(Exception):  # slcan then leaves its port open, which would come back under another name
            bus.serialPortOrig.close()  # type: ignore[attr-defined]

    def empty_send_queue(self, bus: can.BusABC) -> None:
        if method := _EMPTIES_SEND_QUEUE.get(self.interface):
            with suppress(Exception):
                getattr(bus, method)()

    @property
    def queues_on_timeout(self) -> bool:
        """Whether a frame whose sending has timed out would still go, however late."""
        return self.interface == "kvaser"

    def is_echo(self, message: can.Message) -> bool:
        """SocketCAN marks what any process on this computer has sent, and never gives us our own."""
        return not message.is_rx and self.interface != "socketcan"

    def tells_bus_off(self, error_frame: can.Message) -> bool:
        return self.interface == "socketcan" and bool(error_frame.arbitration_id & _SOCKETCAN_BUS_OFF)

    def trouble(self, error: Exception, bus: can.BusABC) -> Trouble:
        """Tell what a driver's exception means. Few give a code, so it is mostly by their words."""
        words = f"{error} {error.__cause__}".lower()
        if any(word in words for word in _BUS_OFF_WORDS):
            return "bus-off"
        if any(word in words for word in _BUS_ERROR_WORDS):
            with suppress(Exception):  # IXXAT names the warning limit first, though it is bus-off too
                if self.interface == "ixxat" and bus.state is can.BusState.ERROR:
                    return "bus-off"
            return "bus-errors"
        full = getattr(error, "error_code", None) in (errno.ENOBUFS, errno.EAGAIN)
        waited = isinstance(error, TimeoutError) or any(word in words for word in _CONGESTION_WORDS)
        return "congestion" if full or waited else "adapter"

    def silence_warning(self) -> RunWarning | None:
        """Warn of a listener that takes part in its bus all the same."""
        silent = _SILENT.get(self.interface)
        if not self.listen_only or self.interface == "virtual":
            return None
        if self.interface == "socketcan":
            if _is_silent_socketcan(str(self.channel)):
                return None
            why = 'is not known to be silent. Add "listen-only on" to its "ip link" command'
        elif silent is None:
            why = "has no silent mode in python-can. Set one in the adapter's own tools, or use another"
        elif silent.items() <= self._options.items():
            return None
        else:
            why = f"has its silent mode turned off by the option {next(iter(silent))}"
        return RunWarning(
            "listener-not-silent",
            f"{self.name} {why}. cellrig sends no frame there, but the adapter acknowledges frames, "
            "and at a wrong bit rate it destroys them.",
        )

    def _port(self) -> str:
        """One name for all the ways to write a serial port."""
        name = str(self.channel).partition("@")[0]
        if sys.platform != "win32" and "://" not in name and Path(name).exists():
            return str(Path(name).resolve())
        return name.removeprefix("\\\\.\\").upper()

    def _usual_options(self) -> dict[str, Any]:
        if self.interface == "slcan":
            return {"timeout": READ_S} | ({"sleep_after_open": 0} if _pty_made_ns(self._port()) else {})
        if self.interface == "ixxat":
            return {"rx_fifo_size": 1024}  # its 16 frames last 8 ms on a full bus
        return {"tcp_tune": sys.platform == "linux"} if self.interface == "socketcand" else {}


def cause_of(error: BaseException) -> str:
    cause = error.__cause__ or error
    return str(getattr(cause, "strerror", None) or cause).strip().rstrip(".") or type(cause).__name__


def _pty_made_ns(port: str) -> int | None:
    with suppress(OSError):
        if port.startswith("/dev/pts/"):
            return Path(port.partition("@")[0]).stat().st_ctime_ns
    return None


def _is_silent_socketcan(channel: str) -> bool:
    try:
        shown = subprocess.run(
            ["ip", "-details", "-json", "link", "show", "dev", channel], capture_output=True, timeout=5
        )
        info = json.loads(shown.stdout)[0]["linkinfo"]
        return info["info_kind"] in ("vcan", "vxcan") or "LISTEN-ONLY" in info["info_data"]["ctrlmode"]
    except (OSError, subprocess.SubprocessError, ValueError, LookupError):
        return False
