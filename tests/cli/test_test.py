import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from emulator.scenario.faults import parse_injection
from tests.browser import open_page

pytestmark = pytest.mark.slow

STEPS = 'steps = ["discharge at 10 A for 1 s"]\n'
SCENARIOS = {
    "good": STEPS + '[[expect]]\nsettles = "current_a = 10 +- 0.5"\nwithin_s = 0.3\n',
    "bad": 'name = "<b>bad</b> \\u0001"\n' + STEPS + '[[expect]]\nalways = "current_a < 5"\nat_s = 0.5\n',
    "lost": STEPS + '[[fault]]\ninject = "silence BMU"\n[[expect]]\nalways = "gear = 0"\n',
    "stored": STEPS + '[[expect]]\nreference = "stored.parquet"\ntolerance = { current_a = 0.01 }\n',
}


@pytest.fixture
def suite(cellrig, tmp_path):
    (tmp_path / "suite").mkdir()
    for name, text in SCENARIOS.items():
        (tmp_path / f"suite/{name}.toml").write_text(text)
    (tmp_path / "suite/bench.toml").write_text(
        '[bmu]\nkind = "can"\ninterface = "virtual"\nchannel = "nobody"\nwait_s = 0.1\n'
    )
    return lambda *arguments: cellrig("test", *arguments)


def cases(path):
    return {
        case.get("name"): [part.tag for part in case] for case in ElementTree.parse(path).iter("testcase")
    }


@pytest.mark.parametrize(("name", "status"), [("good", 0), ("bad", 1), ("lost", 3), ("absent", 2)])
def test_the_exit_status(suite, name, status):
    assert suite(f"suite/{name}.toml").status == status


def test_a_folder_gives_junit_and_an_overview_that_leads_to_the_failure(suite):
    outcome = suite("suite", "--junit", "ci/junit.xml", "--out", "out")
    assert "At 0.6 s, current_a was" in outcome.out
    assert "1 stopped by a fault, 2 failed, 1 passed" in outcome.out
    assert cases("ci/junit.xml") == {
        "<b>bad</b> \ufffd": ["failure"],
        "good": ["system-out"],
        "lost": ["error"],
        "stored": ["failure"],
    }
    totals = ElementTree.parse("ci/junit.xml").find("testsuite").attrib
    assert [totals[key] for key in ("tests", "failures", "errors", "skipped")] == ["4", "2", "1", "0"]
    with open_page(Path("out/index.html")) as page:
        assert page.locator("h2", has_text="<b>bad</b>").count() == 1
        link = page.locator("td a", has_text="bad").get_attribute("href")
    with open_page(Path("out", link)) as page:
        layout = page.evaluate("document.querySelector('.timeline .plot').layout")
        assert 0.6 in [shape["x0"] for shape in layout["shapes"] if shape["type"] == "line"]
        assert "expected below 5" in page.locator(".verdict").inner_text()


def test_a_reference_is_updated_only_by_the_flag(suite):
    assert suite("suite/stored.toml").status == 1
    assert suite("suite/stored.toml", "--update-reference").status == 0
    stored = Path("suite/stored.parquet").read_bytes()
    assert suite("suite/stored.toml").status == 0
    assert suite("suite/stored.toml", "--set", "seed=2").status == 1
    assert Path("suite/stored.parquet").read_bytes() == stored


def test_report_rebuilds_the_verdict(suite, cellrig):
    suite("suite/stored.toml", "--out", "out")
    summary = Path("out/stored/summary.json")
    before = json.loads(summary.read_bytes())
    summary.unlink()
    cellrig("report", "out/stored")
    assert json.loads(summary.read_bytes()) == before
    assert before["status"] == "failed"


def test_a_mistake_in_any_file_is_found_before_anything_runs(suite):
    Path("suite/typo.toml").write_text('[[expect]]\nalwyas = "gear = 0"\n')
    outcome = suite("suite")
    assert (outcome.status, outcome.out) == (2, "")
    assert 'typo.toml:2: unknown key "alwyas"' in outcome.err


def test_nothing_is_overwritten_unasked(suite):
    assert suite("suite/good.toml", "--junit", "suite/good.toml").status == 2
    assert Path("suite/good.toml").read_text() == SCENARIOS["good"]
    statuses = [suite("suite/good.toml", "--out", "out", *flag).status for flag in ([], [], ["--overwrite"])]
    assert statuses == [0, 2, 0]


def test_fail_fast_lists_what_it_left_out(suite):
    assert suite("suite/stored.toml", "suite/good.toml", "--fail-fast", "--junit", "j.xml").status == 1
    assert cases("j.xml") == {"stored": ["failure"], "good": ["skipped"]}


def test_a_real_bench_skips_with_the_reason_and_stops_at_a_fault(suite):
    files = [f"suite/{name}.toml" for name in ("lost", "good", "stored")]
    outcome = suite(*files, "--bench", "suite/bench.toml", "--junit", "j.xml")
    assert outcome.status == 3
    assert cases("j.xml") == {"lost": ["skipped"], "good": ["error"], "stored": ["skipped"]}
    assert "could endanger a real cell" in outcome.out
    assert "the bench had a fault in good" in outcome.out


def test_the_manuals_example_passes_and_its_faults_parse(cellrig):
    docs = Path(__file__).parents[2] / "docs"
    manual = (docs / "how-to/testing.md").read_text(encoding="utf-8")
    Path("timeout.toml").write_text(manual.split("```toml\n")[1].split("```")[0])
    assert cellrig("test", "timeout.toml").status == 0
    tables = (docs / "reference/faults.md").read_text(encoding="utf-8").split("\n## Faults\n")[1]
    rows = re.findall(r"(?m)^\| (`.*?) \|", tables)
    sentences = [one for row in rows for one in re.findall("`(.*?)`", row)]
    faults = [
        parse_injection(one.replace("FRAMES", "BMU").replace("SENSOR", "voltage_v")) for one in sentences
    ]
    assert len(faults) == 24


def test_a_long_test_is_left_out_in_real_time_or_on_request(suite):
    Path("long.toml").write_text('long = "it takes a second"\n' + SCENARIOS["good"])
    assert "1 passed" in suite("long.toml").out
    left_out = suite("long.toml", "--no-long", "--strict")
    assert (left_out.status, "long: It is long: it takes a second.\n" in left_out.out) == (1, True)
    assert "Add --long to run it in real time" in suite("long.toml", "--bench", "suite/bench.toml").out
    assert "did not answer" in suite("long.toml", "--bench", "suite/bench.toml", "--long").out
