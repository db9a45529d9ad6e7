"""A function object as the strategy, and what its run folder can repeat."""

import functools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator import InputError, Recorded, load_scenario
from emulator.user_code.function_object import name_function
from emulator.user_code.loading import load_function

pytestmark = pytest.mark.slow

SHORT = {"steps": ["drive for 20 s"]}
GAIN = 0.2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(function, **keys):
    return emulator.run(load_scenario(SHORT, {"strategy.name": function, **keys}), report=False)


def assisting(now):
    return GAIN * now.engine_torque_nm


def closure(shares):
    class Memory:
        asked_nm: Recorded = 0.0

    def decide(now, memory: Memory, least_nm=1):
        memory.asked_nm = max(shares[0] * assisting(now), least_nm)
        return memory.asked_nm

    return decide


def test_a_closure_is_compiled_with_the_values_of_the_moment_and_its_folder_repeats_it(monkeypatch):
    loaded = load_scenario(SHORT | {"strategy": closure(np.array([0.5]))})
    first = emulator.run(loaded, report=False)
    monkeypatch.setitem(globals(), "GAIN", 0.4)
    second = emulator.run(loaded, report=False)
    assert [
        (one.summary["strategy_compiled"], one.summary.get("strategy_note")) for one in (first, second)
    ] == [(True, None)] * 2
    peaks_nm = [np.nanmax(one.signals()["strategy.asked_nm"]) for one in (first, second)]
    assert peaks_nm[1] == pytest.approx(2 * peaks_nm[0]) and peaks_nm[0] > 10
    again = emulator.run(load_scenario(second.folder, {"strategy.compiled": False}), report=False)
    assert again.summary["throughput_ah"] == pytest.approx(second.summary["throughput_ah"], rel=1e-9)
    assert np.nanmax(again.signals()["strategy.asked_nm"]) == pytest.approx(peaks_nm[1])


def test_the_object_itself_is_called_and_a_folder_that_cannot_keep_it_says_so():
    calls = 0

    def counting(now):
        nonlocal calls
        calls += 1
        return 20.0

    result = run(counting)
    assert calls == pytest.approx(2000, abs=20)
    assert (
        "cannot keep the function counting: it changes the nonlocal calls" in result.summary["strategy_note"]
    )
    with pytest.raises(InputError, match=r"was the function object counting.*Give it again"):
        load_scenario(result.folder)
    again = emulator.run(load_scenario(result.folder, {"strategy.name": counting}), report=False)
    assert again.summary["throughput_ah"] == result.summary["throughput_ah"] > 0


class Controller:
    def __init__(self):
        self.speeds_kmh = []

    def __call__(self, now):
        self.speeds_kmh.append(now.speed_kmh)
        return 20.0 / (len(self.speeds_kmh) < 1500)


def test_an_object_that_can_be_called_runs_as_python_and_fails_at_its_line():
    controller = Controller()
    result = run(controller)
    assert (result.status, len(controller.speeds_kmh) >= 1500) == ("fault", True)
    line = Controller.__call__.__code__.co_firstlineno + 2
    assert f"{Path(__file__).name}:{line}: ZeroDivisionError" in result.summary["cause"]


def test_each_phase_can_have_a_function():
    one, other = Controller(), Controller()
    phases = [{"strategy": {"name": it, "compiled": False}} for it in (one, other)]
    assert (
        emulator.run(load_scenario({"steps": ["drive for 2 s"], "phase": phases}), report=False).status
        == "passed"
    )
    assert len(one.speeds_kmh) == len(other.speeds_kmh) > 100


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (Controller, "is a class"),
        (lambda: 0, "name each argument"),
        (math.pow, "situation alone"),
        (lambda now: now.sped, "sped"),
    ],
)
def test_what_is_no_strategy_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        load_scenario(SHORT, {"strategy.name": given})


def weighted(x, weights=(1.0, math.inf), *, offset=0):
    return [min(x * weight, 9) + offset for weight in weights]


TABLE = {"x": np.array([0, 1], np.int8), "y": [np.float32(0.1), math.nan]}
TWO = (lambda x: x + 1, lambda x: x + 2)


@pytest.mark.parametrize(
    "function",
    [
        functools.partial(weighted, offset=3, weights=(2,)),
        TWO[1],
        *[lambda x, gain=gain: gain * x for gain in (4,)],
        lambda x: (weighted(x), TABLE, np.linalg.norm([x, 3]), math.hypot(x, 1)),
    ],
)
def test_the_file_that_stands_for_a_function_gives_what_the_function_gives(function):
    name = name_function(function)
    file, _, label = name.rpartition(":")
    assert repr(load_function(Path(file), label).function(2)) == repr(function(2))


def test_source_that_was_edited_since_is_not_kept(tmp_path):
    (path := tmp_path / "mine.py").write_text("def decide(now):\n    return 1.0\n")
    function = load_function(path, "decide").function
    path.write_text("def decide(now):\n    return 2.0\n")
    assert name_function(function).obstacle == "Python does not have the source of decide"


def test_a_function_from_the_command_line_is_compiled_and_kept():
    script = """
import emulator
def share(now): return 0.2 * now.engine_torque_nm
scenario = emulator.load_scenario({"steps": ["drive for 20 s"]}, {"strategy.name": lambda now: share(now)})
print(emulator.run(scenario, "typed", report=False).summary["strategy_compiled"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")
    kept = load_scenario("typed", {"strategy.compiled": False}).settings.strategy.name.rpartition(":")[0]
    assert "return 0.2 * now.engine_torque_nm" in Path(kept).read_text("utf-8")
