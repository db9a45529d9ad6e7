import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from emulator.analysis.judging.runs import run_verdict
from emulator.analysis.judging.verdict import judge
from tests import sensor_bus
from tests.browser import open_page
from tests.sensor_logs import log, saying, write

pytestmark = pytest.mark.slow

TOTAL = log((11.25, 20))


@pytest.fixture
def judged(cellrig, tmp_path):
    def call(*flags, trial=TOTAL, **columns):
        return cellrig("judge", write(tmp_path / "log.csv", trial, **columns), "--capacity-ah", 225, *flags)

    return call


def test_the_exit_status_is_the_verdict(judged):
    assert judged(sensor_soc_ah=TOTAL.soc_ah + 9, sensor_soh_pct=95).status == 0
    assert judged(sensor_soc_ah=TOTAL.soc_ah + 11).status == 1
    assert judged("--amplitude-ah", 12, sensor_soc_ah=TOTAL.soc_ah + 11).status == 0
    assert judged(sensor_soc_ah=TOTAL.soc_ah, sensor_soh_pct=80).status == 1


def test_percent_is_of_the_nominal_capacity_or_of_the_health(judged):
    worn = log((11.25, 10), start_ah=112.5, full_ah=112.5)
    said = {"trial": worn, "sensor_soc_pct": worn.soc_ah / 1.125, "sensor_soh_pct": 50}
    assert (outcome := judged(**said)).status == 1
    assert "--pct-of-health" in outcome.out
    assert json.loads(judged("--pct-of-health", "--json", **said).out)["soc"]["max_error_ah"] < 1e-5


def test_a_log_that_never_reaches_empty_needs_a_stated_start(judged):
    half = log((11.25, 10))
    refused = judged(trial=half, sensor_soc_ah=half.soc_ah, sensor_soh_pct=100)
    assert refused.status == 2
    assert "never reaches empty" in refused.err
    assert judged("--start-ah", 225, trial=half, sensor_soc_ah=half.soc_ah).status == 0
    assert judged("--start-ah", 190, trial=half, sensor_soc_ah=half.soc_ah).status == 1


def test_the_band_and_the_empty_voltage_follow_the_battery(cellrig, tmp_path):
    small = {"current_a": TOTAL.current_a / 5, "voltage_v": TOTAL.voltage_v / 2}
    path = write(tmp_path / "small.csv", TOTAL, **small, sensor_soc_ah=TOTAL.soc_ah / 5 + 2.1)
    soc = json.loads(cellrig("judge", path, "--capacity-ah", 45, "--json").out)["soc"]
    assert (soc["passed"], soc["amplitude_ah"]) == (False, 2)


@pytest.mark.parametrize(
    ("flags", "columns", "said"),
    [
        ((), {}, "nothing to judge"),
        ((), {"sensor_sof": 17.5}, "log.csv:2: sensor_sof is 17.5"),
        ((), {"sensor_sof": 1}, "There is no pulse of 5 s"),
        ((), {"sensor_soc_ah": 1, "current_a": -TOTAL.current_a}, "sign"),
        ((), {"sensor_soc_ah": 1, "current_a": 10 * TOTAL.current_a}, "Check --capacity-ah"),
        ((), {"sensor_soc_ah": 1, "voltage_v": 3.3}, "no usual lead-acid"),
        (("--after", "soon"), {"sensor_soc_ah": 1}, '"30 min"'),
        (("--after", "30 h"), {"sensor_soc_ah": 1}, "ends before the judging"),
        (("--out", "log.csv"), {"sensor_soc_ah": 1}, ".html"),
        (("--pct-of-health",), {"sensor_soc_pct": 1}, "needs the column sensor_soh_pct"),
    ],
)
def test_bad_input_is_named(judged, flags, columns, said):
    outcome = judged(*flags, **columns)
    assert outcome.status == 2
    assert said in outcome.err


def test_the_report_draws_the_band_round_the_reference(judged, tmp_path):
    assert judged("--out", "report.html", sensor_soc_ah=TOTAL.soc_ah + 15).status == 1
    with open_page(tmp_path / "report.html") as page:
        assert "samples are outside the band" in page.locator(".verdict").inner_text()
        firsts = page.evaluate("document.querySelector('.plot')._fullData.map(trace => trace.y[0])")
    assert firsts[1:5] == pytest.approx([245, 205, 225, 240])


