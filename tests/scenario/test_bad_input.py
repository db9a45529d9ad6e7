"""Input that once gave a traceback or a run with no end."""

import json
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from emulator import load_scenario
from emulator.errors import InputError
from emulator.files.output import write_text
from emulator.files.text import read_text
from emulator.results import run_folder
from emulator.results.signal_batches import signal_batches


@pytest.mark.parametrize(
    "key", ["truck.route", "truck.log", "truck.signal_map", "cell.preset", "climate.file", "strategy.name"]
)
def test_a_tilde_that_names_no_user_is_part_of_the_name(key):
    with pytest.raises(InputError, match=r"~old copy\.py"):
        load_scenario({"truck": {"log": "a.log"}} if "map" in key else {}, {key: "~old copy.py"})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"name": "\x1b]0;title"}, r"name holds the control character '\\x1b'"),
        ({"cell": {"\x1b[2J": 1}}, r"the key '\\x1b\[2J'"),
        ({"truck": {"log": "a\0.log"}}, "control character"),
        ({"steps": ["discharge at 1e-9 A until 2.5 V"]}, "over a year"),
        ({"steps": ["hold at 3.6 V until 999999999999999e99 A"]}, "too large a number"),
        ({"capacity_test": {"current": "1e-9 A"}}, "over a year"),
        ({"steps": ["park for 30000 days", "repeat the last step 9 times"]}, "36,500 days in all"),
        ({"calibration": {"limit_hits": 10**19}}, "too large for a whole number"),
        ({"heater": {"temperature_c": 60}}, "60 °C is outside the cell's limits"),
        ({"pulse_test": {"temperature_c": 60}}, "60 °C is outside the cell's limits"),
        ({"steps": ["park for 200 days"], "days": 200}, "36,500 days in all"),
    ],
)
def test_a_scenario_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(keys)


def test_a_tiny_current_is_fine_for_a_stated_time():
    steps = ["discharge at 0.001 mA for 1 h", "discharge at C/10000 until 2.5 V"]
    assert len(load_scenario({"steps": steps}).settings.steps) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows lets only some users make links")
def test_a_link_to_itself_is_neither_read_nor_written(tmp_path):
    loop = tmp_path / "loop.csv"
    loop.symlink_to(loop)
    with pytest.raises(InputError, match=r"loop\.csv"):
        load_scenario({}, {"truck.route": str(loop)})
    with pytest.raises(InputError, match="leads back to itself"):
        write_text(loop, "")


def test_no_text_file_brings_an_escape_to_the_terminal(tmp_path):
    (tmp_path / "a.csv").write_text("time \x1b[2J,current \x9b2J\n", encoding="utf-8")
    assert read_text(tmp_path / "a.csv") == "time \ufffd[2J,current \ufffd2J\n"


def test_how_a_temperature_file_was_read_is_kept(tmp_path):
    (tmp_path / "air.csv").write_text("time_s,temp (°F)\n0,32\n3600,50\n", encoding="utf-8")
    climate = load_scenario({"climate": {"file": str(tmp_path / "air.csv")}}).climate
    assert climate.ambient_c(3600) == pytest.approx(10)
    assert any(note.startswith("air.csv: ") and "°F" in note for note in climate.notes)


STATE = {"format": 1, "name": "a", "status": "interrupted"}


@pytest.mark.parametrize(
    "change", [{"status": None}, {"notes": None}, {"simulated_s": None}, {"fuel_l": "x"}]
)
def test_a_run_state_of_another_shape_is_damaged(tmp_path, change):
    run_folder.write_json(tmp_path / "run.json", STATE | change)
    with pytest.raises(InputError, match=r"run\.json: this file is damaged"):
        run_folder.read_state(tmp_path)


def test_lines_that_are_no_events_are_passed_over(tmp_path):
    event = {"time_s": 1, "kind": "step", "message": "drive"}
    (tmp_path / "events.jsonl").write_text(f"[1]\n{{}}\n{'[' * 100_000}\n{json.dumps(event)}\n")
    assert list(run_folder.read_events(tmp_path)) == [event]


@pytest.mark.parametrize("columns", [{"a": [1]}, {"time_s": ["a"]}])
def test_another_parquet_file_is_not_a_runs_signals(tmp_path, columns):
    pq.write_table(pa.table(columns), tmp_path / "signals.parquet")
    with pytest.raises(InputError, match="not a run's signals"):
        next(signal_batches(tmp_path))
