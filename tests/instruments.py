"""SCPI instruments on loopback and ptys, written from their protocols and not from cellrig's profiles.

Each knows only its own commands, and has its traps. All count charging as positive, but for the loads.
"""

import os
import select
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from typing import ClassVar

import numpy as np

from tests.benches import write_bench


class Cell:
    """A voltage by its charge, behind a resistance. Time passes whenever it is looked at."""

    def __init__(self, capacity_ah=3.6, ohm=0.003, soc_pct=55.0, ocv=((0, 100), (3.28, 3.32))):
        self.capacity_ah, self.ohm, self.soc_pct, self.ocv = capacity_ah, ohm, soc_pct, ocv
        self.instruments, self.lock, self._until_s = [], threading.RLock(), time.perf_counter()
        self.history, self.in_as, self.out_as, self.both_on = [], 0.0, 0.0, False
        self.lowest_v = self.highest_v = self.rested_v

    @property
    def rested_v(self):
        return float(np.interp(self.soc_pct, *self.ocv))

    @property
    def charge_a(self):
        self.advance()
        return self._charge_a()

    @property
    def voltage_v(self):
        return self.charge_a * self.ohm + self.rested_v

    def advance(self):
        with self.lock:
            while (dt_s := min(time.perf_counter() - self._until_s, 0.02)) > 0.0005:
                self._until_s += dt_s
                charge_a = self._charge_a()
                voltage_v = self.rested_v + self.ohm * charge_a
                self.lowest_v, self.highest_v = min(self.lowest_v, voltage_v), max(self.highest_v, voltage_v)
                self.soc_pct += charge_a * dt_s / 36 / self.capacity_ah
                self.in_as += max(charge_a, 0) * dt_s
                self.out_as += max(-charge_a, 0) * dt_s
                if not self.history or self.history[-1][1] != charge_a:
                    self.history.append((self._until_s, charge_a))
                for one in self.instruments:
                    one.protect(voltage_v, self._until_s)

    def to_hold_a(self, voltage_v):
        return (voltage_v - self.rested_v) / self.ohm

    def _charge_a(self):
        return sum(one.charge_a() for one in self.instruments)


class Mock:
    """`spoil(line, reply)` may change, delay or drop a reply, and `hears(line)` may lose a message."""

    identity, switch, reply_end = "", "OUTP", "\n"
    defaults: ClassVar = {}
    currents: ClassVar = ("CURR",)
    readings: ClassVar = {"MEAS:VOLT?": "V", "MEAS:CURR?": "A"}

    def __init__(self, cell=None, **given):
        self.cell, self.settings, self.errors, self.heard = cell or Cell(), dict(self.defaults), [], []
        self.on, self.rating_a, self.answer_s, self.heard_s = False, 200.0, 0.002, time.perf_counter()
        self.one_client = self.refuses_beyond_rating = self.tripped = self.complains_aloud = False
        self.reads_back = True
        self.status, self.frozen_v = 0, None
        self.spoil, self.hears = lambda line, reply: reply, lambda line: True
        vars(self).update(given)
        self.cell.instruments.append(self)
        self._server, self._clients, self._running = socket.create_server(("127.0.0.1", 0)), {}, True
        self.resource = f"TCPIP::127.0.0.1::{self._server.getsockname()[1]}::SOCKET"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def on_a_serial_port(self):
        import tty

        master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self._clients[master], self.resource = b"", f"ASRL{os.ttyname(self._slave)}::INSTR"
        return self

    def hang_up(self):
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._running = False
        self._thread.join()
        for one in (self._server, *self._clients, *filter(None, [getattr(self, "_slave", None)])):
            os.close(one) if isinstance(one, int) else one.close()

    def charge_a(self):
        return self.driven_a() if self.on else 0.0

    def protect(self, voltage_v, now_s):
        pass

    def number(self, value, unit):
        return f"{value:.6E}"

    def query(self, header):
        if unit := self.readings.get(header):
            voltage_v = self.frozen_v or self.cell.voltage_v
            return self.number(voltage_v if unit == "V" else self.measured_a(), unit)
        if header == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '0,"No error"'
        if self.reads_back and header == f"{self.switch}?":
            return str(int(self.on))
        if self.reads_back and (value := self.settings.get(header[:-1])) is not None:
            return value if isinstance(value, str) else self.number(value, self._unit(header))
        return self.identity if header == "*IDN?" else None

    def measured_a(self):
        return self.charge_a()

    def set(self, header, value):
        if header == self.switch:
            self.on = value == "ON" and not self.tripped
            self.cell.both_on |= sum(one.on for one in self.cell.instruments) > 1
        elif header not in self.settings:
            return False
        elif isinstance(self.settings[header], str):
            self.settings[header] = value
        elif header in self.currents and abs(float(value)) > self.rating_a:
            if self.refuses_beyond_rating:
                self.errors.append('-222,"Data out of range"')
            else:
                self.settings[header] = float(np.sign(float(value)) * self.rating_a)
        else:
            self.settings[header] = float(value)
        return True

    def _unit(self, header):
        return next(
            (unit for word, unit in (("CURR", "A"), ("POW", "W"), ("TIM", "")) if word in header), "V"
        )

    def _handle(self, line):
        header, _, value = line.lstrip(":").partition(" ")
        with self.cell.lock:
            self.cell.advance()
            self.heard.append(line)
            self.heard_s = time.perf_counter()
            reply = self.query(header) if header.endswith("?") else "" if self.set(header, value) else None
            if reply is None:
                self.errors.append('-113,"Undefined header"')
        return (
            self.spoil(line, reply) if reply else "ERROR" if reply is None and self.complains_aloud else None
        )

    def _serve(self):
        while self._running:
            self.cell.advance()
            listening = [] if self.one_client and self._clients else [self._server]
            for ready in select.select([*listening, *self._clients], [], [], 0.02)[0]:
                if ready is self._server:
                    client = self._server.accept()[0]
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._clients[client] = b""
                else:
                    self._listen(ready)

    def _listen(self, client):
        is_serial, data = isinstance(client, int), b""
        with suppress(OSError):
            data = os.read(client, 4096) if is_serial else client.recv(4096)
        if not data:
            del self._clients[client]
            return os.close(client) if is_serial else client.close()
        *lines, self._clients[client] = (self._clients[client] + data).split(b"\n")
        for line in filter(self.hears, (line.decode().strip() for line in lines)):
            if reply := self._handle(line):
                time.sleep(self.answer_s)
                with suppress(OSError):
                    (partial(os.write, client) if is_serial else client.sendall)(
                        (reply + self.reply_end).encode("latin-1")
                    )
        return None


