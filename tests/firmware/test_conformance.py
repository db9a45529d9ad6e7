"""The conformance suite: green on both BMUs and over a bus, and red on firmware with a bug."""

import pytest

from emulator import load_bench
from emulator.bundled import conformance_files
from emulator.testing.suite import run_tests
from firmware import mutants
from tests.benches import Hub, serve, wait_for, write_bench
from tests.runs import checked

FILES = {file.stem: file for file in conformance_files()}
BUS_ONLY = [file for name, file in FILES.items() if name.startswith("bus-")]


@pytest.fixture(scope="module", params=["virtual", "firmware"])
def bench(request, tmp_path_factory):
    return None if request.param == "virtual" else mutants.build(tmp_path_factory.mktemp("reference"), None)


@pytest.mark.parametrize("name", FILES)
def test_both_bmus_conform(bench, name, tmp_path):
    (outcome,) = run_tests([checked(FILES[name], bench)], tmp_path, report=False)
    assert (outcome.status, outcome.problems) == ("passed", [])


@pytest.mark.parametrize(
    "name", ["reversed sign", "current limit one step too high", "time-out ignored", "CRC unchecked"]
)
def test_a_bug_is_caught(name, tmp_path):
    test = FILES[mutants.MUTANTS[name][-1]]
    (outcome,) = run_tests([checked(test, mutants.build(tmp_path, name))], tmp_path / "runs", report=False)
    assert outcome.status in ("failed", "fault")


def test_every_bug_still_fits_one_line_of_the_reference():
    for name, (file, correct, faulty, test) in mutants.MUTANTS.items():
        assert (mutants.HOME / "reference" / file).read_text().count(correct) == 1, name
        assert "\n" not in correct + faulty and test in FILES, name


def test_an_unknown_real_cell_gets_the_bus_tests_and_no_other(tmp_path):
    bench = load_bench(write_bench(tmp_path / "bench.toml", bmu={"interface": "slcan", "channel": "unused"}))
    assert [file for file in FILES.values() if not checked(file, bench).refusal] == BUS_ONLY


def test_a_known_real_cell_gets_no_more_than_those(tmp_path):
    tables = {"bmu": {"interface": "slcan", "channel": "unused"}, "cell": {"preset": "lfp-ahr32113"}}
    bench = load_bench(write_bench(tmp_path / "bench.toml", **tables))
    assert [file for file in FILES.values() if not checked(file, bench).refusal] == BUS_ONLY


# The scenarios hold the BMU to its timing, which a process on a shared core misses now and then.
@pytest.mark.flaky(reruns=2)
def test_the_bus_tests_pass_on_a_bmu_served_over_slcan(tmp_path):
    with Hub() as hub, serve(hub.slcan()):
        wait_for(lambda: hub.seen)
        bench = load_bench(write_bench(tmp_path / "bench.toml", bmu=hub.slcan()))
        tests = [checked(file, bench, ["safety.feedback_timeout_s=1"]) for file in BUS_ONLY]
        outcomes = list(run_tests(tests, tmp_path / "runs", report=False))
    assert {outcome.name: outcome.problems for outcome in outcomes if outcome.status != "passed"} == {}
