"""`run`, `check`, `test` and `sweep` agree on what may run, and refuse it before anything is opened."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from emulator.bus.adapter import Adapter
from emulator.errors import BenchError

pytestmark = pytest.mark.slow

BUS = {"interface": "virtual", "channel": "a"}
BENCHES = {
    "virtual": {},
    "real": {"bmu": {"kind": "can", **BUS}},
    "known cell": {"bmu": {"kind": "can", **BUS}, "cell": {"preset": "lfp-a123-26650"}},
    "live truck": {"truck": {"kind": "listen", **BUS}},
    "sent truck": {"truck": {"kind": "send", **BUS}},
}
REAL, REAL_TIME = {"real", "known cell"}, set(BENCHES) - {"virtual"}
# Each with the benches that must refuse it.
SCENARIOS = {
    "plain": ({}, set()),
    "starter": ({"starter": {}}, REAL),
    "phases": ({"phase": [{}, {}]}, REAL_TIME),
    "optimum": ({"strategy": {"optimum": True}}, {"live truck"}),
    "virtual only": ({"virtual_only": "it says so"}, REAL),
    "plant fault": ({"fault": [{"inject": "offset ambient_c by 1"}]}, REAL),
    "judges the truth": ({"expect": [{"always": "true_soc_pct > 1"}]}, REAL),
    "another cell": ({"cell": {"preset": "lfp-ahr32113"}}, {"known cell"}),
    "map without log": ({"truck": {"signal_map": "map.toml"}}, set(BENCHES) - {"live truck"}),
}
SAMPLES = Path(__file__).parents[1] / "release" / "samples" / "files"


@pytest.fixture
def opened(monkeypatch):
    """The buses that a command tried to open."""
    names = []

    def refuse(adapter):
        names.append(adapter.name)
        raise BenchError("no such bus")

    monkeypatch.setattr(Adapter, "open", refuse)
    return names


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_run_check_and_test_agree(cellrig, opened, name, bench):
    keys, refusing = SCENARIOS[name]
    Path("a.toml").write_text(tomli_w.dumps({"steps": ["drive for 1 s"], **keys}))
    Path("bench.toml").write_text(tomli_w.dumps(BENCHES[bench]))
    Path("map.toml").write_text((SAMPLES / "signal-map.toml").read_text())
    Path("car.dbc").write_text((SAMPLES / "car.dbc").read_text())
    on = "a.toml", "--bench", "bench.toml"
    checked, tested = cellrig("check", *on), cellrig("test", *on, "--out", "tested")
    ran = cellrig("run", *on, "--out", "run", "--no-report")
    if bench in refusing:
        assert (checked.status, ran.status, checked.err) == (2, 2, ran.err)
        assert tested.out.splitlines()[0].partition(": ")[2] in ran.err
        assert tested.out.startswith("skipped")
        assert (opened, Path("run").exists()) == ([], False)
    else:
        assert (checked.status, ran.status, tested.status) == ((0, 3, 3) if bench in REAL_TIME else (0, 0, 0))
        assert len(opened) == (2 if bench in REAL_TIME else 0)


def test_a_route_that_cannot_be_driven_is_refused_by_all_before_a_run_is_replaced(cellrig):
    Path("wall.vdri").write_text("<s>,<v>,<grad>,<stop>\n0,0,0,1\n1,40,0,0\n300,40,39,0\n900,0,39,1\n")
    wall = "--set", "truck.route=wall.vdri", "--set", "truck.mass_kg=60000"
    assert cellrig("run", "city-bus", *wall, "--set", 'steps=["drive for 3 s"]', "--out", "run").status == 0
    before = Path("run/summary.json").read_text()
    for words in (
        ["check"],
        ["test"],
        ["run", "--out", "run", "--overwrite"],
        ["sweep", "--vary", "seed=1,2"],
    ):
        refused = cellrig(*words, "city-bus", *wall)
        assert (refused.status, "39 % grade" in refused.err) == (2, True), words
    assert Path("run/summary.json").read_text() == before


def test_a_library_that_is_no_firmware_is_refused_by_check_too(cellrig):
    Path("bmu.so").write_text("not a library")
    Path("bench.toml").write_text('[bmu]\nkind = "firmware"\nlibrary = "bmu.so"\n')
    for command in ("check", "run", "test"):
        refused = cellrig(command, "city-bus", "--bench", "bench.toml")
        assert (refused.status, "cannot be loaded" in refused.err, Path("runs").exists()) == (2, True, False)


@pytest.mark.parametrize("every_s", [0.1, 0.25, 2.5])
def test_rows_come_as_asked_under_a_slow_tick(simulate, every_s):
    result = simulate("discharge at 1C for 10 s", timing={"slow_tick_s": 1, "record_every_s": every_s})
    assert np.diff(result.signals()["time_s"]) == pytest.approx(every_s)


def test_the_optimum_is_worked_out_in_real_time_too(cellrig, short_route):
    keys = {"steps": ["drive for 3.5 s"], "truck": {"route": short_route}, "strategy": {"optimum": True}}
    Path("a.toml").write_text(tomli_w.dumps(keys))
    Path("bench.toml").write_text(tomli_w.dumps(BENCHES["sent truck"]))
    assert cellrig("run", "a.toml", "--out", "virtual", "--no-report").status == 0
    assert cellrig("run", "a.toml", "--out", "real", "--no-report", "--bench", "bench.toml").status == 0
    virtual, real = (json.loads(Path(name, "summary.json").read_text()) for name in ("virtual", "real"))
    assert real["optimum_fuel_l"] == virtual["optimum_fuel_l"] > 0


def test_what_cannot_act_on_a_real_cell_is_told(cellrig):
    Path("bench.toml").write_text(tomli_w.dumps(BENCHES["real"]))
    told = cellrig("check", "city-bus", "--bench", "bench.toml", "--set", "cell.health_pct=80").out
    assert "valid, with 1 warning" in told
    assert "Warning [no-effect]: This bench's cell is real, so cell.health_pct cannot act on it." in told
