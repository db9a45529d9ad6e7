"""Buses without hardware, and devices to put on them. All of it is ptys, loopback and threads."""

import os
import re
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import cantools
import pytest

BMU_DBC = cantools.database.load_file(Path(__file__).parent.parent / "dbc" / "bmu.dbc")
_SLCAN = re.compile(rb"(?:t([0-9A-F]{3})|T([0-9A-F]{8}))\d([0-9A-F]*)")
_SOCKETCAND = re.compile(rb"< send ([0-9A-F]+) \d ([0-9a-f ]*)>")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


class Seen(NamedTuple):
    time_s: float
    can_id: int
    data: bytes


def _write(member, data):
    return member.send(data) if isinstance(member, socket.socket) else os.write(member, data)


def _close(member):
    return member.close() if isinstance(member, socket.socket) else os.close(member)


class Hub:
    """One CAN bus. Members join through slcan on a pty, through socketcand, or as devices in this process."""

    def __init__(self):
        self.seen, self.devices = [], []
        self.overflows = 0
        """Frames that a member had no room for. One that is cut short spoils the next too."""
        self.exclusive = False
        """Its server turns a second client away."""
        self.passes = lambda frame, sender: True
        """False loses a frame, as a cable that is out does."""
        self._members, self._slaves, self._server = {}, {}, None
        self._running, self._lock = True, threading.RLock()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._running = False
        self._thread.join()
        self.unplug()

    def slcan(self):
        """The keys that a bench file needs for a new member."""
        if sys.platform == "win32":
            pytest.skip("Windows has no pseudo-terminals")
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        with self._lock:
            self._members[master], self._slaves[master] = (
                {"kind": "slcan", "buffer": b"", "open": False},
                slave,
            )
        return {"interface": "slcan", "channel": os.ttyname(slave)}

    def join(self):
        """A new member, by whichever driver works here."""
        return self.socketcand() if sys.platform == "win32" else self.slcan()

    def socketcand(self):
        self._server = self._server or socket.create_server(("127.0.0.1", 0))
        options = {"host": "127.0.0.1", "port": self._server.getsockname()[1]}
        return {"interface": "socketcand", "channel": "can0", "options": options}

    def unplug(self):
        with self._lock:
            for descriptor in [*self._members, *self._slaves.values()]:
                _close(descriptor)
            self._members, self._slaves = {}, {}
            if self._server:
                self._server.close()
                self._server = None

    def garble(self, junk):
        with self._lock:
            for descriptor in self._members:
                _write(descriptor, junk)

    def put(self, can_id, data, sender=None):
        if not self.passes(frame := Seen(time.perf_counter(), can_id, bytes(data)), sender):
            return
        self.seen.append(frame)
        name, payload = f"{can_id:08X}" if can_id > 0x7FF else f"{can_id:03X}", data.hex().upper()
        lines = {
            "slcan": f"{'T' if can_id > 0x7FF else 't'}{name}{len(data)}{payload}\r",
            "socketcand": f"< frame {name} {time.time():.6f} {payload} >",
        }
        for descriptor, member in self._members.items():
            if descriptor != sender and member["open"] and member["open"] < frame.time_s:
                line, written = lines[member["kind"]].encode(), 0
                with suppress(OSError):
                    written = _write(descriptor, line)
                self.overflows += written < len(line)
        for device in self.devices:
            if device is not sender:
                device.hear(frame)

    def decoded(self, name, since_s=0.0):
        """Each frame of one of our messages, as its signals and `time_s`."""
        message = BMU_DBC.get_message_by_name(name)
        frames = (f for f in self.seen[:] if f.can_id == message.frame_id and f.time_s >= since_s)
        return [message.decode(f.data, decode_choices=False) | {"time_s": f.time_s} for f in frames]

    def _run(self):
        due_s = time.perf_counter()
        while self._running:
            with suppress(OSError, ValueError):
                self._readable(max(due_s - time.perf_counter(), 0))
            with self._lock:
                for ready in self._readable(0):
                    self._accept() if ready is self._server else self._read(ready)
                if time.perf_counter() >= due_s:
                    due_s = max(due_s + 0.01, time.perf_counter())
                    for device in self.devices:
                        device.tick(self)

    def _readable(self, most_s):
        waiting = [*self._members, *filter(None, [self._server])]
        return select.select(waiting, [], [], most_s)[0] if waiting else time.sleep(most_s) or []

    def _accept(self):
        connection = self._server.accept()[0]
        if self.exclusive and self._members:
            connection.close()
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(b"< hi >")
        connection.setblocking(False)
        self._members[connection] = {"kind": "socketcand", "buffer": b"", "open": False}

    def _read(self, descriptor):
        member, data = self._members[descriptor], b""
        with suppress(OSError):
            data = (
                descriptor.recv(65536)
                if isinstance(descriptor, socket.socket)
                else os.read(descriptor, 65536)
            )
        if not data and member["kind"] == "socketcand":
            _close(descriptor)
            del self._members[descriptor]
            return
        end = b"\r" if member["kind"] == "slcan" else b">"
        *lines, member["buffer"] = (member["buffer"] + data).split(end)
        for line in lines:
            if found := _SLCAN.fullmatch(line):
                self.put(int(found[1] or found[2], 16), bytes.fromhex(found[3].decode()), descriptor)
            elif found := _SOCKETCAND.fullmatch(line + end):
                self.put(int(found[1], 16), bytes(int(byte, 16) for byte in found[2].split()), descriptor)
            elif line in (b"O", b"L", b"C"):
                member["open"], self.opened_with = line != b"C", getattr(self, "opened_with", b"") + line
            elif line.startswith((b"< open", b"< rawmode")):
                _write(descriptor, b"< ok >")
                # The driver must read that answer alone.
                member["open"] = b"rawmode" in line and time.perf_counter() + 0.5