class Ea(Mock):
    """Replies have units. It obeys only when locked, and its watchdog only unlocks it."""

    profile, identity = "ea-psb", "EA Elektro-Automatik GmbH & Co. KG, PSB 10060-200, 1, V3.0"
    currents = ("CURR", "SINK:CURR")
    defaults: ClassVar = {
        **dict.fromkeys(("VOLT", "CURR", "SINK:CURR", "POW", "SINK:POW", "SYST:CONF:UVD"), 0.0),
        **{"VOLT:PROT": 66.0, "SYST:COMM:MON:TIM": 5.0, "SYST:COMM:MON:ACT": "OFF", "SYST:LOCK": "OFF"},
        **{"SYST:CONF:MODE": "UIR", "SYST:CONF:UVD:ACT": "NONE", "POW:STAG:AFT:REM": "AUTO"},
    }

    def number(self, value, unit):
        return f"{value:.3f} {unit}" if unit == "V" else f"{value:.3f}{unit}"

    def query(self, header):
        if header == "SYST:LOCK:OWN?":
            return "REMOTE" if self.settings["SYST:LOCK"] == "ON" else "NONE"
        return str(self.status) if header == "STAT:QUES:COND?" else super().query(header)

    def set(self, header, value):
        if header != "SYST:LOCK" and self.settings["SYST:LOCK"] != "ON":
            self.errors.append('-221,"Settings conflict"')
            return True
        return super().set(header, value)

    def driven_a(self):
        given, rested_v = self.settings, self.cell.rested_v
        most_a = min(given["CURR"], given["POW"] / rested_v)
        least_a = -min(given["SINK:CURR"], given["SINK:POW"] / rested_v)
        return min(max(self.cell.to_hold_a(given["VOLT"]), least_a), most_a)

    def protect(self, voltage_v, now_s):
        given = self.settings
        if given["SYST:COMM:MON:ACT"] == given["SYST:LOCK"] == "ON":  # noqa: SIM102
            if now_s - self.heard_s > given["SYST:COMM:MON:TIM"]:
                given["SYST:LOCK"], self.on = "OFF", self.on and given["POW:STAG:AFT:REM"] != "OFF"
        under = given["SYST:CONF:UVD:ACT"] == "ALARM" and voltage_v < given["SYST:CONF:UVD"]
        if self.on and (under or voltage_v > given["VOLT:PROT"]):
            self.on, self.status = False, 1


class Itech(Mock):
    """Changing the priority overwrites the limits, and a protection that has tripped stays so."""

    profile, identity = "itech-it6000c", "ITECH Ltd.,IT6006C-80-200,1,1.0"
    defaults: ClassVar = {
        **dict.fromkeys(("CURR", "VOLT:LIM", "VOLT:LIM:NEG", "VOLT:UND:PROT"), 0.0),
        **dict.fromkeys(("VOLT:PROT:STAT", "VOLT:UND:PROT:STAT", "OUTP:PROT:WDOG:STAT"), "OFF"),
        **{
            "VOLT:PROT": 80.0,
            "OUTP:PROT:WDOG:DEL": 60.0,
            "FUNC": "VOLT",
            "FUNC:MODE": "LIST",
            "SYST:REM": "",
        },
    }
    backwards = False

    def query(self, header):
        if header.endswith("STAT?") and self.reads_back:
            return str(int(self.settings[header[:-1]] == "ON"))
        return str(self.status) if header == "STAT:QUES:COND?" else super().query(header)

    def set(self, header, value):
        if header == "FUNC":
            self.settings |= {"VOLT:LIM": 80.0, "VOLT:LIM:NEG": 0.0}
        return super().set(header, value)

    def driven_a(self):
        given, to_hold_a = self.settings, self.cell.to_hold_a
        set_a = given["CURR"] * (given["FUNC"] == "CURR") * (-1 if self.backwards else 1)
        return min(max(set_a, min(to_hold_a(given["VOLT:LIM:NEG"]), 0)), max(to_hold_a(given["VOLT:LIM"]), 0))

    def measured_a(self):
        return self.charge_a() * (-1 if self.backwards else 1)

    def protect(self, voltage_v, now_s):
        given = self.settings
        if given["OUTP:PROT:WDOG:STAT"] == "ON" and now_s - self.heard_s > given["OUTP:PROT:WDOG:DEL"]:
            self.on, self.tripped = False, True


