"""A lost link pauses a run, on request."""

import pytest

from tests.bench.lab.conftest import TINY_CELL
from tests.bench.lab.test_lab_runs import codes, meters

pytestmark = pytest.mark.slow

PAUSING = {"pause": {"times": 2, "wait_s": 8}, "bmu": {"off_wait_s": 3}}
PROBE_AS = 0.3 * 3.6


def pull_cable(lab, *spans_s):
    lab.script = lambda: setattr(lab, "cable_is_out", any(start <= lab.run_s < end for start, end in spans_s))


def kinds(run, *wanted):
    return [event["kind"] for event in run.events() if event["kind"] in wanted]


def test_a_step_goes_on_after_off_and_the_probe_and_passes_its_whole_charge(lab):
    pull_cable(lab, (1, 6))
    run = lab.run(["discharge at 40 A for 3 s"], PAUSING, report=True)
    assert (run.status, run.summary["pauses"], codes(run)) == ("passed", 1, ["run-paused"])
    assert kinds(run, "probe", "pause", "resumed") == ["probe", "pause", "pause", "probe", "resumed"]
    assert sum(lab.currents_a) / 100 == pytest.approx(120 + 2 * PROBE_AS, abs=1.5)
    assert ">Pauses<" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_what_a_tester_with_no_time_out_passes_unseen_is_distrusted(lab):
    lab.has_timeout = False
    pull_cable(lab, (1, 3))
    run = lab.run(["discharge at 40 A for 2 s"], PAUSING)
    (resumed,) = [event for event in run.events() if event["kind"] == "resumed"]
    uncounted_ah = (sum(lab.currents_a) / 100 - 2 * PROBE_AS) / 3600 - run.summary["discharge_ah"]
    assert 0.02 < uncounted_ah <= resumed["unseen_ah"] < 0.025
    assert "doubt the SOC by 0.6" in run.summary["warnings"][0]["message"]


@pytest.mark.parametrize(
    ("spans_s", "has_timeout", "pauses", "confirmed", "at_s"),
    [
        ([(1, 2), (6, 7), (11, 11.11)], True, 2, True, 11.1),
        ([(1, 99)], True, 1, False, 10.6),
        ([(1, 99)], False, 1, False, 4.3),
    ],
)
def test_pauses_are_bounded_in_number_and_length(lab, spans_s, has_timeout, pauses, confirmed, at_s):
    lab.has_timeout = has_timeout
    pull_cable(lab, *spans_s)
    summary = lab.run(["discharge at 9 A for 30 s"], PAUSING).summary
    assert (summary["cause_code"], summary["pauses"], summary["off_confirmed"]) == (
        "feedback-lost",
        pauses,
        confirmed,
    )
    assert summary["simulated_s"] == pytest.approx(at_s, abs=0.7)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda lab: setattr(lab.plant.faults, "terminal_resistance_ohm", 0.1), "wrong-cell"),
        (lambda lab: setattr(lab.truth, "temperature_c", 68), "temperature"),
        (lambda lab: lab.world.ask_to_stop("SIGUSR9"), "SIGUSR9"),
    ],
)
def test_a_run_does_not_go_on_if_something_has_happened_meanwhile(lab, harm, cause):
    def script():
        lab.cable_is_out = 1 <= lab.run_s < 2
        if lab.run_s >= 1.5:
            harm(lab)

    lab.script = script
    run = lab.run(["discharge at 40 A for 3 s"], PAUSING)
    assert (run.summary["cause_code"], kinds(run, "resumed"), lab.currents_a[-1]) == (cause, [], 0)


def test_no_other_stop_is_paused_for(lab, devices):
    run = lab.run(["discharge at 9 A for 3 s"], PAUSING | meters(lab, devices, S=(1, "0")))
    assert (run.summary["cause_code"], run.summary["pauses"]) == ("stop-input", 0)


@pytest.mark.parametrize(("step", "probes"), [("discharge at 9 A for 4 s", 2), ("park for 12 s", 1)])
def test_a_silent_meter_is_waited_for(lab, devices, step, probes):
    class Gap:
        def __format__(self, form):
            return "NaN" if lab.run_s < 7 else "1"

    run = lab.run(
        ["discharge at 1 A for 0.1 s", step], PAUSING | meters(lab, devices, S=(1 + 3 * (probes == 1), Gap()))
    )
    assert (run.status, run.summary["pauses"], len(kinds(run, "probe"))) == ("passed", 1, probes)
    signals = run.signals()
    assert not signals["command_a"][(signals["time_s"] > 3.2) & (signals["time_s"] < 7)].any()


def test_a_capacity_test_that_was_cut_short_begins_anew(lab):
    def script():
        if (
            not out_s
            and lab.world
            and lab.world.measuring
            and lab.truth.current_a > 5
            and lab.truth.soc_pct < 60
        ):
            out_s.append(lab.run_s + 0.3)
        lab.cable_is_out = bool(out_s) and lab.run_s < out_s[0]

    out_s, lab.script = [], script
    test = {
        "current": "6 A",
        "charge_current": "6 A",
        "full_current": "0.5 A",
        "rest_min": 0,
        "restore_soc": False,
    }
    run = lab.run(["capacity test"], PAUSING, cell={"preset": TINY_CELL}, capacity_test=test)
    (found,) = run.summary["capacity_tests"]
    assert (codes(run), found["start_s"] > out_s[0]) == (["run-paused", "test-repeated"], True)
    assert found["capacity_ah"] == pytest.approx(lab.truth.capacity_ah, rel=0.03)


def test_a_drive_goes_on_from_where_it_was(lab, short_route):
    pull_cable(lab, (8, 9))
    run = lab.run(["drive for 12 s"], PAUSING, truck={"route": short_route})
    speeds_kmh = run.signals()["speed_kmh"][run.signals()["mode"] == "drive"]
    assert (run.status, run.summary["driving_s"]) == ("passed", pytest.approx(12, abs=0.1))
    assert speeds_kmh[-30:].min() > speeds_kmh[70] > 5
