import re
from pathlib import Path

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from tests.sensor_logs import log, write

pytestmark = pytest.mark.slow

MANUAL = (Path(__file__).parents[2] / "docs/how-to/monitors.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
TRIAL = log((11.25, 4), (-45, 0.5))


@pytest.fixture
def estimated(cellrig, tmp_path):
    def call(source, *flags):
        (tmp_path / "mine.py").write_text(source)
        data, cell = write(tmp_path / "log.csv", TRIAL), ("--cell", "lead-acid-starter-225ah")
        return cellrig(
            "estimate", data, *cell, "--method", "mine.py:estimate", "--soc-pct", 90, "--out", "e.csv", *flags
        )

    return call


@pytest.mark.parametrize("compiles", [True, False])
def test_the_manuals_estimator_counts_compiled_or_as_python(estimated, compiles):
    source = EXAMPLE if compiles else EXAMPLE.replace("    return ", "    open\n    return ")
    outcome = estimated(source, "--set", "parameters.efficiency=0.8")
    rows = np.genfromtxt("e.csv", delimiter=",", names=True)
    assert ("runs as Python" not in outcome.err) is compiles
    assert rows["soc_pct"][[0, 240, -1]] == pytest.approx([100, 80, 88])
    assert rows["sof"][-1] == 1


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return 50 / (now.time_s - 120)", r"after 120 s\. .*mine\.py:2: ZeroDivisionError"),
        ("return float('nan')", "must be a finite number"),
        ("raise SystemExit(open)", r"mine\.py:2: SystemExit"),
        ("return now.volts", r'mine\.py:2: now has no "volts"'),
    ],
)
def test_a_failure_is_told_at_the_users_line(estimated, body, said):
    outcome = estimated(f"def estimate(now):\n    {body}\n")
    assert outcome.status == 2
    assert re.search(said, outcome.err)
    assert not Path("e.csv").exists()


def test_a_scenario_finds_the_file_beside_it_and_stops_when_it_fails(tmp_path):
    (tmp_path / "mine.py").write_text("def estimate(now, top=9.0):\n    return top / (now.time_s < 5)\n")
    scenario = tmp_path / "mine.toml"
    scenario.write_text(
        'steps = ["rest for 20 s"]\n[monitor]\nname = "mine.py:estimate"\nparameters.top = 42\n'
    )
    result = run(scenario, tmp_path / "run", report=False)
    assert result.signals()["sensor_soc_pct"][10] == 42
    assert result.summary["cause_code"] == "estimator"
    assert "mine.py:2: ZeroDivisionError" in result.summary["cause"]
    with pytest.raises(InputError, match='unknown key "tip"'):
        load_scenario(scenario, {"monitor.parameters.tip": 1})
