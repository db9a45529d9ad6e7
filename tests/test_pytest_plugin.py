"""The plugin in a pytest process of its own, in a user's project."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from emulator.bundled import conformance_files

pytestmark = pytest.mark.slow

SCENARIO = 'steps = ["discharge at 10 A for 1 s"]\n[[expect]]\nalways = "current_a < {}"\n'
IN_PYTHON = """
def test_current(cellrig_run):
    result = cellrig_run({"steps": ["discharge at 10 A for 1 s"]}, {"tester.ideal_sensors": True})
    assert result.signals()["current_a"][-1] == 10

def test_unchecked(cellrig_run):
    assert cellrig_run("test_bad.toml", check=False).status == "failed"
"""


@pytest.fixture
def project(tmp_path):
    def call(files, *arguments):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        command = [sys.executable, "-m", "pytest", "-p", "emulator.pytest_plugin", "-q", "--junit-xml=j.xml"]
        environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(
            [*command, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        cases = ElementTree.parse(tmp_path / "j.xml").iter("testcase")
        return {case.get("name"): [part.tag for part in case] for case in cases}, done.stdout

    return call


def test_files_and_the_fixture_run_as_tests(project):
    files = {
        "pytest.ini": "[pytest]\ncellrig_scenarios = hil-*.toml\n",
        "hil-good.toml": SCENARIO.format(11),
        "test_bad.toml": SCENARIO.format(5),
        "test_typo.toml": SCENARIO.format("5 A"),
        "test_python.py": IN_PYTHON,
    }
    results, shown = project(files)
    failed = {"test_bad": ["failure"], "test_typo": ["failure"]}
    assert results == {"hil-good": [], "test_current": [], "test_unchecked": [], **failed}
    assert "expected below 5" in shown
    assert "test_typo.toml:3:" in shown
    assert "Traceback" not in shown
    assert "cellrig BMU: virtual" in shown


def test_a_real_bench_skips(project):
    files = {
        "bench.toml": '[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "unopened"\n',
        "named.toml": SCENARIO.format("true_current_a"),
    }
    assert project(files, "named.toml", "--cellrig-bench=bench.toml")[0] == {"named": ["skipped"]}


def test_another_project_is_left_alone(project):
    files = {
        "pyproject.toml": "[tool.other]\n",
        "test_data.toml": "steps = 3\n",
        "test_cases.toml": "[[expect]]\nstdout = 'hello'\n",
        "unasked.toml": SCENARIO.format(5),
        "test_own.py": "import sys\ndef test_light():\n    assert not {'numpy', 'pydantic'} & set(sys.modules)\n",
    }
    assert project(files)[0] == {"test_light": []}


def test_the_conformance_suite_is_added_on_request(project):
    shown = project({"test_own.py": "def test_own(): pass\n"}, "--cellrig-conformance", "--collect-only")[1]
    assert f"{len(conformance_files()) + 1} test" in shown.splitlines()[-1]
