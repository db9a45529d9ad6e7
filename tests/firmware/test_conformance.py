"""The conformance suite: green on both BMUs and over a bus, and red on firmware with a bug."""

import tomllib
from functools import cache

import pytest

from emulator import load_bench, load_scenario
from emulator.api import as_bench
from emulator.bundled import conformance_files
from emulator.scenario.check import check_run
from emulator.testing.suite import run_tests
from firmware import mutants
from tests.benches import write_bench
from tests.clock import ClockedHub, serve
from tests.runs import checked

pytestmark = pytest.mark.slow

FILES = {file.stem: file for file in conformance_files()}
BUS_ONLY = [file for name, file in FILES.items() if name.startswith("bus-")]

scenario = cache(load_scenario)


@pytest.fixture(scope="module", params=["virtual", "firmware"])
def bench(request, tmp_path_factory):
    return None if request.param == "virtual" else mutants.build(tmp_path_factory.mktemp("reference"), None)


@pytest.mark.parametrize("name", FILES)
def test_both_bmus_conform(bench, name, tmp_path):
    test = check_run(scenario(FILES[name]), as_bench(bench))
    if bench and test.scenario.settings.long:
        pytest.skip("On firmware, python -m firmware.mutants runs it.")
    (outcome,) = run_tests([test], tmp_path, report=False)
    if not bench and name.startswith("clock-"):
        assert outcome.status == "skipped" and "bmu_use_clock" in outcome.message
    else:
        assert (outcome.status, outcome.problems) == ("passed", [])


@pytest.mark.parametrize(
    "name",
    [
        "current limit one step too high",
        "heater's deadline in 16-bit ms",
        "a short heater frame is padded",
        "a change of mode ends the latch",
    ],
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
    assert [file for file in FILES.values() if not check_run(scenario(file), bench).refusal] == BUS_ONLY


def test_a_known_real_cell_gets_no_more_than_those(tmp_path):
    tables = {"bmu": {"interface": "slcan", "channel": "unused"}, "cell": {"preset": "lfp-ahr32113"}}
    bench = load_bench(write_bench(tmp_path / "bench.toml", **tables))
    assert [file for file in FILES.values() if not check_run(scenario(file), bench).refusal] == BUS_ONLY


def test_the_short_frames_have_the_crcs_that_they_claim():
    paddings = {"0": b"\x00" * 8, "1": b"\xff" * 8, "2": b""}
    for row in tomllib.loads(FILES["other-lengths"].read_text(encoding="utf-8"))["values"]["short"]:
        length = row.pop("name")
        for key, text in row.items():
            data, data_id = bytes.fromhex(text), b"\x10\x01" if "command" in key else b"\x18\x01"
            remainder = int.from_bytes(data_id + (data + paddings[key[-1]])[1:8] + data[:1], "big")
            while remainder >> 8:
                remainder ^= 0x11D << (remainder.bit_length() - 9)
            assert (len(data), remainder) == (length, 0), text


def test_the_bus_tests_pass_on_a_bmu_that_is_served_on_a_bus(clock, tmp_path):
    serve(clock, {}, hub := ClockedHub(clock))
    bench = load_bench(write_bench(tmp_path / "bench.toml", bmu=hub.join()))
    outcomes = list(run_tests([checked(file, bench) for file in BUS_ONLY], tmp_path / "runs", report=False))
    assert {outcome.name: outcome.problems for outcome in outcomes if outcome.status != "passed"} == {}
