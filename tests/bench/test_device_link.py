"""A device profile against a mock supply that differs from our BMU in every usual way."""

import pickle
import time
from itertools import pairwise
from pathlib import Path

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.bench.device_feedback import DeviceFeedback
from emulator.bus.frames import Frame
from emulator.scenario.device import Mapped
from emulator.scenario.device_profile import read_device_profile

FILES = Path(__file__).parent.parent / "bench_files"
DBC = cantools.database.load_file(FILES / "supply.dbc")
AMPERES, VOLTS = 120 / 0xCCCC, 10 / 0xCCCC
PROBE_AS = 3.6 * 0.3


class MockSupply:
    """Big-endian fractions of its rating, source and sink apart, a sign bit, 20 ms feedback, no watchdog."""

    def __init__(self, limits_voltage=True, rested_v=3.3, farad=600.0, ohm=0.003):
        self.limits_voltage, self.rested_v, self.farad, self.ohm = limits_voltage, rested_v, farad, ohm
        self.remote = self.output = self.alarm = False
        self.sets = {"SourceSet": None, "SinkSet": None}
        self.controls, self.complaints, self.passed_as = [], [], {True: 0.0, False: 0.0}
        self.highest_v, self._ticks, self._ticked_s = 0.0, 0, time.perf_counter()

    def hear(self, frame):
        message = DBC.get_message_by_frame_id(frame.can_id)
        values = message.decode(frame.data)
        if message.name == "Control":
            if values["Output"] and not self.output and not (self.remote and all(self.sets.values())):
                self.complaints.append("output on before remote on and set values")
            elif values["Output"] and not self.output and any(one["Current"] for one in self.sets.values()):
                self.complaints.append("output on with a current set")
            self.remote, self.output = values["Remote"], values["Output"]
            self.controls.append((self.remote, self.output))
        elif self.remote:
            self.sets[message.name] = values
            if all(one and one["Current"] for one in self.sets.values()):
                self.complaints.append("source and sink at once")

    @property
    def current_a(self):
        if not self.output or not all(one["Power"] == 0xCCCC for one in self.sets.values()):
            return 0.0
        source_a, sink_a = (one["Current"] * AMPERES for one in self.sets.values())
        held_a = (self.rested_v - self.sets["SourceSet"]["Voltage"] * VOLTS) / self.ohm
        return min(max(held_a, -source_a), sink_a) if self.limits_voltage else sink_a - source_a

    def tick(self, hub):
        now_s, current_a = time.perf_counter(), self.current_a
        self.passed_as[current_a > 0] += abs(current_a) * (now_s - self._ticked_s)
        self.rested_v -= current_a * 0.01 / self.farad
        self._ticks, self._ticked_s, voltage_v = self._ticks + 1, now_s, self.rested_v - self.ohm * current_a
        self.highest_v = max(self.highest_v, voltage_v)
        if self.remote and self._ticks % 2:
            status = {"Sinking": current_a > 0, "Alarm": self.alarm, "Temperature": 23}
            hub.put(
                529, DBC.encode_message("Status", {key: int(value) for key, value in status.items()}), self
            )
            actual = {"Voltage": round(voltage_v / VOLTS), "Current": round(abs(current_a) / AMPERES)}
            hub.put(528, DBC.encode_message("Actual", actual), self)


def run_with(run_on, supply, steps, profile=FILES / "supply.toml", **tables):
    result = run_on(steps, supply, bmu={"profile": str(profile)}, options={"frames": True}, **tables)
    assert (supply.complaints, supply.remote, supply.output) == ([], 0, 0)
    return result


def test_a_profile_drives_another_makers_supply(run_on):
    supply = MockSupply()
    steps = [
        "discharge at 12 A for 1 s",
        "charge at 6 A for 1 s",
        "park for 1 s",
        "hold at 3.3 V until 0.5 A",
    ]
    sinks = {"reaches": "Status.Sinking = 1 and Actual.Current = 5243", "for_s": 1}
    result = run_with(run_on, supply, steps, expect=[sinks])
    assert result.status == "passed"
    assert supply.controls[-8:] == [(1, 0), (1, 1), (1, 0), (0, 0)] * 2
    assert 3600 * result.summary["discharge_ah"] == pytest.approx(supply.passed_as[True] - PROBE_AS, rel=0.03)
    assert 3600 * result.summary["charge_ah"] == pytest.approx(supply.passed_as[False], rel=0.03)
    assert (result.summary["max_current_a"], result.summary["min_current_a"]) == pytest.approx(
        (12, -6), abs=0.01
    )
    assert result.summary["max_temperature_c"] == 23
    assert supply.rested_v == pytest.approx(3.3, abs=0.006)

    lines = [line.split() for line in (result.folder / "frames.log").read_text().splitlines()]
    sent_s = [float(stamp.strip("()")) for stamp, _, frame in lines if frame.startswith("20")]
    assert len(sent_s) > 20
    assert min(later - earlier for earlier, later in pairwise(sent_s)) >= 0.005


