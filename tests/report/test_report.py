import base64
import json
import re
import tracemalloc

import numpy as np
import pytest

from emulator.analysis.judging.runs import resting_current_a
from emulator.errors import InputError
from emulator.report import sections
from emulator.report.run_page import write_report
from tests.browser import open_page
from tests.run_folders import SUMMARY, signals, write_run

pytestmark = pytest.mark.slow

BARE = {"format": 1, "name": "bare", "status": "interrupted"}
RANGE = "document.querySelector('.timeline .plot').layout.xaxis.range"


def decoded(value):
    return np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"]) if "bdata" in value else value


def report(folder):
    """The report's words, and its figures with their arrays."""
    html = write_report(folder).read_text(encoding="utf-8").partition("<main>")[2].partition("</main>")[0]
    data = r'<script type="application/json">(.*?)</script>'
    figures = [json.loads(text, object_hook=decoded) for text in re.findall(data, html)]
    return " ".join(re.sub("<[^>]*>", " ", re.sub(data, "", html)).split()), figures


def trace(figure, name):
    return next(one for one in figure["data"] if one.get("name", "").startswith(name))


def test_the_verdict_and_key_figures_come_first_and_each_result_follows(tmp_path):
    text, (_, energy, fuel, capacity, response, pulse) = report(write_run(tmp_path))
    expected = ["Passed", "20.0 km", "12.3 Ah", "16.7 %", "4.00 Ah", "4.50 mΩ", "gear was derived", "Signals"]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)
    assert "25.0 l/100 km, against 30.0" in text
    assert "60 discharge 40.0 3.00 4.50 5.00 60 charge -30.0 – 4.80* –" in text
    assert list(energy["data"][0]["x"]) == [11, 2, 14, 0]
    assert list(fuel["data"][0]["x"]) == [6, 5]
    assert (capacity["data"][0]["x"][-1], capacity["data"][0]["y"][-1]) == pytest.approx((4.0, 2.0))
    assert list(response["data"][0]["x"][response["data"][0]["y"] < 3.2]) == list(range(18))
    assert trace(pulse, "discharge")["y"] == pytest.approx([3, 4.5, 5])


def test_a_real_run_is_drawn_as_its_summary_has_it(cellrig, tmp_path):
    assert cellrig("run", "city-delivery", "--out", "run", "--no-report").status == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    timeline, *_, capacity, response, _ = report(tmp_path / "run")[1]
    current_a = trace(timeline, "+ is discharge")["y"]
    assert current_a.max() == pytest.approx(summary["max_current_a"], rel=0.05)
    # The curve is of the readings, and the result is less the sensor's zero.
    test = summary["capacity_tests"][0]
    read_ah = test["capacity_ah"] * (1 + resting_current_a(tmp_path / "run") / test["current_a"])
    assert capacity["data"][0]["x"][-1] == pytest.approx(read_ah, rel=1e-3)
    pulse = next(one for one in summary["pulse_tests"][0]["pulses"] if one["after_s"] == 10)
    before_v, after_v = np.interp([-1, 10], response["data"][0]["x"], response["data"][0]["y"])
    assert (before_v - after_v) / pulse["current_a"] == pytest.approx(pulse["resistance_ohm"], rel=0.02)


def test_a_short_drive_before_a_long_park_keeps_its_detail_and_every_peak(tmp_path):
    columns = signals([("drive", 600), ("park", 20_000)])
    columns["time_s"][6000:] += np.arange(200_000) * 2.0
    peaks = [1234, 19_999, 150_001]
    columns["current_a"][peaks] = [150, -140, 130]
    current = trace(report(write_run(tmp_path, columns))[1][0], "+ is discharge")
    assert len(current["x"]) < 12_000
    assert np.diff(current["x"][current["x"] < 600]).max() < 0.5
    assert list(current["x"][abs(current["y"]) > 100]) == list(columns["time_s"][peaks])


