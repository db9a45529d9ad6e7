"""Verdicts on run folders written by hand, whose signals are known in closed form."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.analysis.expectations.signals import HoldCheck, ReachCheck
from emulator.analysis.summary import complete_folder, update_references
from emulator.errors import InputError
from emulator.files.toml.syntax import write_toml
from emulator.scenario.expectations import Expectation

TIME_S = np.arange(401) / 100
# A step of 10 A at 1 s, followed with a time constant of 0.1 s. It is within 1 A after 0.1 ln 10 = 0.2303 s.
SIGNALS = {
    "time_s": TIME_S,
    "mode": np.where(TIME_S > 1, "discharge", "rest"),
    "command_a": np.float32(10 * (TIME_S > 1)),
    "current_a": np.float32(10 * -np.expm1(-np.maximum(TIME_S - 1, 0) / 0.1)),
    "em_torque_nm": np.float32(10 * (TIME_S > 1.05)),
    "shifting": np.float32((TIME_S % 1 > 0.495) & (TIME_S % 1 < 0.795)),
    "gear": np.float32(np.where(TIME_S > 3, np.nan, 2)),
}
LOST = {"time_s": 1.5, "kind": "fault", "cause": "feedback-lost", "message": "Lost."}
STOPPED = {"status": "fault", "cause": "Lost.", "cause_code": "feedback-lost"}


@pytest.fixture
def judged(tmp_path):
    def judge(*expect, events=(), signals=SIGNALS, **state):
        pq.write_table(pa.table(signals), tmp_path / "signals.parquet", row_group_size=53)
        state = {"format": 1, "status": "passed", "simulated_s": signals["time_s"][-1], **state}
        (tmp_path / "run.json").write_text(json.dumps(state))
        (tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
        (tmp_path / "scenario.toml").write_text(write_toml({"expect": list(expect)}))
        return complete_folder(tmp_path)

    return judge


@pytest.mark.parametrize(
    ("expect", "passed", "time_s", "said"),
    [
        ({"always": "0 <= current_a <= 10"}, True, None, "In 400 rows, current_a was 0 to 10."),
        ({"always": "current_a < 9"}, False, 1.24, "At 1.24 s, current_a was 9.09282; expected below 9."),
        ({"always": "current_a = 0", "for_s": 1}, True, None, "In 100 rows"),
        ({"always": "current_a = 0", "for_s": 1.01}, False, 1.01, "expected 0."),
        ({"always": "command_a = 10", "at_s": 1}, True, None, "In 300 rows"),
        ({"always": "command_a = 10", "when": "mode = discharge"}, True, None, "In 300 rows"),
        ({"always": "current_a = 0", "while": "mode = rest"}, True, None, "In 100 rows"),
        ({"always": "current_a = 0", "while": "shifting = 1"}, False, 1.5, "expected 0."),
        ({"always": "mode = rest"}, False, 1.01, "mode was discharge; expected rest"),
        ({"never": "current_a > 10"}, True, None, "In 400 rows"),
        ({"never": "current_a > 9"}, False, 1.24, "expected at most 9"),
        ({"never": "mode != rest"}, False, 1.01, "expected rest"),
        ({"never": "gear > 5"}, False, 3.01, "gear was no value"),
        ({"reaches": "current_a > 9", "at_s": 1, "within_s": 0.24}, True, 1.24, "after 0.24 s"),
        ({"reaches": "current_a > 9", "at_s": 1, "within_s": 0.23}, False, 1.23, "current_a was 8.99741"),
        ({"reaches": "current_a > 11"}, False, 4, "Not reached"),
        ({"reaches": "current_a > 9", "while": "shifting = 1"}, False, 0.79, "Not reached"),
        ({"reaches": "current_a > 9", "while": "shifting = 1", "within_s": 0.5}, True, 3.5, "after 0 s"),
        ({"settles": "current_a = 10 +- 10 %", "at_s": 1, "within_s": 0.24}, True, None, "In 277 rows"),
        ({"settles": "current_a = 10 +- 10 %", "at_s": 1, "within_s": 0.23}, False, 1.23, "expected 9 to 11"),
        ({"always": "em_torque_nm = command_a", "delay_s": 0.05}, True, None, "In 400 rows"),
        (
            {"always": "em_torque_nm = command_a", "delay_s": 0.04},
            False,
            1.05,
            "expected 10 (from command_a)",
        ),
        ({"always": "command_a = em_torque_nm", "delay_s": 1}, False, 1.01, "command_a was 10"),
        ({"always": "gear = 2", "at_s": 4}, False, None, "never judged"),
        ({"never": "gear = 1", "when": "current_a > 11"}, False, None, "current_a > 11 never held"),
        ({"always": "command_a = 10", "at_s": 3, "for_s": 2}, False, 4, "the window at 5 s"),
        ({"settles": "gear = 2", "while": "shifting = 1", "within_s": 0.5}, False, None, "never judged"),
        ({"reaches": "gear = 2", "at_s": 5}, False, None, "never judged"),
        ({"no_event": "calibration", "at_s": 5}, False, None, "never judged"),
        ({"always": "voltage_v > 0"}, False, 0.01, "no value"),
        ({"event": "calibration", "at_s": 1, "within_s": 1}, True, 2, "came at 2 s"),
        ({"event": "calibration", "at_s": 1, "within_s": 0.9}, False, 1.9, "came at 2 s; expected from 1 s"),
        ({"event": "calibration", "when": "shifting = 1", "for_s": 1}, False, 1.5, "from 0.5 s to 1.5 s"),
        ({"event": "bmu-fault"}, False, 4, "never came"),
        ({"no_event": "calibration"}, False, 2, "came at 2 s"),
        ({"no_event": "calibration", "while": "shifting = 1"}, True, None, "did not come"),
        ({"summary": "3 < simulated_s <= 4 and calibrations = 1"}, True, None, "simulated_s was 4"),
        ({"summary": "days.last.ah = days.1.ah +- 5 %"}, False, None, "was 9; expected 9.5 to 10.5"),
        ({"summary": "days.3.ah > 0"}, False, None, 'days has no "3". Choose from: 1, 2, last.'),
        ({"summary": "simulated > 0"}, False, None, 'Did you mean "simulated_s"?'),
        ({"summary": "fuel_l < 1"}, False, None, "not a number"),
    ],
)
def test_each_kind_at_its_edge(judged, expect, passed, time_s, said):
    events = [{"time_s": 2.0, "kind": "calibration", "message": ""}]
    summary = judged(expect, events=events, days=[{"ah": 10}, {"ah": 9}], fuel_l=None)
    [found] = summary["expectations"]
    assert said in found["message"]
    assert (found["passed"], found["time_s"]) == (passed, pytest.approx(time_s))
    assert summary["status"] == ("passed" if passed else "failed")


@pytest.mark.parametrize(
    ("expect", "status"),
    [
        ([{"event": "feedback-lost"}], "passed"),
        ([{"event": "feedback-lost", "within_s": 1}], "failed"),
        ([{"event": "feedback-lost"}, {"always": "current_a = 0"}], "failed"),
        ([{"event": "bmu-fault"}], "fault"),
        ([{"no_event": "feedback-lost"}], "fault"),
        ([{"always": "current_a < 11"}], "fault"),
    ],
)
def test_a_fault_passes_only_if_it_was_asked_for(judged, expect, status):
    assert judged(*expect, events=[LOST], **STOPPED)["status"] == status


def test_an_unfinished_run_never_passes(judged):
    assert judged({"always": "current_a < 11"}, status="running")["status"] == "interrupted"


@pytest.mark.parametrize("figures", [{"starts": 0}, {"starts": 1, "frames": 0}])
def test_a_fault_that_did_nothing_fails_the_run(judged, figures):
    summary = judged(faults=[{"fault": "drop EBC1", **figures}])
    assert summary["status"] == "failed"
    assert "drop EBC1" in summary["cause"]


def test_a_reference_is_stored_and_then_compared(judged, tmp_path):
    expect = {
        "reference": str(tmp_path / "stored/a.parquet"),
        "tolerance": {"current_a": 0.1, "gear": 0, "mode": 0},
    }

    def cause(rows=slice(None), shift_a=0.0):
        signals = SIGNALS | {"current_a": SIGNALS["current_a"] + np.float32(shift_a * (TIME_S > 2.5))}
        return judged(expect, signals={name: values[rows] for name, values in signals.items()})["cause"]

    assert "--update-reference" in cause(slice(301))
    update_references(tmp_path)
    assert "At 3.01 s, the reference had ended" in cause()
    update_references(tmp_path)
    assert cause(shift_a=0.099) is None
    assert cause(slice(None, None, 10)) is None
    assert "At 2.51 s, current_a was 10.101; expected 9.9 to 10.1" in cause(shift_a=0.101)
    assert "The run ended at 3 s, and the reference goes on" in cause(slice(301))
    judged(expect, signals=SIGNALS | {"current_a": TIME_S}, **STOPPED)
    update_references(tmp_path)
    assert cause() is None
    (tmp_path / "stored/a.parquet").write_text("version https://git-lfs")
    assert "cannot be read" in cause()
    pq.write_table(pa.table({"time_s": [0.0], "speed_kmh": [5.0]}), tmp_path / "stored/a.parquet")
    assert "it has no current_a" in cause()
    with pytest.raises(InputError, match="so it is kept"):
        update_references(tmp_path)


def row_by_row(kind, trigger, gate, good, at, length, within):
    """The rules as the manual states them, in whole rows. Gives whether the expectation is met."""
    last, after = len(good) - 1, range(at + 1, len(good))
    if trigger == "while":
        starts = [row for row in after if gate[row] and (row == at + 1 or not gate[row - 1])]
        ends = [next((row for row in range(start, last + 1) if not gate[row]), last + 1) for start in starts]
        windows = [
            (start, range(start, min(end, start + length + 1)))
            for start, end in zip(starts, ends, strict=True)
        ]
    else:
        opened = next((row for row in after if gate[row]), None) if trigger else at
        if opened is None or (kind == "settles" and opened + length > last):
            return False
        windows = [(opened, range(max(opened, at + 1), min(opened + length, last) + 1))]
    if kind == "settles":
        judged = [good[row] for opened, rows in windows for row in rows if row >= opened + within]
        return bool(judged) and all(judged)
    met = [any(good[row] for row in rows if row <= opened + within) for opened, rows in windows]
    excused = [trigger == "while" and rows[-1] < opened + within for opened, rows in windows]
    return any(met) and all(np.logical_or(met, excused))


@pytest.mark.parametrize("kind", ["settles", "reaches"])
@pytest.mark.parametrize("trigger", [None, "when", "while"])
@given(st.integers(0, 2**32), st.integers(0, 5), st.integers(3, 9), st.integers(1, 3), st.integers(1, 9))
def test_any_batching_gives_the_verdict_of_a_plain_loop(kind, trigger, seed, at, length, within, batch_rows):
    random = np.random.default_rng(seed)
    gate, good = random.random(20) < 0.6, random.random(20) < (0.9 if kind == "settles" else 0.4)
    keys = {kind: "gear = 1", "at_s": at / 100, "for_s": length / 100, "within_s": within / 100}
    expectation = Expectation.model_validate(keys | ({trigger: "shifting = 1"} if trigger else {}))
    check = (HoldCheck if kind == "settles" else ReachCheck)(expectation)
    columns = {"time_s": TIME_S[:20], "shifting": gate * 1.0, "gear": good * 1.0}
    for start in range(0, 20, batch_rows):
        check.feed({name: values[start : start + batch_rows] for name, values in columns.items()})
    assert check.conclude(0.19).passed == row_by_row(kind, trigger, gate, good, at, length, within)
