"""A run folder is enough to repeat and to resume its run, after it is moved and its inputs are gone."""

import json
import shutil
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import emulator
from emulator.bundled import bundled_folder
from emulator.scenario import inputs
from emulator.studies.parcel import content, pack, run_parcel
from tests.runs import simulate, stop_after

pytestmark = pytest.mark.slow

STRATEGY = """
import json
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "library"))
from beside import LIMIT_NM
from shared_gain import GAIN

SHARE = np.loadtxt(HERE.parent / "data" / f"share-{1}.csv")
OFFSET_NM = json.load(open("offset.json"))
EXTRA_NM = pq.read_table(HERE / "tables" / "extra.parquet")["nm"][0].as_py()
LATE = HERE / "late.txt"


def decide(now):
    return min(LIMIT_NM, GAIN * SHARE * 100 + OFFSET_NM + EXTRA_NM + float(LATE.read_text()))
"""
ESTIMATOR = """
from pathlib import Path

SOC_PCT = float(Path(__file__).with_suffix(".txt").read_text())


def estimate(now):
    return SOC_PCT
"""
FIGURES = ("status", "throughput_ah", "fuel_l", "end_soc_pct", "max_temperature_c", "distance_km", "warnings")


def figures(folder):
    summary = json.loads(Path(folder, "summary.json").read_bytes())
    return {key: summary[key] for key in FIGURES}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def project(cellrig, short_route, plain_cell, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    write(
        {
            "in/short.vdri": Path(short_route).read_text(),
            "in/plain.toml": Path(plain_cell).read_text(),
            "in/air.csv": "time_s,ambient_c\n0,15\n3600,19\n",
            "in/code/mine.py": STRATEGY,
            "in/code/beside.py": "LIMIT_NM = 150.0\n",
            "in/code/late.txt": "3",
            "in/code/tables/unread.txt": "",
            "in/library/shared_gain.py": "GAIN = 1.5\n",
            "in/data/share-1.csv": "0.4\n",
            "offset.json": "7",
            "in/s.toml": 'steps = ["drive for 6 s", "drive for 6 s"]\n[truck]\nroute = "short.vdri"\n'
            '[cell]\npreset = "plain.toml"\n[climate]\nfile = "air.csv"\n'
            '[strategy]\nname = "code/mine.py:decide"\ncompiled = false\n',
        }
    )
    pq.write_table(pa.table({"nm": [2.0]}), "in/code/tables/extra.parquet")
    return lambda source, out, *flags: cellrig("run", source, "--out", out, "--no-report", *flags)


def lose_inputs(folder):
    shutil.rmtree("in")
    Path("offset.json").unlink()
    return Path(shutil.move(folder, "moved"))


def test_a_moved_folder_repeats_its_run_and_so_does_the_repetition(project):
    write({"in/soc.py": ESTIMATOR, "in/soc.txt": "52"})
    assert project("in/s.toml", "a", "--set", "estimator.name=in/soc.py:estimate").status == 0
    first = figures(lose_inputs("a"))
    assert (first["end_soc_pct"], first["throughput_ah"] > 0) == (52, True)
    assert not list(Path("moved").rglob("unread.txt"))
    assert project("moved", "b").status == 0
    for name in ("scenario.toml", "inputs.json"):
        assert Path("b", name).read_text() == Path("moved", name).read_text()
    shutil.rmtree("moved")
    assert project("b", "c").status == 0
    assert figures("b") == figures("c") == first


def test_a_moved_folder_of_phases_is_resumed(project, cellrig):
    write({"in/other.toml": Path("in/plain.toml").read_text().replace("0.004", "0.008")})
    scenario = emulator.load_scenario("in/s.toml", {"phase": [{}, {"cell": {"preset": "other.toml"}}]})
    whole = emulator.run(scenario, "whole", report=False).summary
    simulate(scenario, Path("a"), watcher=stop_after(6))
    assert cellrig("run", lose_inputs("a"), "--resume", "--no-report").status == 0
    resumed = json.loads(Path("moved/summary.json").read_bytes())
    assert resumed["phases"][1] == whole["phases"][1] and resumed["phases"][1]["cell"] == "other"


def test_an_edited_source_is_used_only_when_asked_for_and_compare_names_it(project, cellrig):
    project("in/s.toml", "a")
    write({"in/data/share-1.csv": "0.1\n"})
    assert "share-1.csv differs from the run folder's copy" in project("a", "b").err
    project("a", "c", "--set", "strategy.name=in/code/mine.py:decide")
    assert figures("a") == figures("b") != figures("c")
    assert figures("c")["warnings"] == figures("a")["warnings"]
    assert "sha256" not in cellrig("compare", "a", "b").out
    named = [line.split()[0] for line in cellrig("compare", "a", "c").out.splitlines() if "sha256" in line]
    assert named == ["share-1.csv"]


def test_a_scenario_toml_that_is_copied_out_of_its_folder_runs_on_the_sources(project):
    project("in/s.toml", "a")
    assert project(shutil.copy("a/scenario.toml", "in/scenario.toml"), "b").status == 0
    assert figures("a") == figures("b")


def codes(folder):
    return [warning["code"] for warning in figures(folder)["warnings"]]


def test_a_large_input_is_known_by_its_hash(project, monkeypatch):
    write({"in/air.csv": "time_s,ambient_c\n" + "".join(f"{60 * row},15\n" for row in range(1000))})
    monkeypatch.setattr(inputs, "MAX_COPY_BYTES", 5000)
    project("in/s.toml", "a")
    simulate(emulator.load_scenario("in/s.toml"), Path("paused"), watcher=stop_after(6))
    assert not list(Path("a").rglob("air.csv"))
    shutil.copy("in/air.csv", "air.csv")
    write({"in/air.csv": Path("air.csv").read_text().replace(",15", ",16")})
    project("a", "same", "--set", "climate.file=air.csv")
    project("a", "other")
    project("paused", "paused", "--resume")
    assert [codes(one).count("input-changed") for one in ("same", "other", "paused")] == [0, 1, 1]


def test_a_resumed_run_keeps_the_input_that_it_began_with(project):
    simulate(emulator.load_scenario("in/s.toml"), Path("a"), watcher=stop_after(6))
    write({"in/code/beside.py": "LIMIT_NM = 20.0\n"})
    project("in/s.toml", "a", "--resume")
    assert "input-changed" in codes("a")
    assert "150" in next(Path("a").rglob("beside.old.py")).read_text()


def test_a_log_its_map_and_a_reference_move_with_the_folder(project, cellrig):
    project("in/s.toml", "recorded", "--frames")
    shutil.copy("recorded/frames.log", "in/drive.log")
    dbc = shutil.copy(bundled_folder("dbc") / "truck.dbc", Path("in/data/own.dbc").resolve())
    write(
        {
            "in/maps/map.toml": f"dbc = {json.dumps(str(dbc))}\n"
            '[signals]\nspeed_kmh = "VehicleSpeed"\naccelerator_pct = "Accelerator"\n',
            "in/log.toml": '[truck]\nlog = "drive.log"\nsignal_map = "maps/map.toml"\n'
            '[[expect]]\nreference = "good.parquet"\ntolerance = { voltage_v = 0.0001 }\n',
        }
    )
    assert project("in/log.toml", "first", "--update-reference", "--set", "cell.soc_pct=65").status == 0
    assert project("in/log.toml", "failed").status == 1
    assert project("failed", "a", "--update-reference").status == 0
    assert Path("in/good.parquet").read_bytes() == Path("a/signals.parquet").read_bytes()
    assert project(lose_inputs("a"), "b").status == project("first", "c").status == 0
    assert cellrig("report", "failed").status == 0 and figures("failed")["status"] == "failed"
    assert figures("b") == figures("moved")


def test_a_maps_dbc_file_in_the_home_folder_moves_with_the_run(project, monkeypatch):
    project("in/s.toml", "recorded", "--frames")
    shutil.copy("recorded/frames.log", "in/drive.log")
    shutil.copy(bundled_folder("dbc") / "truck.dbc", "in/data/own.dbc")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path("in/data").resolve()))
    write(
        {
            "in/maps/map.toml": 'dbc = "~/own.dbc"\n'
            '[signals]\nspeed_kmh = "VehicleSpeed"\naccelerator_pct = "Accelerator"\n',
            "in/log.toml": '[truck]\nlog = "drive.log"\nsignal_map = "maps/map.toml"\n',
        }
    )
    assert project("in/log.toml", "a").status == 0
    assert project(lose_inputs("a"), "b").status == 0
    assert figures("b") == figures("moved")


