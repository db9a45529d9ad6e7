import math
import re
from html import unescape
from pathlib import Path

import pytest

from emulator.studies.design import read_design
from emulator.studies.fleet import fleets_of, write_fleets
from emulator.studies.job import Row
from emulator.studies.report import write_report
from emulator.studies.results import Results, write_results
from tests.browser import open_page

pytestmark = pytest.mark.slow

HOSTILE = "=1+1<img src=x onerror=alert(1)>"


def made_up(folder, figures, *vary, samples=None):
    """A study whose figures follow from its values. None gives a fault."""
    design, found = read_design("city-delivery", vary, (), samples), {}
    for point in design.points():
        own = figures(*(value.shown for value in point.values.values()))
        common = {"simulated_s": 60.0, "untested_charge_pct": 50.0}
        found[point.number] = (
            Row(point.number, "passed", "", common | own) if own else Row(point.number, "fault", HOSTILE)
        )
    results = Results(design, folder, found, HOSTILE)
    write_results(results)
    write_fleets(results, fleets_of(results))
    return write_report(results, fleets_of(results))


def text_of(path):
    return unescape(re.sub(r"(<[^>]+>)+", "|", path.read_text().partition("\n<script>")[0]))


def front_of(path):
    return re.findall(
        r"\|(\d+)\|passed", text_of(path).partition("on the front")[2].partition("What each")[0]
    )


def truck(strategy, mass_kg, coast_s, seed):
    return {
        "fuel_saving_pct": {"ecms": 15.0, "gentle": 10.0, HOSTILE: 9.0}[strategy],
        "projected_life_years": {"ecms": 10, "gentle": 20, HOSTILE: 15}[strategy] * math.exp(-mass_kg / 1e4),
        "rms_current_a": mass_kg / 500,
        "shifts_per_km": coast_s,
    }


FLEET = (
    f'strategy.name=ecms,gentle,"{HOSTILE}"',
    "truck.mass_kg=uniform(8000,18000)",
    "coast_s=uniform(0,9)",
)


def test_the_front_has_the_runs_that_none_beats(tmp_path):
    pairs = {1: (5, 9), 2: (6, 4), 3: (7, 6), 4: (9, 2), 5: (4, 1)}
    for cost, front in (("projected_life_years", ["1", "3", "4"]), ("throughput_ah_per_km", ["5", "4"])):
        names = ("fuel_saving_pct", cost)
        report = made_up(
            tmp_path, lambda key, names=names: dict(zip(names, pairs[key], strict=True)), "k=1,2,3,4,5"
        )
        assert front_of(report) == front
        assert ("Ageing is off" in text_of(report)) == (cost == "throughput_ah_per_km")


def test_a_fleet_finds_the_true_quantiles_and_what_explains_them(tmp_path, rows):
    text = text_of(made_up(tmp_path, truck, *FLEET, samples=200))
    gentle = rows(tmp_path, "fleet.csv")[1]
    assert (gentle["strategy.name"], gentle["trucks"]) == ("gentle", "200")
    for name, mass_kg in (("b10", 17_000), ("median", 13_000)):
        low, value, high = (float(gentle[f"{name}{end}_years"]) for end in ("_low", "", "_high"))
        assert low < 20 * math.exp(-mass_kg / 1e4) < high and low < value < high < 1.2 * low
    assert "|RMS current while driving (A)|-1.00 (-1.00 to -1.00)|falls|" in text
    assert re.search(r"\|Gear shifts per km\|[^|]+\|unclear\|", text)
    assert re.search(r"\|truck.mass_kg\|(99\.\d|100.0)\|yes\|", text)
    assert "The fleets on the front: 2" in text and "too small" not in text


@pytest.mark.parametrize("samples", [1, 2, 5])
def test_a_small_fleet_says_so(tmp_path, rows, samples):
    text = text_of(made_up(tmp_path, truck, *FLEET, samples=samples))
    assert f"A fleet of {samples} is too small" in text and "takes 36 trucks" in text and "too few" in text
    assert rows(tmp_path, "fleet.csv")[0]["b10_low_years"] == ""


def test_a_fleet_s_mean_saving_is_that_of_the_trucks_that_have_one(tmp_path, rows):
    def figures(kind, mass_kg, seed):
        saving = {"fuel_saving_pct": 7.0} if kind == 1 and mass_kg > 13_000 else {}
        return {"projected_life_years": mass_kg / 1000, **saving}

    made_up(tmp_path, figures, "k=1,2", "truck.mass_kg=uniform(8000,18000)", samples=10)
    assert [row["mean_fuel_saving_pct"] for row in rows(tmp_path, "fleet.csv")] == ["7", ""]


def test_a_study_in_which_every_run_fails_has_a_report(tmp_path):
    assert f"|1, 2|fault|{HOSTILE}|" in text_of(made_up(tmp_path, lambda key, seed: None, "k=1,2", samples=1))


def test_the_page_draws_and_text_stays_text(tmp_path, rows):
    report = made_up(tmp_path, lambda *drawn: drawn[1] < 17_000 and truck(*drawn), *FLEET, samples=20)
    assert rows(tmp_path)[2]["strategy.name"] == f"'{HOSTILE}"
    with open_page(report) as page:
        assert page.inner_text("h1") == f"Study of {HOSTILE}" and page.locator("img").count() == 0
        assert "Pareto front of the fleets" in page.locator(".legendtext").all_text_contents()
        assert "Left out for want of a life" in page.inner_text("main")


def test_compare_shows_what_differs_and_by_how_much(cellrig, simulate, rows):
    first, second = (
        simulate(f"discharge at {current_a} A for 36 s", tester__ideal_sensors=True).folder
        for current_a in (10, 15)
    )
    status, out, _ = cellrig("compare", first, second, "--out", "both.csv")
    assert status == 0 and re.search(r"steps +discharge at 10 A for 36 s +discharge at 15 A", out)
    assert re.search(r"Charge passed \(Ah\) +0\.\d+ +0\.150 \(\+(49\.9|50\.0) %\)", out) and "seed" not in out
    assert [float(row["throughput_ah"]) for row in rows(".", "both.csv")] == pytest.approx(
        [0.1, 0.15], rel=0.002
    )
    (second / "signals.parquet").unlink()
    assert cellrig("compare", first, second, "--out", "both.html").status == 0
    text = text_of(Path("both.html"))
    assert "No signals in run-1" in text and '"name":"run-0"' in text.partition("|Signals|")[2]


def test_compare_refuses_what_is_no_run_and_keeps_a_runs_own_files(cellrig, simulate):
    folder = simulate("rest for 1 s", report=True).folder
    for arguments, said in (
        ([folder], "at least two"),
        ([folder, "nothing"], "nothing: this is not a run folder"),
        ([folder, folder, "--out", "both.pdf"], ".html or .csv"),
        ([folder, folder, "--out", folder / "report.html"], "also an input"),
    ):
        status, _, error = cellrig("compare", *arguments)
        assert status == 2 and said in error
    (folder / "summary.json").write_text('{"status": "passed", "distance_km": 3}')
    assert "this file is damaged" in cellrig("compare", folder, folder).err
