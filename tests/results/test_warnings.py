"""One warning reads the same wherever a result is shown."""

import csv
import html
import json
from pathlib import Path

SCENARIO = 'steps = ["calibrate"]\nestimator.name = "coulomb"\nexpect = [{ always = "voltage_v > 3" }]\n'
MESSAGE = "A calibration was left out, because this estimator does not calibrate at rest."
LINE = f"Warning [calibration-left-out]: {MESSAGE}"


def test_terminal_summary_report_junit_and_study_show_it(cellrig):
    Path("a.toml").write_text(SCENARIO.replace('["calibrate"]', '["rest for 1 s", "calibrate"]'))
    ran, tested = (
        cellrig("run", "a.toml", "--out", "run"),
        cellrig("test", "a.toml", "--junit", "j.xml", "--out", "t"),
    )
    swept = cellrig("sweep", "a.toml", "--vary", "seed=1,2", "--out", "study", "--jobs", 1)
    for outcome in (ran, tested, swept):
        assert (outcome.status, outcome.out.count(MESSAGE), LINE in outcome.out) == (0, 1, True)
        assert "passed, with 1 warning" in outcome.out
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["warnings"] == [{"code": "calibration-left-out", "message": MESSAGE}]
    for page in ("run/report.html", "t/index.html", "study/report.html", "j.xml"):
        assert LINE in html.unescape(Path(page).read_text("utf-8")), page
    assert [
        row["warnings"] for row in csv.DictReader(Path("study/results.csv").read_text().splitlines())
    ] == [LINE] * 2