def test_a_data_file_is_an_input_of_a_study(project, cellrig):
    write({"in/data/share-1.csv": "0.4\n" + "# a long remark\n" * 10_000})
    sweep = "sweep", "in/s.toml", "--vary", "seed=1,2", "--jobs", 1, "--no-report", "--out", "study"
    assert cellrig(*sweep).status == 0
    assert Path.samefile(*Path("study").rglob("share-1.csv"))
    write({"in/data/share-1.csv": "0.1\n"})
    again = cellrig(*sweep)
    assert (again.status, "share-1.csv" in again.err) == (2, True)
    assert project(lose_inputs("study/runs/0002"), "b").status == 0
    assert figures("b") == figures("moved")


def test_data_files_reach_a_worker_that_has_none_of_them(project, tmp_path):
    project("in/s.toml", "a")
    scenario = emulator.load_scenario("in/s.toml")
    parcel = pack(1, scenario, False)
    job = parcel, [content(Path(path), scenario) for path in parcel.places]
    files = run_parcel(job, lose_inputs("a").resolve(), lambda: None).files
    assert files == {name: Path("moved", name).read_bytes() for name in files}
    assert "inputs.json" in files


def test_what_a_strategy_reads_late_is_kept_and_what_it_writes_or_a_hidden_file_is_not(cellrig, tmp_path):
    code = (
        "from pathlib import Path\nHERE = Path(__file__).parent\n"
        "(HERE.parent / '.token').read_text()\n"
        "def decide(now, table: str = 'gain'):\n"
        "    with open(HERE / 'trace.csv', 'a') as trace:\n        trace.write('1')\n"
        "    return float((HERE / (table + '.txt')).read_text())\n"
    )
    write({"in/s.py": code, "in/gain.txt": "9", "in/trace.csv": "", ".token": "secret"})
    keys = {"steps": ["drive for 1 s"], "strategy": {"name": "in/s.py:decide", "compiled": False}}
    assert emulator.run(emulator.load_scenario(keys), "a", report=False).status == "passed"
    assert sorted(path.name for path in Path("a/inputs").rglob("*") if path.is_file()) == ["gain.txt", "s.py"]


@pytest.mark.parametrize("copy", ["../notes.txt", "inputs/../../notes.txt", "/notes.txt", 3])
def test_a_damaged_list_of_inputs_is_refused(project, copy):
    project("in/s.toml", "a", "--set", "strategy.name=gentle", "--set", "strategy.compiled=true")
    index = json.loads(Path("a/inputs.json").read_text())
    index["inputs"][0]["copy"] = copy
    Path("a/inputs.json").write_text(json.dumps(index))
    refused = project("a", "b")
    assert (refused.status, "inputs.json: this file is damaged" in refused.err) == (2, True)
