"""What a run warns of, before and after, and where that shows."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from emulator.analysis.review import review
from emulator.bundled import bundled_scenarios
from tests.manual import ROOT
from tests.runs import checked

pytestmark = pytest.mark.slow

DOUBTFUL = 'steps = ["rest for 1 s"]\n[cell]\nsoc_pct = 0.55\n[[expect]]\nalways = "voltage_v > 1"\n'


def codes(warnings):
    return [warning["code"] if isinstance(warning, dict) else warning.code for warning in warnings]


@pytest.mark.parametrize(
    ("setting", "code", "words"),
    [
        ("hybrid.pack_energy_kwh=1", "pack-size", "2.28 kWh"),
        ("cell.preset=lead-acid-traction-240ah", "pack-size", "152 kWh"),
        ("cell.soc_pct=0.55", "other-unit", "write 55"),
        ("estimator.soc_pct=0.4", "other-unit", "estimator.soc_pct"),
        ("pulse_test.soc_pct=[0.8]", "other-unit", "write 80"),
        ("cell.capacity_ah=2500", "other-unit", "mAh, write 2.5"),
        ("hybrid.pack_energy_kwh=4500", "other-unit", "Wh, write 4.5"),
        ("cell.limits.max_charge_a=3600", "other-unit", "mA, write 3.6"),
        ('steps=["charge at 1C until 0.8 %"]', "other-unit", "write 80 %"),
        ('steps=["discharge at 1C until 3.6 V"]', "step-ended-at-once", "until 3.6 V"),
        ('steps=["charge at 1C until 2 V"]', "step-ended-at-once", "until 2 V"),
    ],
)
def test_what_shows_beforehand(setting, code, words):
    warnings = checked({"steps": ["drive for 1 s"]}, settings=[setting]).warnings
    assert any(one.code == code and words in one.message for one in warnings), warnings


def test_only_the_lead_acid_hybrid_is_doubted_among_the_bundled_scenarios():
    from emulator.scenario.doubts import doubts
    from emulator.scenario.scenario import read_scenario

    found = {name: codes(doubts(read_scenario(name))) for name in bundled_scenarios()}
    assert {name: listed for name, listed in found.items() if listed} == {"lead-acid-cell": ["pack-size"]}


def test_a_cell_file_with_assumed_limits(plain_cell, tmp_path):
    path = tmp_path / "fitted.toml"
    path.write_text(
        Path(plain_cell).read_text().replace("limits = {", "limits = { currents_are_placeholders = true,")
    )
    keys = {"steps": ["drive for 1 s"], "cell": {"preset": str(path)}, "hybrid": {"parallel": 2}}
    assert codes(checked(keys).warnings) == ["placeholder-limits", "no-charge-limit"]
    given = ["max_charge_a=9", "max_discharge_a=9", "charge_temperature_c=[0]", "charge_current_a=[1]"]
    assert not checked(keys, settings=[f"cell.limits.{one}" for one in given]).warnings


@pytest.mark.parametrize(
    ("steps", "keys", "expected"),
    [
        (["discharge at 1C until 3.4 V"], {}, ["step-ended-at-once"]),
        (["discharge at 1C until 3.6 V"], {}, ["step-ended-at-once"]),
        (["charge at 1C until 30 %"], {}, ["step-ended-at-once"]),
        (["charge at 1C until 55 %", "discharge at 1C until 54 %"], {}, []),
        (["charge at 1C until 3.6 V"], {"cell__soc_pct": 100}, []),
        (["rest for 1 s"], {"estimator__soc_pct": 90}, ["soc-estimate-off"]),
        (["rest for 1 s"], {"estimator__soc_pct": 60}, []),
    ],
)
def test_what_shows_in_a_run(simulate, steps, keys, expected):
    assert codes(simulate(*steps, **keys).summary["warnings"]) == expected


@pytest.mark.parametrize(
    ("summary", "expected"),
    [
        ({"window_excess_pct": 8, "soc_window_pct": [40, 70]}, ["left-window"]),
        ({"window_excess_pct": 1, "soc_window_pct": [40, 70]}, []),
        ({"failed_starts": 1, "cranks": [{}, {}]}, ["did-not-start"]),
        ({"fuel_conventional_l": 0.001, "fuel_saving_pct": None}, ["no-fuel-figure"]),
        ({"fuel_conventional_l": None, "fuel_saving_pct": None}, []),
        ({"fuel_conventional_l": 1, "fuel_saving_pct": 9, "log_fuel_l": 2}, ["log-fuel-differs"]),
        ({"fuel_conventional_l": 1, "fuel_saving_pct": 9, "log_fuel_l": 0.7}, ["log-fuel-differs"]),
        ({"fuel_conventional_l": 1, "fuel_saving_pct": 9, "log_fuel_l": 1.1}, []),
        (
            {"truck_warnings": [{"code": "a", "message": ""}], "judge": {"warnings": [{"code": "b"}]}},
            ["a", "b"],
        ),
    ],
)
def test_what_the_figures_show(summary, expected):
    assert codes(review(summary)) == expected


def test_a_warning_shows_everywhere_and_fails_only_when_strict(cellrig):
    Path("a.toml").write_text(DOUBTFUL)
    for command, more in (
        ("check", []),
        ("run", []),
        ("test", ["--junit", "j.xml"]),
        ("sweep", ["--vary", "seed=1,2", "--jobs", 1]),
    ):
        out = [] if command == "check" else ["--out", command, "--overwrite"]
        lax = cellrig(command, "a.toml", *more, *out)
        assert lax.status == 0 and "with 1 warning" in lax.out and "write 55" in lax.out, lax
        assert cellrig(command, "a.toml", *more, *out, "--strict").status == 1
    assert codes(json.loads(Path("run/summary.json").read_text())["warnings"]) == ["other-unit"]
    assert "Passed, with 1 warning" in Path("run/report.html").read_text(encoding="utf-8")
    with Path("sweep/results.csv").open(encoding="utf-8-sig") as file:
        assert all("write 55" in row["warnings"] for row in csv.DictReader(file))
    assert "write 55" in ElementTree.parse("j.xml").find(".//failure").text
    assert cellrig("run", "a.toml", "--set", "cell.soc_pct=55", "--strict", "--no-report").status == 0


def test_every_result_names_its_bmu_and_a_forgotten_bench_file_is_pointed_out(cellrig):
    Path("a.toml").write_text(DOUBTFUL.replace("0.55", "55"))
    assert "BMU       virtual" in cellrig("run", "a.toml", "--out", "run").out
    assert "BMU: virtual" in Path("run/report.html").read_text(encoding="utf-8")
    Path("bench.toml").write_text('[bmu]\nkind = "firmware"\nlibrary = "bmu.so"\n')
    out = cellrig("test", "a.toml", "--junit", "j.xml").out
    assert "BMU       virtual" in out and "Add --bench bench.toml" in out
    assert ElementTree.parse("j.xml").find(".//property").attrib == {"name": "bmu", "value": "virtual"}


def test_a_phases_own_warning_reaches_the_run(simulate):
    phases = [{"name": "right"}, {"name": "wrong", "estimator": {"soc_pct": 90}}]
    (warning,) = simulate("rest for 1 s", phase=phases).summary["warnings"]
    assert warning["code"] == "soc-estimate-off" and warning["message"].startswith("wrong: ")


def test_off_not_confirmed_comes_before_all_else(cellrig):
    from emulator import Result
    from emulator.cli.terminal import exit_status, show_result

    Path("a.toml").write_text('steps = ["rest for 1 s"]')
    cellrig("run", "a.toml", "--out", "run", "--no-report")
    state = json.loads(Path("run/run.json").read_text())
    state |= {"off_confirmed": False, "status": "interrupted", "cause_code": "SIGINT"}
    Path("run/run.json").write_text(json.dumps(state))
    cellrig("report", "run")
    assert "Off not confirmed" in Path("run/report.html").read_text(encoding="utf-8")
    assert (exit_status(state), exit_status(state | {"off_confirmed": True})) == (3, 130)
    show_result(Result(Path("run"), state))
    assert cellrig("--version").out.startswith("Off not confirmed")


def test_the_manual_lists_every_code():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "emulator").rglob("*.py"))
    used = set(re.findall(r'(?:RunWarning|\.warn)\(\s*"([a-z-]+)"', sources))
    listed = re.findall(r"`([a-z-]+)`", (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8"))
    assert len(used) > 30 and used - set(listed) == set()


def test_a_parked_cell_needs_a_charge_limit_only_for_its_scheduled_tests(plain_cell):
    keys = {"steps": ["park for 2 days"], "cell": {"preset": plain_cell}}
    assert codes(checked(keys).warnings) == []
    assert codes(checked(keys, settings=["capacity_test.every_h=24"]).warnings) == ["no-charge-limit"]
