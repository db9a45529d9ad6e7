"""What a failure shows, and where."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from emulator import load_scenario, run
from emulator.api import finish
from emulator.bundled import bundled_folder
from emulator.firmware.build import build_library
from emulator.results.failure_text import visible
from tests.firmwares import edited_reference

pytestmark = pytest.mark.slow

MIDWAY = """steps = ["discharge at 10 A for 2 s"]
fault = [
    { inject = "duplicate BmuHeater", for_s = 0.2 },
    { inject = "set supply to 20 V", at_s = 0.2, for_s = 0.1 },
    { inject = "kill phase 2", at_s = 1.5, for_s = 0.05 },
]
[[case]]
name = "<i>halved</i>"
at_s = 0.4
for_s = 0.4
fault = [{ inject = "force BmuCommand.Current to 5", at_s = 0.1, for_s = 0.1 }]
expect = [{ always = "current_a > 9" }]
[[expect]]
always = "supply_v < 21"
at_s = 0.35
[timing]
record_every_s = 0.01
"""
TALKS = (
    "read_temperatures(inputs); { static int ms; if (++ms % 250 == 0) "
    r'printf("ms %d <b>&]]>\033[2J\xff\1%c\n", ms, 0); }'
)


def test_a_failure_midway_shows_that_moment_everywhere(cellrig, tmp_path):
    bench = edited_reference(tmp_path / "firmware", "read_temperatures(inputs);", TALKS)
    Path("midway.toml").write_text(MIDWAY)
    shown = cellrig("test", "midway.toml", "--bench", str(bench), "--out", "out", "--junit", "j.xml").out
    folder = Path("out/midway")
    summary = json.loads((folder / "summary.json").read_bytes())
    first, second = summary["failures"]
    assert (first["time_s"], first["case"], second["time_s"]) == (0.4, None, 0.51)
    assert first["faults"] == [{"fault": "set supply to 20 V", "from_s": 0.2, "ended_s": 0.3}]
    assert [one["frames"][-1]["time_s"] for one in (first, second)] == [0.39, 0.5]
    assert "BmuCommand Counter=" in shown and "ms 250" in shown and "ms 500" not in shown

    junit = ElementTree.parse("j.xml").find(".//failure").text
    assert 'At 0.51 s, in the case "<i>halved</i>":' in junit
    assert "force BmuCommand.Current to 5 (acting since 0.5 s)" in junit
    assert "Mode=AllPhases Current=5 " in junit
    assert r"ms 500 <b>&]]>\x1b[2J\xff\x01\x00" in junit
    assert "ms 750" not in junit and "kill phase" not in junit
    for page in (folder / "report.html", Path("out/index.html")):
        assert r"ms 250 &lt;b&gt;&amp;]]&gt;\x1b[2J" in page.read_text(encoding="utf-8")

    (folder / "summary.json").unlink()
    assert finish(folder, report=False).summary == summary
    assert (folder / "frames.spool").stat().st_size < 1000


def test_a_crash_shows_its_last_words_and_the_frame_that_caused_it(cellrig, tmp_path):
    trace = r"  #0 0x1 in mine bmu.c:9\n  #1 0x2  (<unknown module>)\n  #2 0x3 in Py_RunMain\nno charge"
    dies = f'if (command.current_ua < 0) {{ printf("{trace}"); abort(); }} bmu.command = command;'
    bench = edited_reference(tmp_path / "firmware", "bmu.command = command;", dies)
    Path("s.toml").write_text('steps = ["rest for 0.5 s", "charge at 2 A for 1 s"]')
    shown = cellrig("run", "s.toml", "--bench", str(bench), "--no-report").out
    frames, printed = shown.split("Last frames")[1].split("The firmware printed")
    assert "Current=-2 " in frames and "no charge" in printed
    assert "bmu.c:9" in printed and "Py_RunMain" not in printed


def test_frames_of_another_protocol_are_named_by_its_dbc_file(tmp_path):
    shutil.copytree(bundled_folder("firmware") / "own-protocol", tmp_path / "own")
    build_library([tmp_path / "own"], tmp_path / "own/bmu.so")
    given = {"steps": ["discharge at 5 A for 0.5 s"], "expect": [{"always": "current_a < 1", "at_s": 0.3}]}
    summary = run(
        load_scenario(given), tmp_path / "run", bench=tmp_path / "own/bench.toml", report=False
    ).summary
    decoded = [frame["decoded"] for frame in summary["failures"][0]["frames"]]
    assert all(decoded) and any(text.startswith("Actual ") and "Current=-5" in text for text in decoded)


@pytest.mark.parametrize(
    ("tables", "status", "advice"),
    [
        ({"fault": [{"inject": "set supply to 16 V", "at_s": 0.5}]}, "fault", True),
        (
            {"fault": [{"inject": "set supply to 16 V", "at_s": 0.5}], "expect": [{"event": "bmu-fault"}]},
            "passed",
            True,
        ),
        ({"tester": {"supply_v": 16}, "expect": [{"reaches": "bmu_fault = SupplyLow"}]}, "fault", True),
        ({"tester": {"supply_v": 16}, "expect": [{"always": "bmu_fault = None"}]}, "fault", False),
    ],
)
def test_only_a_stop_that_the_test_meant_names_tolerate(tmp_path, tables, status, advice):
    given = {"steps": ["discharge at 5 A for 1 s"], "safety": {"tolerate": ["feedback-lost"]}, **tables}
    summary = run(load_scenario(given), tmp_path / "stopped", report=False).summary
    causes = ["feedback-lost", "bmu-fault", "current-not-following"]
    assert (summary["status"], f"tolerate = {json.dumps(causes)}" in summary["cause"]) == (status, advice)
    if "fault" in tables:
        assert "SupplyLow. The ECU stopped the run at 0.51 s." in summary["cause"]
        advised = load_scenario(given, {"safety.tolerate": causes})
        assert run(advised, tmp_path / "advised", report=False).summary["simulated_s"] == 1


def test_a_run_that_passes_keeps_no_frames(tmp_path):
    given = {
        "steps": ["rest for 0.2 s"],
        "fault": [{"inject": "duplicate BMU"}],
        "expect": [{"always": "gear = 0"}],
    }
    result = run(load_scenario(given), tmp_path, report=False)
    assert "failures" not in result.summary and not (tmp_path / "frames.spool").exists()


def test_text_stays_text():
    assert visible("5 µΩ\t<a>\r\x9b\u202e\udcff") == "5 µΩ\t<a>\\r\\x9b\\u202e\\udcff"