def test_an_alarm_runs_the_stop_sequence_past_every_fault_and_ends_what_is_sent(run_on):
    class Alarmed(MockSupply):
        others = ()

        def hear(self, frame):
            if frame.can_id == 0x555:
                self.others += (self.output,)
            else:
                super().hear(frame)

        def tick(self, hub):
            self.alarm |= self.passed_as[True] > PROBE_AS + 1
            super().tick(hub)

    faults = [{"inject": "send 555#01 every 10 ms"}, {"inject": "drop Control", "for_s": 5}]
    result = run_with(run_on, supply := Alarmed(), ["discharge at 12 A for 1 min"], fault=faults)
    assert set(supply.others) == {1}
    assert result.summary["cause_code"] == "bmu-fault"
    assert supply.sets["SinkSet"]["Current"] == 0


def test_the_current_is_tapered_for_a_supply_with_no_voltage_limit(run_on, tmp_path):
    lines = (
        (FILES / "supply.toml")
        .read_text()
        .replace("supply.dbc", (FILES / "supply.dbc").as_posix())
        .splitlines()
    )
    (tmp_path / "plain.toml").write_text("\n".join(line for line in lines if "SourceSet.Voltage" not in line))
    supply = MockSupply(limits_voltage=False, rested_v=3.28, farad=30, ohm=0.01)
    steps = ["charge at 5 A until 3.4 V", "hold at 3.4 V with at most 5 A until 1 A"]
    result = run_with(run_on, supply, steps, tmp_path / "plain.toml")
    assert result.status == "passed"
    assert 3.38 < supply.rested_v < 3.42
    assert supply.highest_v < 3.48


def written(mapped, value):
    return mapped.write(0, value).to_bytes(8, "little")


@given(st.data(), st.integers(1, 32), st.booleans(), st.sampled_from(["big_endian", "little_endian"]))
def test_a_signal_is_laid_out_as_cantools_does_it(data, length, signed, order):
    first = data.draw(st.integers(0, 64 - length))
    signal = cantools.database.Signal(
        "S", first ^ 7 if order == "big_endian" else first, length, order, signed
    )
    message = cantools.database.Message(0x123, "M", 8, [signal])
    mapped = Mapped(message, signal)
    value = data.draw(st.integers(*map(int, mapped.span)))
    assert written(mapped, value) == message.encode({"S": value})
    assert mapped.read(Frame.from_bytes(0x123, message.encode({"S": value}, padding=True))) == value
    assert message.decode(written(mapped, 1e12))["S"] == mapped.span[1]


def test_floats_and_multiplexed_signals():
    text = """BO_ 5 M: 8 X
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" X
 SG_ A m1 : 15|32@0- (1,0) [0|0] "" X
 SG_ B m2 : 8|16@1+ (1,0) [0|0] "" X
SIG_VALTYPE_ 5 A : 1;
"""
    message = cantools.database.load_string(text, "dbc").messages[0]
    a, b = (Mapped(message, message.get_signal_by_name(name)) for name in "AB")
    a = pickle.loads(pickle.dumps(a))  # as the guardian gets it
    assert message.decode(payload := written(a, -2.5)) == {"Page": 1, "A": -2.5}
    assert (a.read(Frame.from_bytes(5, payload)), b.read(Frame.from_bytes(5, payload))) == (-2.5, None)


@pytest.mark.parametrize("ohm", [0.003, 0.01, 0.05])
@pytest.mark.parametrize("rested_v", [3.3, 3.395])
def test_the_taper_holds_a_voltage_whatever_the_resistance(ohm, rested_v):
    """All of the tester's current is on offer, and it follows two readings late."""
    profile = read_device_profile(FILES / "supply.toml")
    del profile.command["voltage_v"]
    feedback, currents_a, voltages_v = DeviceFeedback(profile, lambda: 0.0), [0.0, 0.0], []
    for _ in range(300):
        voltages_v.append(rested_v - ohm * currents_a[-2])
        actual = {"Voltage": round(voltages_v[-1] / VOLTS), "Current": round(-currents_a[-2] / AMPERES)}
        feedback.hear(Frame.from_bytes(529, bytes(2)))
        feedback.hear(Frame.from_bytes(528, DBC.encode_message("Actual", actual)))
        currents_a.append(feedback.follow(True, -120.0, 2.0, 3.4))
    assert max(voltages_v) < 3.55
    assert 3.36 < min(voltages_v[75:]) < max(voltages_v[75:]) < 3.42
