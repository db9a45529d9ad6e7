"""What users stored with the release opens, resumes and runs again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import emulator
from emulator import load_bench

pytestmark = pytest.mark.slow

# Figures that were wrong in the release, each with its reason.
CORRECTED = {
    # The charge limit was that at the top of the SOC window. At the present SOC more can be regenerated.
    "new-scenario": {"throughput_ah": 20.804},
}


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def assert_agrees(summary, released, rel):
    numbers = dict(released)
    assert summary["status"] == numbers.pop("status")
    assert {key: summary[key] for key in numbers} == pytest.approx(numbers, rel=rel)


def signals_of(folder):
    table = pq.read_table(Path(folder, "signals.parquet"))
    return {name: table[name].to_numpy() for name in table.column_names}


@pytest.mark.parametrize("name", ["every-key", "logged", "judged", "phases", "new-scenario"])
def test_a_scenario_gives_the_release_s_figures(samples, figures, name):
    summary = emulator.run(f"files/{name}.toml", "again", report=False).summary
    assert_agrees(summary, figures[name] | CORRECTED.get(name, {}), rel=0.01)


def test_a_bench_file_opens_with_its_profile_and_maps(samples):
    bench = load_bench("files/can-bench.toml")
    assert (bench.bmu.bitrate, bench.truck.kind, bench.cell.capacity_ah) == (500_000, "listen", 4.0)
    assert bench.profile.frame_gap_s == 0.005
    assert bench.sensor_map is not None


def test_a_finished_run_is_reported_with_all_its_figures(cellrig, samples):
    stored = summary_of("runs/finished")
    assert cellrig("report", samples / "runs/finished").status == 0
    rebuilt = summary_of(samples / "runs/finished")
    assert {key: rebuilt[key] for key in stored} == stored
    assert "finished" in (samples / "runs/finished/report.html").read_text("utf-8")


def test_a_finished_run_repeats_with_the_same_signals_and_keys(cellrig, samples):
    assert cellrig("run", samples / "runs/finished", "--out", samples / "again", "--no-report").status == 0
    stored, again = signals_of(samples / "runs/finished"), signals_of(samples / "again")
    assert set(summary_of(samples / "runs/finished")) <= set(summary_of(samples / "again"))
    assert set(stored) <= set(again)
    assert list(again["mode"]) == list(stored["mode"])
    for name in ("time_s", "speed_kmh", "current_a", "voltage_v", "true_soc_pct"):
        np.testing.assert_allclose(again[name], stored[name], rtol=0.01, atol=0.05, err_msg=name)
    assert cellrig("compare", samples / "runs/finished", samples / "again").status == 0


def test_a_killed_run_is_reported_up_to_its_end(cellrig, samples):
    cellrig("report", samples / "runs/killed")
    assert summary_of(samples / "runs/killed")["status"] == "interrupted"
    assert signals_of(samples / "runs/killed")["time_s"][-1] == 140


@pytest.mark.parametrize("name", ["killed", "paused"])
def test_a_stopped_run_resumes_to_the_figures_of_a_whole_one(cellrig, samples, name):
    whole = summary_of("runs/finished")
    assert cellrig("run", samples / "runs" / name, "--resume", "--no-report").status == 0
    resumed = summary_of(samples / "runs" / name)
    for key in ("simulated_s", "distance_km", "throughput_ah", "end_soc_pct", "fuel_l"):
        assert resumed[key] == pytest.approx(whole[key], rel=0.005), key
    assert (np.diff(signals_of(samples / "runs" / name)["time_s"]) > 0).all()


def test_a_run_of_days_resumes_from_its_midnight(cellrig, samples, figures):
    assert cellrig("run", samples / "runs/paused-days", "--resume", "--no-report").status == 0
    assert_agrees(summary_of(samples / "runs/paused-days"), figures["paused-days"], rel=0.005)
    assert len((samples / "runs/paused-days/days.csv").read_text().splitlines()) == 1 + 3


@pytest.mark.parametrize("finished", [4, 3])
def test_a_study_is_carried_on(cellrig, samples, finished):
    stored = (samples / "study/results.csv").read_text().splitlines()
    if finished == 3:
        shutil.rmtree(samples / "study/runs/0004")
    flags = "--vary", "strategy.name=gentle,ecms", "--set", "seed=3", "--jobs", 1
    outcome = cellrig("sweep", samples / "files/study.toml", *flags, "--out", samples / "study", "--resume")
    assert outcome.status == 0
    assert f"{finished} of 4 runs had finished before" in outcome.err
    rows = [line.split(",") for line in (samples / "study/results.csv").read_text().splitlines()]
    kept = [place for place, name in enumerate(rows[0]) if name in stored[0].split(",")]
    assert [",".join(row[place] for place in kept) for row in rows[: 1 + finished]] == stored[: 1 + finished]
    assert len(rows) == 1 + 4


def test_the_release_s_firmware_builds_and_passes(cellrig, samples, monkeypatch):
    monkeypatch.chdir(samples / "firmware")
    assert cellrig("firmware", "build").status == 0
    outcome = cellrig("test", "--bench", "bench.toml", "drive", "power-cycle", "bus-timeout", "current-limit")
    assert (outcome.status, "4 passed" in outcome.out) == (0, True), outcome
