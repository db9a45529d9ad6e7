import pytest


@pytest.mark.parametrize(
    ("rows", "keys", "least_correction_pct"),
    [
        ("0,40,-6,0\n700,40,-6,0", {}, 50),
        ("0,40,-6,0\n700,40,-6,0", {"strategy__name": "gentle", "cell__soc_pct": 80}, 0),
        ("0,45,0,0\n25,0,0,0", {}, 0),
        (
            "0,60,0,0\n500,60,0,0",
            {"cell__soc_pct": 68, "strategy__parameters": {"assist_share": 1}},
            50,
        ),
    ],
)
def test_a_saving_that_means_nothing_is_left_out(simulate, tmp_path, rows, keys, least_correction_pct):
    route = tmp_path / "route.vdri"
    route.write_text(f"<s>,<v>,<grad>,<stop>\n{rows}\n")
    result = simulate("drive", truck__route=str(route), strategy__optimum=True, report=True, **keys)
    summary, page = result.summary, (result.folder / "report.html").read_text("utf-8")
    assert summary["fuel_saving_pct"] is summary["optimum_saving_pct"] is summary["optimum_share_pct"] is None
    assert abs(summary["fuel_correction_pct"]) >= least_correction_pct
    assert "No saving is given" in page and "Fuel saved" not in page


def test_a_drive_of_a_few_minutes_keeps_its_saving(simulate):
    summary = simulate("drive for 3 min").summary
    correction_l = summary["fuel_l"] - summary["fuel_uncorrected_l"]
    assert summary["fuel_correction_pct"] == pytest.approx(
        100 * correction_l / summary["fuel_conventional_l"]
    )
    assert 0 < summary["fuel_saving_pct"] < 20


def test_the_pack_s_energy_is_that_of_whole_strings(simulate):
    summary = simulate("rest for 1 s", hybrid__pack_energy_kwh=1).summary
    assert summary["pack_energy_kwh"] == pytest.approx(192 * 3.3 * 3.6 / 1000)


def test_the_drive_s_throughput_leaves_other_steps_out(simulate):
    summary = simulate("drive for 1 min", "charge at 3.6 A for 100 s").summary
    assert summary["throughput_ah"] - summary["drive_throughput_ah"] == pytest.approx(0.1, rel=0.02)
    assert summary["drive_throughput_ah"] > 0.1


def test_the_window_is_left_by_as_much_as_the_true_soc_shows(simulate):
    result = simulate("drive for 3 min", cell__soc_pct=42, estimator__soc_pct=65, estimator__name="coulomb")
    lowest_pct = result.signals()["true_soc_pct"].min()
    assert lowest_pct < 35
    assert result.summary["window_excess_pct"] == pytest.approx(40 - lowest_pct, abs=0.01)


def test_neither_other_steps_nor_a_start_outside_the_window_count_as_leaving_it(simulate):
    steps = "drive for 1 min", "discharge at 5C until 20 %", "drive for 1 min"
    assert simulate(*steps).summary["window_excess_pct"] == 0
