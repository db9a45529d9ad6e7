import gc
import logging
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu import strategy_setup
from emulator.ecu.ecu import command_bmu, refresh_limits
from emulator.ecu.hybrid import work_out_demands
from emulator.ecu.request import HYBRID
from emulator.world.rig import build_rig
from vehicle_models.records import new

pytestmark = pytest.mark.slow

BOTH_WAYS = pytest.mark.parametrize("compiled", [True, False])
COUNTING = """
    import math
    import numpy as np
    from neighbour import doubled

    class Memory:
        calls: int = 0
        total: float = 0
        last = np.zeros(3)

    def halved(value, by=2):
        return value / by

    def decide(now, memory: Memory, gain=1, *, table=(0, 10), on: bool = True):
        memory.last[memory.calls % 3] = now.dt_s
        memory.calls += 1
        memory.total += 0.5
        return on * gain * (np.clip(halved(doubled(memory.total)), 0, 99) + math.sqrt(table[-1]**2)) + memory.last.sum()
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("neighbour.py").write_text("def doubled(value):\n    return 2 * value\n")


def scenario(source, compiled=True, **parameters):
    Path("mine.py").write_text(dedent(source).lstrip("\n"))
    strategy = {"name": "mine.py:decide", "compiled": compiled, "parameters": parameters}
    return load_scenario({"steps": ["drive for 25 s"], "strategy": strategy})


def started(loaded):
    ecu = build_rig(loaded).ecu
    ecu.ready, ecu.request.source, ecu.feedback.status.voltage_v = True, HYBRID, 3.3
    ecu.feedback.conditions.cell_temperature_c = 25
    ecu.hybrid.mgu.slew_a_s = 0
    refresh_limits(ecu)
    return ecu


def strategy_memory(strategy):
    return strategy_setup.runner_of(strategy).save_memory(strategy.memory.room)


def restore_strategy_memory(strategy, saved):
    strategy_setup.runner_of(strategy).restore_memory(strategy.memory.room, saved)


def torque_nm(ecu, **signals):
    truck = new(TruckSignals)
    pulling = {"usable": True, "engaged": True, "motor_speed_rpm": 1000, "engine_torque_pct": 50, "gear": 9}
    for name, value in (pulling | signals).items():
        truck[name] = value
    work_out_demands(ecu.hybrid, truck, ecu.hybrid.demands)
    command_bmu(ecu, truck, 1)
    return ecu.hybrid.mgu.torque_nm


@BOTH_WAYS
def test_parameters_memory_and_helpers_work_and_each_run_starts_afresh(compiled):
    loaded = scenario(COUNTING, compiled, gain=1.5, table=[1, 2, 20])
    for ecu in (started(loaded), started(loaded)):
        assert strategy_setup.strategy_figures(ecu.hybrid.strategy)["strategy_compiled"] == compiled
        expected_nm = [1.5 * (call / 2 + 20) + 0.01 * min(call, 3) for call in range(1, 6)]
        assert [torque_nm(ecu) for _ in range(5)] == pytest.approx(expected_nm)


@BOTH_WAYS
def test_saved_memory_carries_on_in_another_run(compiled):
    loaded = scenario(COUNTING, compiled, gain=1.5, table=[1, 2, 20])
    first, second = started(loaded), started(loaded)
    for _ in range(7):
        torque_nm(first)
    restore_strategy_memory(second.hybrid.strategy, strategy_memory(first.hybrid.strategy))
    assert torque_nm(second) == torque_nm(first)


def test_the_ecu_keeps_its_limits_whatever_is_asked():
    source = "def decide(now, torque_nm=0.0):\n    return torque_nm\n"
    pushing, braking = (started(scenario(source, torque_nm=asked)) for asked in (1e9, -1e9))
    slow = {"motor_speed_rpm": 500, "engine_speed_rpm": 1200}
    assert (
        torque_nm(pushing, engine_torque_pct=100) == -torque_nm(braking, **slow, engine_torque_pct=5) == 1050
    )
    assert torque_nm(braking, **slow, engine_torque_pct=100) == 0
    assert torque_nm(pushing, engine_torque_pct=0) == torque_nm(pushing, engaged=False) == 0
    assert torque_nm(braking, abs_active=True) == 0
    assert torque_nm(pushing, shifting=True, selected_gear=10) == -400
    pushing.bcon.estimator.soc_pct = 41
    refresh_limits(pushing)
    assert torque_nm(pushing) == 0


FAILURES = {
    "return 1 / (memory.left + 1 - 1)": "ZeroDivisionError",
    "return float(TABLE[3 - memory.left])": "IndexError",
    "return math.nan": "it returned nan",
    "return None": "it returned None",
    "return math.sqrt(-1.0 - memory.left)": "ValueError",
    "raise RuntimeError('too hot')": "RuntimeError: too hot",
}


@BOTH_WAYS
@pytest.mark.parametrize(("line", "cause"), FAILURES.items())
def test_a_failure_ends_in_zero_current_and_names_the_line(line, cause, compiled):
    source = f"""
        import math, numpy
        TABLE = numpy.ones(3)
        class Memory:
            left: int = 2000
        def decide(now, memory: Memory):
            memory.left -= 1
            if memory.left == 0:
                {line}
            return 100.0
    """
    result = run(scenario(source, compiled), "out", report=False)
    assert (result.status, result.summary["cause_code"]) == ("fault", "strategy")
    assert result.summary["strategy_compiled"] == compiled
    assert f"mine.py:8: {cause}" in result.summary["cause"]
    current_a = result.signals()["true_current_a"]
    assert current_a.max() > 1 and current_a[-1] == 0


def test_a_failure_in_a_helper_names_the_helper_and_leaves_a_whole_folder(cellrig):
    Path("neighbour.py").write_text("def inverse(value):\n    return 1 / value\n")
    Path("mine.py").write_text(
        "import neighbour\ndef decide(now):\n    return neighbour.inverse(now.speed_kmh)\n"
    )
    outcome = cellrig("run", "city-bus", "--set", "strategy.name=mine.py:decide", "--out", "out")
    assert outcome.status == 3 and "neighbour.py:2: ZeroDivisionError" in outcome.out + outcome.err
    assert {"report.html", "signals.parquet", "summary.json"} <= {file.name for file in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (
            "import fractions\ndef decide(now):\n    a = 1\n    return float(fractions.Fraction(50))",
            ":4: Numba",
        ),
        ("n = 49\ndef decide(now):\n    global n\n    n += 1\n    return n", ":4: Numba"),
        (
            "import statistics\ndef mean(a):\n    return statistics.mean([a])\ndef decide(now):\n    return mean(50)",
            ":3: Numba",
        ),
        (
            "class M:\n    seen = []\ndef decide(now, m: M):\n    m.seen.append(50)\n    return sum(m.seen)",
            ":3: seen is a list",
        ),
    ],
)
def test_what_numba_cannot_compile_runs_as_python_and_says_why(source, said, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cellrig"), "propagate", True)
    loaded = scenario(source)
    assert torque_nm(started(loaded)) == torque_nm(started(loaded)) == 50
    assert f"mine.py{said}" in caplog.text and "times more slowly" in caplog.text


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def decide(now)\n    return 0", "mine.py:1: SyntaxError"),
        ("x = 1\nimport absent", "mine.py:2: ModuleNotFoundError"),
        ("import sys\nsys.exit(4)", "mine.py:2: SystemExit"),
        ("def decid(now):\n    return 0", 'no function "decide". Did you mean "decid"'),
        ("def decide():\n    return 0", "mine.py:1: name each argument"),
        ("def decide(now, gain):\n    return 0", "mine.py:1: gain has no default"),
        ("def decide(now, gain=None):\n    return 0", "mine.py:1: the default of gain"),
        ("def decide(now, gain: int = 0.5):\n    return 0", "mine.py:1: the default of gain"),
        ("def decide(now):\n    return now.soc", 'mine.py:2: now has no "soc". Did you mean "soc_pct"'),
        (
            "def f(n):\n    return n.soc\ndef decide(now):\n    return f(now)",
            'mine.py:2: there is no field "soc"',
        ),
        ("def decide(now):\n    now.soc_pct = 1", "mine.py:2: now cannot be changed"),
        ("def decide(now):\n    return gain", "mine.py:2: NameError"),
        ("def decide(now):\n    return 1.0, 2.0", "mine.py:1: decide must return one number"),
        ("def decide(now):\n    now.soc_pct", "mine.py:1: decide must return one number"),
        ("class M:\n    sum = 0\ndef decide(now, m: M):\n    return 0", '"sum: float = 0"'),
        ("class M:\n    sum: float\ndef decide(now, m: M):\n    return 0", "a first value"),
        ("class M:\n    sum = 0.0\ndef decide(now, m: M):\n    m.summ = 1", 'mine.py:4: m has no "summ"'),
    ],
)
def test_check_finds_mistakes_at_their_line(cellrig, source, said):
    Path("mine.py").write_text(source)
    outcome = cellrig("check", "city-bus", "--set", "strategy.name=mine.py:decide")
    assert outcome.status == 2 and said in outcome.err


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ('name = "gentel"', 's.toml:2: unknown strategy "gentel". Did you mean "gentle"?'),
        ('name = "absent.py:decide"', "absent.py: No such file"),
        ('name = "neighbour.py"', 'as in "neighbour.py:doubled"'),
        (
            "parameters.assist = 1",
            's.toml:2: unknown key "assist" in [strategy.parameters]. Did you mean "assist_share"',
        ),
        ("parameters.assist_share = 2", "must be at least 0 and at most 1"),
        ("parameters.assist_share = true", "must be a number"),
    ],
)
def test_a_wrong_table_gets_a_hint(lines, said):
    Path("s.toml").write_text(f"[strategy]\n{lines}\n")
    with pytest.raises(InputError) as raised:
        load_scenario("s.toml")
    assert said in str(raised.value)


def test_the_example_runs_alike_compiled_as_python_framed_and_from_its_run_folder(cellrig, monkeypatch):
    Path("my work").mkdir()
    assert cellrig("new", "my work/mine.py").status == 0
    assert cellrig("new", "my work/mine.py").status == 2
    Path("my work/s.toml").write_text('steps = ["drive for 25 s"]\n[strategy]\nname = "mine.py:decide"\n')
    loaded = load_scenario("my work/s.toml")
    assert Path("my work/mine.py").resolve() in loaded.input_files()
    first = run(loaded, "first", report=False)
    assert first.summary["strategy"] == "mine.py:decide" and first.summary["energy_wh"]["propulsion"] > 0
    monkeypatch.chdir("first")
    others = (
        run(load_scenario(".", {"strategy.compiled": False}), "../python", report=False),
        run(load_scenario("."), "../framed", frames=True, report=False),
    )
    for other in others:
        assert other.summary["fuel_l"] == pytest.approx(first.summary["fuel_l"], rel=1e-9)


def test_setting_another_strategy_leaves_the_first_one_s_parameters_behind():
    Path("s.toml").write_text("[strategy.parameters]\nassist_share = 0.3\n")
    assert "max_c_rate" in load_scenario("s.toml", {"strategy.name": "gentle"}).settings.strategy.parameters
    with pytest.raises(InputError, match="assist_share"):
        load_scenario("s.toml", {"strategy.name": "gentle", "strategy.parameters.assist_share": 0.3})


def test_an_edit_to_a_helper_or_to_data_is_never_hidden_by_the_cache():
    source = """
        import numpy, neighbour
        TABLE = numpy.loadtxt("table.txt")
        def decide(now):
            return neighbour.doubled(TABLE[1])
    """
    np.savetxt("table.txt", [0, 10])
    assert torque_nm(started(scenario(source))) == 20
    np.savetxt("table.txt", [0, 30])
    assert torque_nm(started(scenario(source))) == 60
    Path("neighbour.py").write_text("def doubled(value):\n    return 3 * value\n")
    assert torque_nm(started(scenario(source))) == 90


def test_a_second_process_compiles_nothing():
    started(scenario(COUNTING))
    started(load_scenario({"strategy": {"name": "ecms"}}))
    script = """
        from numba.core import event
        from emulator import load_scenario
        from emulator.world.rig import build_rig
        with event.install_recorder("numba:compile") as compiled:
            for name in ("mine.py:decide", "ecms"):
                build_rig(load_scenario({"strategy": {"name": name}}))
        print(len(compiled.buffer))
    """
    assert subprocess.check_output([sys.executable, "-c", dedent(script)], text=True).strip() == "0"


def test_a_finished_run_leaves_no_strategy_behind():
    loaded = load_scenario({})
    gc.collect()
    before = len(strategy_setup._runners)
    ecu = started(loaded)
    assert len(strategy_setup._runners) == before + 1
    del ecu
    gc.collect()
    assert len(strategy_setup._runners) == before
