import json
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from emulator.bundled import bundled_scenarios

pytestmark = pytest.mark.slow

QUICK = "--set", 'steps=["discharge at 1C for 2 s"]', "--no-report"


def test_the_main_job_writes_the_whole_run_folder(cellrig):
    outcome = cellrig("run", "city-delivery")
    folder = Path("runs/city-delivery")
    assert outcome.status == 0
    assert "% saved" in outcome.out and str(folder / "report.html") in outcome.out
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert (summary["format"], summary["status"]) == (1, "passed")
    assert 35 * 60 < summary["driving_s"] < 45 * 60
    assert summary["capacity_tests"][0]["capacity_ah"] == pytest.approx(3.6, rel=0.03)
    table = pq.read_table(folder / "signals.parquet")
    assert table.num_rows == pytest.approx(10 * summary["simulated_s"], abs=2)
    assert sorted(path.name for path in folder.rglob("*.*")) == [
        *("01-capacity.csv", "02-pulse.csv", "events.jsonl", "report.html", "run.json"),
        *("scenario.toml", "signals.parquet", "summary.json"),
    ]


def test_a_run_folders_scenario_reruns_to_the_same_result_from_elsewhere(cellrig, short_route):
    Path("in").mkdir()
    Path("in/r.vdri").write_text(Path(short_route).read_text())
    Path("in/s.toml").write_text('[truck]\nroute = "r.vdri"\nmass_kg = 12000\n[cell]\ncapacity_ah = 2\n')
    cellrig("run", "in/s.toml", "--out", "a", "--no-report", "--set", "cell.soc_pct=45")
    assert cellrig("run", "a/scenario.toml", "--out", "b", "--no-report").status == 0
    for name in ("summary.json", "scenario.toml"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()


def test_a_run_folder_is_never_overwritten_unasked(cellrig):
    cellrig("run", "city-delivery", *QUICK)
    cellrig("run", "city-delivery", *QUICK)
    assert sorted(path.name for path in Path("runs").iterdir()) == ["city-delivery", "city-delivery-2"]
    summary = Path("runs/city-delivery/summary.json")
    before, again = (
        summary.read_bytes(),
        ("run", "city-delivery", "--out", summary.parent, "--set", "seed=5", *QUICK),
    )
    refused = cellrig(*again)
    assert (refused.status, summary.read_bytes()) == (2, before)
    assert "--overwrite" in refused.err
    assert cellrig(*again, "--overwrite").status == 0
    assert summary.read_bytes() != before


def test_a_folder_of_other_files_is_refused_even_with_overwrite(cellrig):
    Path("mine/tests").mkdir(parents=True)
    assert cellrig("run", "city-delivery", "--out", "mine", "--overwrite").status == 2
    assert Path("mine/tests").is_dir()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[cell]\nsoc = 40", 's.toml:2: unknown key "soc" in [cell]. Did you mean "soc_pct"?'),
        ("[cell]\nsoc_pct = 140", "s.toml:2: "),
        ("[cell]\nsoc_pct = nan", "s.toml:2: "),
        ('[cell]\npreset = "lfp-ahr"', 'Did you mean "lfp-ahr32113"?'),
        ('[truck]\npreset = "bus"', "s.toml:2: "),
        ('[truck]\nrout = "city"', 'Did you mean "route"?'),
        ('[truck]\nroute = "gone.vdri"', "s.toml:2: gone.vdri"),
        ('[truck]\nlog = "gone.blf"', "s.toml:2: gone.blf"),
        ('[truck]\nlog = "car.log"', "no truck signals"),
        ('[truck]\nlog = "car.log"\nroute = "city"', "not both"),
        ("cell = 3", 's.toml:1: "cell" must be a table'),
        ('steps = [\n"drive",\n"dischrage at 1C for 1 s"]', "s.toml:3: "),
        ('steps = ["discharge at 900 A for 1 s"]', "Use at most 160 A"),
        ('steps = ["charge at 1C until 4.2 V"]', "Use 2 to 3.6 V"),
        ("[strategy]\nmin_soc_pct = 80", "max_soc_pct must be above"),
        ('[strategy]\nname = "charge-sustainig"', 'Did you mean "charge-sustaining"?'),
        ('[tester]\npreset = "pack-24v-1000a"', "works from"),
        ("[cell.limits]\nmin_voltage_v = 3.7", "s.toml:"),
        ("format = 2", "Upgrade"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_input_gives_one_message_and_status_2(cellrig, command, text, said):
    Path("s.toml").write_text(text + "\n")
    Path("car.log").write_text("(0.0) can0 123#00\n(0.1) can0 123#01\n")
    outcome = cellrig(command, "s.toml")
    assert outcome.status == 2
    assert said in outcome.err.splitlines()[-1]
    assert not Path("runs").exists()


def test_an_unknown_scenario_gets_a_hint(cellrig):
    assert 'Did you mean "city-delivery"?' in cellrig("run", "city-delivry").err


@pytest.mark.parametrize("name", bundled_scenarios())
def test_every_bundled_scenario_is_listed_and_valid(cellrig, name):
    assert f"  {name} " in cellrig("list").out
    assert cellrig("check", name).out.startswith(f"{name}: valid")


def test_new_writes_a_valid_scenario_and_overwrites_nothing(cellrig):
    assert cellrig("new", "mine.toml").status == cellrig("check", "mine.toml").status == 0
    assert cellrig("new", "mine.toml").status == 2


def test_help_imports_nothing_heavy():
    code = "import sys; from emulator.cli import build_app; build_app(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "numba", "pydantic", "can", "pyarrow"} & set(modules.split())


def test_a_virtual_run_imports_no_driver_and_leaves_cantools_whole(tmp_path):
    code = (
        "import sys; from emulator import load_scenario, run; import emulator.cli.commands.run;"
        "run(load_scenario({'steps': ['drive for 1 s']}), sys.argv[1]); print(*sys.modules);"
        "sys.modules['asammdf'] = None; import cantools; cantools.tester.Tester, cantools.database.load_file"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True)
    unneeded = {"can", "asammdf", "pandas", "pyvisa", "pymodbus", "apprise", "unicorn", "scipy.optimize"}
    assert not unneeded & set(done.stdout.split())


def test_list_cuts_no_sentence_at_an_initial(cellrig):
    listed = " ".join(cellrig("list").out.split())
    assert "(A. Kawakita de Souza" in listed and "Wang et al. 2011" in listed
    assert "..." not in listed
    assert all(f" {name} " in listed for name in ("Ageing laws", "nmc-isu", "ea-psb", "watlow-f4t"))


def test_check_says_how_a_temperature_file_was_read(cellrig, tmp_path):
    (tmp_path / "air.csv").write_text("time (h),temperature (°F)\n0,50\n12,68\n24,50\n", encoding="utf-8")
    assert "Note    air.csv: " in cellrig("check", "city-bus", "--set", "climate.file=air.csv").out