def test_memory_and_size_do_not_grow_with_the_run(tmp_path):
    def cost(hours):
        folder = write_run(tmp_path / str(hours), signals([("drive", 3600 * hours)]))
        tracemalloc.start()
        report_path = write_report(folder)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, report_path.stat().st_size])

    cost(1)  # Pays for the imports.
    assert (cost(20) < 1.2 * cost(2)).all()


def test_many_steps_and_events_stay_readable_and_hide_no_fault(tmp_path):
    events = [{"time_s": n, "kind": "step", "message": "rest"} for n in range(1000)]
    events.append({"time_s": 999, "kind": "fault", "message": "The supply failed."})
    folder = write_run(tmp_path, signals([("drive", 2), ("park", 3)] * 365), events=events)
    with (folder / "events.jsonl").open("a") as log:
        log.write('{"time_s": 10')
    text, figures = report(folder)
    assert "All Drive 1 Park 1 Drive 365 Park 365 Drag" in text
    assert "0:16:39 fault The supply failed. 900 later events" in text
    assert figures[0]["data"][0]["text"] == ["The supply failed."]


def test_a_bench_run_with_no_drive_shows_only_what_it_has(tmp_path):
    columns = signals([("discharge", 60)])
    columns["true_soc_pct"][:] = np.nan
    text, (timeline,) = report(write_run(tmp_path, columns, BARE | {"status": "fault", "cause": "Too hot."}))
    assert "Bench fault Too hot." in text
    assert not {"truck", "true"} & {one["name"] for one in timeline["data"]}
    assert not re.search("Fuel|Capacity|Pulse", text)


@pytest.mark.parametrize("summary", [BARE, dict.fromkeys(SUMMARY) | BARE])
def test_a_run_with_no_rows(tmp_path, summary):
    columns = {name: values[:0] for name, values in signals().items()}
    text, figures = report(write_run(tmp_path, columns, summary))
    assert "Interrupted" in text
    assert "No signals were recorded." in text
    assert "None" not in text
    assert figures == []


def test_unfinished_tests_and_lost_files_cost_only_their_curves(tmp_path):
    capacity_tests = [
        {},
        {"capacity_ah": 4.0, "file": "tests/lost.csv"},
        {"capacity_ah": 3.8, "file": "../x.csv"},
    ]
    summary = BARE | {"capacity_tests": capacity_tests, "pulse_tests": [{}, {"pulses": [{}]}]}
    (tmp_path / "x.csv").write_text("time_s,current_a,voltage_v,soc_pct\n0,1,3,9\n1,1,3,9\n2,1,3,9\n")
    text, figures = report(write_run(tmp_path / "run", signals([("rest", 0.1)]), summary))
    assert "95.0 % of the first" in text
    assert "gave no reading" in text
    assert "Discharge curve" not in text
    np.testing.assert_allclose(figures[1]["data"][0]["y"], [np.nan, 4.0, 3.8], rtol=1e-6)


@pytest.mark.parametrize("content", [None, b'{"format": 1, "na', b"[" * 100_000], ids=["lost", "cut", "deep"])
def test_a_lost_or_cut_summary_is_bad_input(tmp_path, content):
    if content:
        (tmp_path / "summary.json").write_bytes(content)
    with pytest.raises(InputError, match=r"summary\.json: .* \"cellrig report"):
        write_report(tmp_path)


def test_a_new_file_adds_a_section_a_card_and_a_band(tmp_path, monkeypatch):
    (tmp_path / "added_by_test.py").write_text(
        "from emulator.report import page\n"
        "ORDER = 25\n"
        "def blocks(run): yield page.section('Added')\n"
        "def key_figures(run): yield page.Card('Lateness', '3', 'ms')\n"
        "def bands(run): yield page.Band(1, 2, 'late', 'failed')\n"
    )
    monkeypatch.setattr(sections, "__path__", [*sections.__path__, str(tmp_path)])
    text, figures = report(write_run(tmp_path / "run"))
    assert text.index("Lateness 3 ms") < text.index("Notes") < text.index("Added") < text.index("Signals")
    assert "late" in [shape.get("name") for shape in figures[0]["layout"]["shapes"]]


