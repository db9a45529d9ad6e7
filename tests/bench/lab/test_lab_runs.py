"""Whole runs with a chamber and meters, on a clock that the test sets."""

import pytest

from emulator import InputError
from tests.bench.lab.conftest import TINY_CELL
from tests.lab_devices import F4T, Multimeter, SimServ

pytestmark = pytest.mark.slow

QUICK = {
    "cell": {"preset": TINY_CELL},
    "pulse_test": {"soc_pct": [50], "rest_min": 0, "discharge_s": 0.3, "rest_s": 0.3, "charge_s": 0.3}
    | {"measure_after_s": [0.3], "current": "6 A", "charge_current": "6 A", "pulse_current": "1 A"}
    | {"restore_soc": False},
}


def codes(run):
    """Without those that the tiny cell earns."""
    return [
        one["code"] for one in run.summary["warnings"] if one["code"] not in ("no-charge-limit", "other-unit")
    ]


def in_chamber(lab, chamber, lag_s=1.0, **keys):
    """Put the cell into a chamber, and give the bench file's table."""

    def follow():
        lab.truth.temperature_c += (chamber.air_c - lab.truth.temperature_c) * 0.01 / lag_s

    lab.script = follow
    profile = "watlow-f4t" if isinstance(chamber, F4T) else "weiss-simserv"
    return {"chamber": {"profile": profile, "resource": chamber.resource, "timeout_s": 10, **keys}}


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        (F4T, {"network_unit": 30}),
        (SimServ, {"traps": [None, None, b"1\xb6\xff\r\n", None, None, "close"] * 40}),
    ],
)
def test_a_test_at_zero_drives_the_chamber_and_waits_for_the_cell(lab, devices, kind, given):
    chamber = devices(kind(**given))
    run = lab.run(["pulse test at 0 °C"], in_chamber(lab, chamber), report=kind is F4T, **QUICK)
    (wait,) = [event for event in run.events() if "waited_s" in event]
    signals = run.signals()
    assert (run.status, wait["air_c"]) == ("passed", pytest.approx(0, abs=0.01))
    assert signals["temperature_c"][abs(signals["command_a"]) > 0].max() <= 1.1
    assert signals["ambient_c"].min() == pytest.approx(0, abs=0.05)
    assert set(chamber.heard) == {25, 0, "start"}
    assert (chamber.set_c, chamber.running) == (pytest.approx(25), True)
    told = run.summary["chamber"]
    assert (told["left"], told["read_back"], told["min_set_point_c"]) == ("at 25 °C", kind is F4T, 0)
    assert kind is not F4T or "at 25 °C" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("kind", "given", "lag_s", "cause", "left"),
    [
        (F4T, {"coldest_c": 5}, 1, "chamber-refused", "stopped"),
        (SimServ, {"refuses": True}, 1, "chamber-refused", "stopped"),
        (SimServ, {"coldest_c": 5}, 1, "chamber-stuck", "stopped"),
        (F4T, {"drift_k": 1}, 1e6, "chamber-runaway", "stopped"),
        (F4T, {}, 1e6, "temperature-not-reached", "at 25 °C"),
        (F4T, {"silent": True}, 1, "chamber-silent", "as it was"),
    ],
)
def test_a_chamber_that_fails_stops_the_run_before_any_step(lab, devices, kind, given, lag_s, cause, left):
    chamber = devices(kind(**given))
    tables = in_chamber(lab, chamber, lag_s, stuck_s=5 if "stuck" in cause else 100, silence_s=2)
    run = lab.run(
        ["discharge at 9 A for 1 s"], tables, climate={"ambient_c": -10}, chamber={"max_wait_h": 0.003}
    )
    assert (run.summary["cause_code"], run.summary["chamber"]["left"]) == (cause, left)
    assert (max(lab.currents_a) < 8, chamber.running) == (True, left == "at 25 °C")


def test_a_chamber_that_falls_silent_stops_the_current_and_is_reported_as_left_running(lab, devices):
    chamber = devices(F4T(network_unit=0))
    tables = in_chamber(lab, chamber, silence_s=1, period_s=0.1)
    lab.script = lambda: setattr(chamber, "silent", lab.run_s > 1)
    summary = (run := lab.run(["discharge at 9 A for 9 s"], tables)).summary
    assert (summary["cause_code"], summary["off_confirmed"], codes(run)) == (
        "chamber-silent",
        True,
        ["chamber-unit-assumed", "chamber-not-left"],
    )
    assert summary["simulated_s"] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(("own_k_s", "cause"), [(0, None), (3, "temperature-rise")])