class Keithley(Mock):
    """Off is a source of 0 V until told otherwise, and again after a change of function. Open, it reads nothing."""

    profile, identity = "keithley-2450", "KEITHLEY INSTRUMENTS,MODEL 2450,1,1.7"
    currents, readings = ("SOUR:VOLT:ILIM",), {}
    defaults: ClassVar = {
        **{"SOUR:FUNC": "CURR", "SENS:FUNC": '"CURR"', "OUTP:VOLT:SMOD": "NORM", "OUTP:CURR:SMOD": "NORM"},
        **{"SOUR:VOLT": 0.0, "SOUR:VOLT:ILIM": 0.1},
    }

    def __init__(self, cell=None, **given):
        super().__init__(cell, rating_a=1.05, refuses_beyond_rating=True, **given)

    def query(self, header):
        if header == "READ?":
            voltage_v = self.cell.voltage_v if self.on else 0.0
            return self.number(voltage_v if "VOLT" in self.settings["SENS:FUNC"] else self.charge_a(), "")
        return "SCPI" if header == "*LANG?" else super().query(header)

    def set(self, header, value):
        if header == "SOUR:FUNC":
            self.settings["OUTP:VOLT:SMOD"] = "NORM"
        if header == "SOUR:VOLT:ILIM" and float(value) < 1e-9:
            self.errors.append('-222,"Data out of range"')
            return True
        return super().set(header, value)

    def charge_a(self):
        given = self.settings
        if not self.on:
            return 0.0 if given[f"OUTP:{given['SOUR:FUNC']}:SMOD"] == "HIMP" else -0.1
        return min(
            max(self.cell.to_hold_a(given["SOUR:VOLT"]), -given["SOUR:VOLT:ILIM"]), given["SOUR:VOLT:ILIM"]
        )


class Supply(Mock):
    """It measures no voltage while it is off."""

    profile, identity = "rigol-dp800", "RIGOL TECHNOLOGIES,DP811,1,00.01"
    defaults: ClassVar = {"VOLT": 30.0, "CURR": 3.0, "INST:NSEL": "2", "SYST:REM": ""}

    def query(self, header):
        if header == "OUTP?":
            return "ON" if self.on else "OFF"
        return "0.000" if header == "MEAS:VOLT?" and not self.on else super().query(header)

    def driven_a(self):
        return min(max(self.cell.to_hold_a(self.settings["VOLT"]), 0), self.settings["CURR"])


class Load(Mock):
    """It takes one client, reads discharge as positive, has no floor, and garbles a command that follows another."""

    profile, identity, switch = "siglent-sdl1000x", "Siglent Technologies,SDL1020X,1,1.1", "INP"
    defaults: ClassVar = {"CURR": 5.0, "FUNC": "RES"}
    opens_after_s, _wrote, _off_at_s = 0.0, False, None

    def __init__(self, cell=None, **given):
        super().__init__(cell, one_client=True, **given)

    def query(self, header):
        self._wrote = False
        return (
            "1"
            if header == "*OPC?"
            else (reply := super().query(header)) and reply + "\n" * ("ERR" in header)
        )

    def set(self, header, value):
        in_a_burst, self._wrote = self._wrote, True
        if header == "INP" and value == "OFF" and self.opens_after_s and not in_a_burst:
            self._off_at_s = self._off_at_s or time.perf_counter() + self.opens_after_s
            return True
        return not in_a_burst and super().set(header, value)

    def protect(self, voltage_v, now_s):
        if self._off_at_s and now_s > self._off_at_s:
            self.on, self._off_at_s = False, None

    def driven_a(self):
        return -self.settings["CURR"] * (self.settings["FUNC"] == "CURR")

    def measured_a(self):
        return -self.charge_a()


def bench_for(path, instrument, load=None, cell=None, **keys):
    bmu = {"kind": "scpi", "resource": instrument.resource, "profile": instrument.profile}
    bmu |= {"load_resource": load.resource, "load_profile": load.profile} if load else {}
    bmu |= {"assumed_temperature_c": 25, "off_wait_s": 5, **keys}
    return write_bench(path, bmu=bmu, **({"cell": cell} if cell else {}))