@pytest.mark.parametrize(("error_pct", "status"), [(-2, 0), (-8, 1)])
def test_a_can_log_is_judged_by_its_dbc(cellrig, tmp_path, error_pct, status):
    frames = sensor_bus.write_frames(tmp_path / "sensor.log", TOTAL, error_pct)
    outcome = cellrig(
        "judge", frames, "--capacity-ah", 225, "--signal-map", sensor_bus.write_map(tmp_path), "--json"
    )
    found = json.loads(outcome.out)
    assert outcome.status == status
    assert found["soc"]["max_error_ah"] == pytest.approx(2.25 * -error_pct, abs=0.7)
    assert found["empty_points"][0]["capacity_ah"] == pytest.approx(225)
    assert found["soh"]["final_pct"] == 98


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("sensor_sof", "sensor_soff", 'sensor.toml:5: unknown key "sensor_soff"'),
        ("State.Charge", "State.Chrage", 'Did you mean "State.Charge"?'),
        ('voltage_v = "Voltage"', "", "the reference needs voltage_v"),
    ],
)
def test_a_wrong_map_is_named(cellrig, tmp_path, old, new, said):
    frames = sensor_bus.write_frames(tmp_path / "sensor.log", TOTAL, 0)
    wrong = sensor_bus.write_map(tmp_path, sensor_bus.MAP.replace(old, new))
    assert said in cellrig("judge", frames, "--capacity-ah", 225, "--signal-map", wrong).err


@pytest.mark.parametrize("name", ["3.0A_and_recharge", "2.0A_and_recharge", "1.0A_recharge_0.5A"])
def test_what_estimate_writes_of_a_measured_battery_can_be_judged(cellrig, data, name):
    def errors_ah(method):
        source = data / "lead-acid-17ah" / f"{name}.csv"
        cellrig(
            "estimate",
            source,
            "--cell",
            "lead-acid-17ah",
            "--method",
            method,
            "--soc-pct",
            50,
            "--out",
            "e.csv",
        )
        return json.loads(cellrig("judge", "e.csv", "--capacity-ah", 20.477, "--json").out)["soc"][
            "rms_error_ah"
        ]

    assert errors_ah("adaptive") < 0.8
    assert np.all(np.diff(np.genfromtxt("e.csv", delimiter=",", names=True)["soh_pct"]) <= 0)
    assert errors_ah("coulomb") > 3


def test_a_run_folder_is_judged_on_its_own_terms_unless_a_flag_changes_them(cellrig):
    assert cellrig("run", "total-discharge", "--out", "run", "--no-report").status == 0
    assert cellrig("judge", "run", "--capacity-ah", 225).status == 0
    assert cellrig("judge", "run", "--capacity-ah", 225, "--amplitude-ah", 0.01).status == 1


@pytest.mark.parametrize(("sender", "codes"), [("Sensor", ["reference-from-sensor"]), ("Shunt", [])])
def test_a_reference_from_the_judged_sensors_own_current_is_a_warning(cellrig, tmp_path, sender, codes):
    frames, signal_map = (
        sensor_bus.write_frames(tmp_path / "sensor.log", TOTAL, 0),
        sensor_bus.write_map(tmp_path),
    )
    (tmp_path / "sensor.dbc").write_text(sensor_bus.DBC.replace("8 Sensor", f"8 {sender}"))
    outcome = cellrig("judge", frames, "--capacity-ah", 225, "--signal-map", signal_map, "--out", "page.html")
    warned = [line for line in outcome.out.splitlines() if line.startswith("Warning")]
    assert (outcome.status, [line.split("]")[0].removeprefix("Warning [") for line in warned]) == (0, codes)
    assert ("reference-from-sensor" in (tmp_path / "page.html").read_text("utf-8")) == bool(codes)


def test_a_pack_that_wears_in_cycle_2_fails_a_monitor_stuck_at_100_and_passes_a_true_one(cellrig):
    wear = ("--set", "ageing.enabled=true", "--set", "ageing.cycle.factor_pct=[1.2]")
    cellrig("run", "cycle-2", *wear, "--out", "run", "--no-report")
    summary = json.loads(Path("run/summary.json").read_bytes())
    assert summary["capacity_loss_pct"] == pytest.approx(18.5, abs=0.5)
    assert summary["status"] == "passed"
    assert (
        json.loads(cellrig("judge", "run", "--capacity-ah", 225, "--json").out)["soh"]
        == summary["judge"]["soh"]
    )

    trial = run_verdict(Path("run"), summary).trial
    true_pct = 100 - summary["capacity_loss_pct"] * trial.given_ah / trial.given_ah[-1]
    for record in (trial, replace(trial, model=None)):
        assert [judge(saying(record, soh_pct=pct)).findings["soh"].passed for pct in (true_pct, 100)] == [
            True,
            False,
        ]