def test_a_cell_may_warm_as_fast_as_its_chamber_but_not_beyond_it(lab, devices, own_k_s, cause):
    tables, follow = in_chamber(lab, devices(F4T())), lab.script
    lab.script = lambda: (
        follow(),
        setattr(lab.truth, "temperature_c", lab.truth.temperature_c + own_k_s * lab.run_s / 100),
    )
    assert lab.run(["rest for 3 s"], tables, climate={"ambient_c": 40}).summary["cause_code"] == cause


def test_a_test_beyond_the_chambers_range_is_refused_before_anything_is_opened(lab, devices):
    with pytest.raises(InputError, match='from 5 to 70 °C, and "capacity test at 0 °C" needs 0'):
        lab.run(["capacity test at 0 °C"], in_chamber(lab, devices(F4T()), min_temperature_c=5))


def meters(lab, devices, **changed):
    replies = {
        "V?": lambda: f"{lab.truth.voltage_v:.4f} V",
        "T?": lambda: f"{lab.truth.temperature_c * 1.8 + 32:.1f} F",
        "S?": lambda: "1",
    }
    for key, (from_s, reply) in changed.items():
        replies[f"{key}?"] = lambda good=replies[f"{key}?"], from_s=from_s, reply=reply: (
            reply if lab.run_s >= from_s else good()
        )
    shared = {"resource": devices(Multimeter(replies=replies)).resource, "timeout_s": 10, "silence_s": 2}
    return {
        "voltmeter": shared | {"query": "V?"},
        "thermometer": shared | {"query": "T?"},
        "stop_input": shared | {"query": "S?", "ok_value": 1},
    }


def test_meters_that_agree_let_pulses_and_a_sleep_pass(lab, devices):
    steps = [
        "discharge at 100 A for 0.3 s",
        "charge at 60 A for 0.4 s",
        "repeat the last 2 steps 5 times",
        "park for 3 s",
    ]
    run = lab.run(steps, meters(lab, devices))
    assert (run.status, codes(run)) == ("passed", [])
    assert run.summary["meter_readings"]["stop_input"] > 70


@pytest.mark.parametrize(
    ("changed", "step", "cause", "at_s"),
    [
        ({"V": (1, "3.45")}, "charge at 9 A", "meters-disagree", 3.6),
        ({"V": (1, "9.9E37")}, "charge at 9 A", "meter-silent", 2.8),
        ({"T": (1, "35 C")}, "charge at 9 A", "meters-disagree", 3.6),
        ({"T": (4, "80 C")}, "park", "temperature", 5.5),
        ({"S": (1, "0")}, "charge at 9 A", "stop-input", 1.1),
        ({"V": (0, "3.45")}, "charge at 9 A", "meters-disagree", 0),
        ({"S": (0, "0")}, "charge at 9 A", "stop-input", 0),
    ],
)
def test_a_disagreement_or_a_silence_trips(lab, devices, changed, step, cause, at_s):
    summary = lab.run([f"{step} for 9 s"], meters(lab, devices, **changed)).summary
    assert (summary["cause_code"], summary["simulated_s"]) == (cause, pytest.approx(at_s, abs=0.4))
    assert (lab.currents_a[-1], any(lab.currents_a)) == (0, at_s > 0 and step != "park")


def test_a_thermometer_speaks_for_a_tester_that_has_none_and_limits_its_charge(lab, devices):
    lab.measures_temperature = False
    run = lab.run(
        ["charge at 20 A for 1 s"], {"thermometer": meters(lab, devices, T=(0, "32 F"))["thermometer"]}
    )
    assert (run.status, codes(run), run.signals()["temperature_c"][-1]) == ("passed", ["charge-held"], 0)
    assert min(lab.currents_a) > -10


def test_a_cell_that_is_truly_empty_passes_the_probe(lab):
    assert lab.run(["charge at 1 A for 0.1 s"], {}, cell={"soc_pct": 0}).status == "passed"
