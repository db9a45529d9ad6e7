import math

import numpy as np
import pytest
from scipy.optimize import linprog

from emulator import InputError, load_scenario, run
from emulator.analysis.optimum_prices import end_tick, offer

pytestmark = pytest.mark.slow

BUNDLED = ("charge-sustaining", "ecms", "gentle")


def by_prices(fuel_g, spent_ah, window_ah, steps_to_correction):
    prices = np.arange(4 * steps_to_correction) / steps_to_correction
    least_g = np.zeros(len(prices))
    for choices in zip(fuel_g, spent_ah, strict=True):
        cheapest_g = np.full(len(prices), math.inf)
        for choice in zip(*choices, strict=True):
            offer(cheapest_g, prices, *choice)
        end_tick(least_g, cheapest_g, prices, *window_ah)
    return least_g[steps_to_correction]


def by_linear_programme(fuel_g, spent_ah, window_ah):
    ticks, choices = fuel_g.shape
    each_tick = np.kron(np.eye(ticks), np.ones(choices))
    so_far = np.cumsum(each_tick * spent_ah.ravel(), axis=0)
    bounds = np.repeat([window_ah[1], -window_ah[0]], ticks)
    return linprog(
        (fuel_g + spent_ah).ravel(), np.vstack([so_far, -so_far]), bounds, each_tick, np.ones(ticks)
    ).fun


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_a_linear_programme_and_never_lies_above_it(seed):
    random = np.random.default_rng(seed)
    spent_ah = np.hstack([np.zeros((80, 1)), random.uniform(-1, 1, (80, 5))])
    fuel_g = 2 - random.uniform(0, 2, (80, 1)) * spent_ah + 0.2 * spent_ah**2
    exact_g = by_linear_programme(fuel_g, spent_ah, (-0.7, 1.2))
    saving_g = 160 - exact_g
    assert by_linear_programme(fuel_g, spent_ah, (-99, 99)) < exact_g - 0.05 * saving_g
    for steps, within in ((2, 0.3), (40, 0.01), (2000, 0.0002)):
        assert -1e-6 < exact_g - by_prices(fuel_g, spent_ah, (-0.7, 1.2), steps) < within * saving_g


def summary(folder, scenario, name, **keys):
    keys = {"strategy.name": name, "strategy.optimum": True, "timing.record_every_s": 10, **keys}
    return run(load_scenario(scenario, {"steps": ["drive"], **keys}), folder / name, report=False).summary


@pytest.mark.parametrize("scenario", ["city-delivery", "city-bus"])
def test_in_town_ecms_takes_nine_tenths_and_gentle_lengthens_the_life(tmp_path, scenario):
    rules, ecms, gentle = (summary(tmp_path, scenario, name, **{"ageing.enabled": True}) for name in BUNDLED)
    assert 0 < gentle["optimum_share_pct"] < rules["optimum_share_pct"] < ecms["optimum_share_pct"] < 100
    assert ecms["optimum_share_pct"] >= 90
    gain = gentle["projected_life_years"] / rules["projected_life_years"]
    assert gain == pytest.approx(1.6 if scenario == "city-bus" else 1.9, abs=0.1)
    lives = zip(gentle["life_variants"]["years"], rules["life_variants"]["years"], strict=True)
    assert all(longer > 1.3 * shorter for longer, shorter in lives)
    assert all(one["strategy_compiled"] for one in (rules, ecms, gentle))


@pytest.mark.parametrize(
    "keys",
    [
        {"cell.soc_pct": 90},
        {"cell.soc_pct": 20},
        {"cell.temperature_c": -15},
        {"cell.preset": "lead-acid-17ah"},
        {"hybrid.pack_energy_kwh": 200},
        {"strategy.min_soc_pct": 52, "strategy.max_soc_pct": 58},
        {"steps": ["drive for 1 h"]},
    ],
)
def test_no_strategy_beats_it(tmp_path, keys):
    for name in BUNDLED:
        figures = summary(tmp_path, "city-bus", name, **{"steps": ["drive for 10 min"], **keys})
        assert figures["optimum_fuel_l"] <= figures["fuel_l"]
        assert figures["optimum_fuel_l"] > 0.6 * figures["fuel_conventional_l"]


def test_it_keeps_to_the_charge_limit_of_a_frozen_cell(simulate):
    figures = simulate("drive for 5 min", strategy__optimum=True, cell__temperature_c=-25).summary
    # It may warm the cell to -10 °C at most, where that takes 1.8 A. Let all of it be free.
    most_kwh = 1.8 * 3.6 * 384 * 300 / 3.6e6
    assert 0 < figures["fuel_conventional_l"] - figures["optimum_fuel_l"] < most_kwh * 0.25


def test_without_a_motor_it_is_the_conventional_truck_s_fuel(tmp_path):
    figures = summary(tmp_path, "city-bus", "ecms", **{"hybrid.motor.max_speed_rpm": 1})
    assert figures["optimum_fuel_l"] == pytest.approx(figures["fuel_conventional_l"], rel=1e-9)


def test_the_report_gives_the_share(tmp_path):
    run(load_scenario({"steps": ["drive for 2 min"], "strategy": {"optimum": True}}), tmp_path / "out")
    assert "Of the possible saving" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "later",
    [["drive"], ["repeat the last step 2 more times"], ["rest for 1 s", "repeat the last 2 steps 1 time"]],
)
def test_it_is_refused_for_more_than_one_drive(later):
    with pytest.raises(InputError, match="one drive"):
        load_scenario({"steps": ["drive", *later], "strategy": {"optimum": True}})


def test_other_steps_may_be_repeated_after_the_drive(simulate):
    steps = "drive for 2 min", "rest for 1 s", "repeat the last step 2 more times"
    assert 0 < simulate(*steps, strategy__optimum=True).summary["optimum_share_pct"] < 100


def test_it_is_left_out_when_a_fault_has_changed_the_drive(simulate):
    fault = [{"at_s": 20, "for_s": 30, "inject": "drop EEC2"}]
    figures = simulate("drive for 2 min", strategy__optimum=True, fault=fault).summary
    assert figures["optimum_fuel_l"] is figures["optimum_share_pct"] is None
    assert "optimum-left-out" in [warning["code"] for warning in figures["warnings"]]


def test_a_wider_window_costs_ecms_nothing(tmp_path):
    usual, wide = (
        summary(tmp_path / str(top), "city-delivery", "ecms", **{"strategy.max_soc_pct": top})
        for top in (70, 95)
    )
    assert wide["optimum_saving_pct"] >= usual["optimum_saving_pct"]
    assert wide["fuel_saving_pct"] > 0.99 * usual["fuel_saving_pct"]


@pytest.mark.parametrize("name", BUNDLED)
def test_a_strategy_that_starts_with_a_full_window_still_saves(tmp_path, name):
    figures = summary(tmp_path, "city-bus", name, **{"strategy.max_soc_pct": 55})
    assert figures["optimum_share_pct"] > 40