def test_in_a_browser_all_panels_zoom_together_and_names_stay_text(tmp_path):
    name = "</script><img src=x> <b>fleet</b> & co"
    columns = signals()
    columns["mode"] = np.where(columns["mode"] == "pulse test", name[:20], columns["mode"])
    summary = (
        SUMMARY | dict.fromkeys(["name", "cause", "cell", "route", "strategy"], name) | {"notes": [name]}
    )
    folder = write_run(tmp_path, columns, summary, [{"time_s": 1, "kind": "warning", "message": name}])
    with open_page(write_report(folder), height=1400) as page:
        assert page.locator("h1").inner_text() == name
        assert page.locator("img").count() == 0

        def curves():
            lines = page.locator(".timeline .scatterlayer .js-line").all()
            return [line.get_attribute("d") for line in lines]

        whole = curves()
        box = page.locator(".timeline .nsewdrag[data-subplot=xy6]").bounding_box()
        page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 30)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 30, steps=3)
        page.mouse.up()
        page.wait_for_selector(".timeline .xtick :text('0:15:00'), .timeline .xtick :text('0:14:00')")
        assert page.evaluate(RANGE) == pytest.approx([720, 1440], abs=15)
        assert len(whole) == 7
        assert all(before != after for before, after in zip(whole, curves(), strict=True))

        page.get_by_role("button", name="Rest").click()
        assert page.evaluate(RANGE) == pytest.approx([2400, 3000])
        assert max(map(abs, page.evaluate(RANGE.replace("xaxis", "yaxis6")))) < 1, (
            "the scale follows the zoom"
        )

        page.locator(".timeline .nsewdrag[data-subplot=xy6]").dblclick(force=True)
        page.wait_for_selector("button[aria-pressed=true]:text('All')")
        assert page.evaluate(RANGE) == pytest.approx([0, 7199.9])

        page.set_viewport_size({"width": 380, "height": 800})
        page.wait_for_selector(".timeline .xtick :text('0:10:00')", state="detached")
        assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_the_first_and_last_crank_are_drawn_from_their_files(simulate):
    result = simulate("crank", "rest for 10 s", "crank", starter__soc_pct=80)
    text, (*_, currents, voltages) = report(result.folder)
    for name, crank in zip(("first", "last"), result.summary["cranks"], strict=True):
        assert trace(voltages, name)["y"].min() == pytest.approx(crank["min_voltage_v"], abs=0.01)
        assert trace(currents, name)["y"].max() > crank["mean_current_a"]
    assert "2 of 2" in text
    assert "Route" not in text


def test_ageing_duty_and_phases_are_drawn_as_the_summary_has_them(simulate):
    result = simulate("drive for 5 min", days=2, phase=[{"name": "used"}, {"name": "idle", "cycled": False}])
    phases, _, _, _, losses, _, _, _, current, _, heat = report(result.folder)[1]
    in_all = trace(losses, "in all")
    assert list(in_all["x"]) == [0, 1, 2]
    assert losses["layout"]["xaxis"]["dtick"] == 1
    assert in_all["y"][[0, -1]] == pytest.approx([0, result.summary["capacity_loss_pct"]], rel=1e-3)
    assert trace(phases, "used")["y"][-1] == in_all["y"][-1]
    assert trace(phases, "idle")["y"][-1] == pytest.approx(result.summary["companion_loss_pct"], rel=1e-2)
    assert current["data"][0]["y"].sum() == pytest.approx(10 / 60, rel=0.01)
    assert heat["data"][0]["y"].sum() == pytest.approx(48, rel=0.01)