def protected(name, **signals):
    """One of our frames, made without cellrig's code."""
    message = BMU_DBC.get_message_by_name(name)
    data = message.encode({"Crc": 0, **signals}, padding=True, strict=False)
    crc = 0
    for byte in int(message.dbc.attributes["DataId"].value).to_bytes(2, "little") + data[1:]:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x1D if crc & 0x80 else 0)) & 0xFF
    return message.frame_id, bytes([crc]) + data[1:]


class MockBmu:
    """Follows the command at once, on a cell that rests at `voltage_v` and has the resistance `ohm`.

    `fault(self)` is called once, when `after_ticks` of current have flowed after a run's probe.
    """

    def __init__(self, fault=None, **given):
        self.voltage_v, self.temperature_c, self.gain, self.stuck_a, self.fault_number = (
            3.3,
            25.0,
            1.0,
            None,
            0,
        )
        self.ohm, self.after_ticks, self.probed = 0.003, 10, False
        self.silent = self.frozen = self.corrupt = self.only_answers = self.claims_limit = False
        self.passed_as, self.asked_a, self.on, self._heard_s, self._ticks = 0.0, 0.0, False, 0.0, 0
        self._fault, self._flowed_ticks, self._counter, self._ticked_s = fault, 0, 0, time.perf_counter()
        vars(self).update(given)

    def hear(self, frame):
        if frame.can_id == BMU_DBC.get_message_by_name("BmuCommand").frame_id:
            command = BMU_DBC.decode_message(frame.can_id, frame.data, decode_choices=False)
            self.on, self.asked_a, self._heard_s = command["Mode"] != 0, command["Current"], frame.time_s
            # Here, because a hub that was held up hears the probe's whole rest between two ticks.
            self.probed |= bool(self.passed_as) and not self.on

    def tick(self, hub):
        now_s = time.perf_counter()
        late = now_s - self._heard_s > 0.1
        current_a = self.gain * self.asked_a if self.on and not (late or self.fault_number) else 0.0
        current_a = current_a if self.stuck_a is None else self.stuck_a
        self.passed_as += current_a * (now_s - self._ticked_s)
        self._ticked_s, self._ticks = now_s, self._ticks + 1
        self._flowed_ticks += self.probed and current_a != 0
        if self._flowed_ticks >= self.after_ticks and self._fault:
            self._fault, fault = None, self._fault
            fault(self)
        if self.silent or (self.only_answers and late):
            return
        self._counter = self._counter if self.frozen else (self._counter + 1) % 15
        fault = self.fault_number or int(late and self.on)
        state = 3 if fault else self.on * (2 if self.claims_limit else 1)
        voltage_v = max(self.voltage_v - self.ohm * current_a, 0.0)
        readings = {"State": state, "Fault": fault, "Current": current_a, "Voltage": voltage_v}
        can_id, data = protected("BmuStatus", Counter=self._counter, **readings)
        hub.put(can_id, bytes([data[0] ^ self.corrupt]) + data[1:], self)
        if self._ticks % 10 == 0 and self.temperature_c is not None:
            warmth = {f"{place}Temperature": self.temperature_c for place in ("Cell", "Ambient", "Housing")}
            hub.put(*protected("BmuConditions", Counter=self._ticks // 10 % 15, Supply=28, **warmth), self)


class PlainSupply:
    """Written from its maker's table of frames alone. Charge counts as positive, and it has no time-out.

    0x300: 1 for remote, in which alone it listens and reports. 0x301: 1 for output on. 0x302: the current in
    10 mA and the voltage limit in mV. 0x310, every 20 ms: current, voltage and °C.
    """

    profile = str(Path(__file__).parent / "bench_files" / "plain-supply.toml")

    def __init__(self, left_at_a=0.0):
        self.remote = self.output = bool(left_at_a)
        self.set_a, self.rested_v, self.ohm, self.history, self._ticks = left_at_a, 3.3, 0.003, [], 0

    @property
    def charge_a(self):
        return self.set_a if self.output else 0.0

    def hear(self, frame):
        if frame.can_id == 0x300:
            self.remote = bool(frame.data[0])
        elif frame.can_id == 0x301 and self.remote:
            self.output = bool(frame.data[0])
        elif frame.can_id == 0x302 and self.remote:
            self.set_a = struct.unpack("<hH", frame.data)[0] / 100
        if not self.history or self.history[-1][1] != self.charge_a:
            self.history.append((frame.time_s, self.charge_a))

    def tick(self, hub):
        self._ticks += 1
        if self.remote and self._ticks % 2:
            voltage_v = self.rested_v + self.ohm * self.charge_a
            hub.put(0x310, struct.pack("<hHb", round(self.charge_a * 100), round(voltage_v * 1000), 25), self)


def write_bench(path, **tables):
    import tomli_w

    if "interface" in tables.get("bmu", {}):
        tables["bmu"] = {"kind": "can", "off_wait_s": 0.5, **tables["bmu"]}
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


@contextmanager
def process(*arguments, script=None, **options):
    """`cellrig` in a process of its own, which is killed if it outlives the block."""
    start = ["-c", script] if script else ["-m", "emulator"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([sys.executable, *start, *map(str, arguments)], **options) as started:
        try:
            yield started
        finally:
            started.kill()


def serve(member, *more, script=None):
    options = [f"--option={key}={value}" for key, value in member.get("options", {}).items()]
    return process(
        "bmu",
        "serve",
        "--interface",
        member["interface"],
        "--channel",
        member["channel"],
        *options,
        *more,
        script=script,
    )


def wait_for(condition, most_s=300):
    """Patient enough for a first compilation on a busy machine."""
    give_up_s = time.perf_counter() + most_s
    while not (result := condition()):
        assert time.perf_counter() < give_up_s, "waited in vain"
        time.sleep(0.02)
    return result
