"""cellrig cell fit-ageing and cellrig cell age, and the laws that they and the runs share."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.files.law_file import law_text, read_law

pytestmark = pytest.mark.slow

SONY = "lfp-sony-26650"
CYCLING = "temperature_c,mean_soc_pct,depth_pct,charge_c,discharge_c,full_cycles"
STORAGE = "temperature_c,soc_pct,days"


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", "utf-8")
    return name


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def aged(cellrig):
    """Give a column of `cell age`, in points."""

    def call(law, header, rows, column="model_capacity"):
        outcome = cellrig("cell", "age", law, write("asked.csv", header, rows), "--out", "aged.csv")
        assert outcome.status == 0, outcome.err
        return np.array([100 * float(row[column]) for row in rows_of("aged.csv")])

    return call


def strangers_storage(temperature_c, soc_pct, days):
    """A law of another form than ours."""
    return 1 - 1.1e-3 * 1.45 ** ((temperature_c - 25) / 10) * (0.5 + soc_pct / 100) * days**0.6


def strangers_cycling(temperature_c, soc_pct, depth_pct, charge_c, discharge_c, cycles):
    days = cycles * (1 / charge_c + 1 / discharge_c) / 24
    by_cycles = 1.5e-4 * (0.3 + depth_pct / 100) * (0.7 + 0.3 * charge_c) * cycles**0.75
    return strangers_storage(temperature_c, soc_pct, days) - by_cycles


def test_a_strangers_law_is_learnt_from_ah_and_percent_and_predicted_between_the_conditions(cellrig, aged):
    stored = [(c, soc, days) for c in (15, 45) for soc in (20, 60, 100) for days in (0, 30, 100, 200, 400)]
    conditions = [(30, 50, depth, rate, 1) for depth in (20, 90) for rate in (0.5, 2)]
    cycled = [(*one, cycles) for one in conditions for cycles in (200, 1000, 2000, 3000)]
    write("s.csv", f"{STORAGE},capacity_ah", [(*row, 52 * strangers_storage(*row)) for row in stored])
    write("c.csv", f"{CYCLING},SOH (%)", [(*row, 100 * strangers_cycling(*row)) for row in cycled])
    Path("law.toml").write_text("# mine\n")
    outcome = cellrig("cell", "fit-ageing", "s.csv", "c.csv", "--out", "law.toml")
    assert outcome.status == 0 and "Warning" not in outcome.out and "Left out" in outcome.out
    assert Path("law.old.toml").read_text() == "# mine\n"
    law = read_law("law.toml", Path())
    assert law.early is None
    assert "charging in the cold" in law.origin and "the depth of a cycle" not in law.origin
    for header, truth, rows in (
        (STORAGE, strangers_storage, [(30, 40, 300), (35, 80, 350)]),
        (CYCLING, strangers_cycling, [(30, 50, 50, 1, 1, 2500), (30, 50, 70, 1.5, 1, 1500)]),
    ):
        assert aged("law.toml", header, rows) == pytest.approx([100 * truth(*row) for row in rows], abs=0.4)


def test_three_check_ups_give_a_law_that_says_what_it_assumes(cellrig, aged):
    write("few.csv", f"{STORAGE},capacity", [(40, 80, 0, 1), (40, 80, 90, 0.998), (40, 80, 180, 0.996)])
    said = " ".join(cellrig("cell", "fit-ageing", "few.csv", "--out", "law.toml").out.split())
    assert "Not determined" in said and "the loss in cycling" in said and "Warning [little-ageing]" in said
    assert aged("law.toml", STORAGE, [(40, 80, 180)]) == pytest.approx(99.6, abs=0.15)
    variants = read_law("law.toml", Path()).variants["cycling"]["first_1000_pct"]
    assert max(variants) > 20 * min(variants)


def test_the_users_rows_come_back_whole_with_or_without_a_capacity(cellrig):
    text = (
        "Zelle;Temperature (K);SOC [fraction];Time (h);capacity;Notiz;Notiz\n"
        '007;298,15;0,5;0;1;"neu; kalt";=1+1\n007;298,15;0,5;8766;;März, 3;1.10\n'
    )
    Path("mine.csv").write_text(text, "utf-8")
    Path("out.csv").write_text("worked on\n")
    assert cellrig("cell", "age", SONY, "mine.csv", "--out", "out.csv").status == 0
    header, first, second = csv.reader(Path("out.csv").read_text("utf-8").splitlines())
    assert header[7:] == ["model_capacity", "model_early_loss", "model_resistance"]
    assert first == ["007", "298.15", "0.5", "0", "1", "neu; kalt", "'=1+1", "1", "0", "1"]
    assert second[4:7] == ["", "März, 3", "1.10"]
    storage = read_law(SONY, Path()).storage
    shape = math.exp(
        storage.plateau_step / (1 + math.exp(0.15 / 0.08)) - storage.empty_dip * math.exp(-0.5 / 0.15)
    )
    lost_pct = storage.first_year_pct * shape + storage.steady_pct_per_year
    assert float(second[7]) == pytest.approx(1 - lost_pct / 100, abs=1e-5)
    assert Path("out.old.csv").read_text() == "worked on\n"


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        ("temperature_c,soc_pct,time,capacity", "25,50,100,0.9", '"time" has no unit'),
        ("temperature_c,days,capacity", "25,100,0.9", "no column soc_pct"),
        (f"{STORAGE},depth_pct,cycles,capacity", "25,50,9,80,100,0.9", "no column full_cycles"),
        (f"{STORAGE},full_cycles,capacity", "25,50,9,100,0.9", "no column depth_pct"),
        (
            f"{CYCLING},capacity",
            "25,80,80,1,1,100,0.9",
            "bad.csv:2: cycles 80 % deep cannot have a mean SOC of 80",
        ),
        (f"{CYCLING},capacity", "25,50,80,0,1,100,0.9", "bad.csv:2: charge_c is missing or zero"),
        (f"{STORAGE},capacity", "298,50,9,0.9", 'bad.csv:2: "temperature_c" is 298'),
        (f"{STORAGE},capacity", "25,50,0,1\n25,50,9,97", 'bad.csv:3: "capacity" is 97'),
        (f"{STORAGE},capacity", "25,50,0,0\n25,50,9,0.02", "and not its change"),
        (f"{STORAGE},capacity", "25,50,0,1", "nothing to fit"),
        (STORAGE, "25,50,9", "no column capacity"),
    ],
)
def test_data_that_cannot_be_meant_is_refused_with_its_place(cellrig, header, row, said):
    outcome = cellrig("cell", "fit-ageing", write("bad.csv", header, [[row]]), "--out", "law.toml")
    assert outcome.status == 2 and said in outcome.err
    assert not Path("law.toml").exists()


def test_the_preset_meets_naumanns_tests_and_shows_the_early_loss_apart(cellrig, data):
    errors = {}
    for kind in ("calendar", "cycling"):
        cellrig("cell", "age", SONY, data / "ageing" / f"naumann_lfp_{kind}.csv", "--out", f"{kind}.csv")
        for row in rows_of(f"{kind}.csv"):
            errors.setdefault(row["condition"], []).append(
                float(row["model_capacity"]) - float(row["capacity"])
            )
            if float(row.get("depth_pct", 100)) >= 80:
                assert float(row["model_early_loss"]) == 0
    *others, worst = sorted((100 * np.sqrt(np.mean(np.square(one))), name) for name, one in errors.items())
    assert (len(others), others[-1][0] < 1) == (21, True)
    assert worst == (
        pytest.approx(3.9, abs=0.1),
        "T40_SOC50_DOD80_C1_D2",
    )  # it fails suddenly, and the law cannot


def test_the_preset_has_the_trend_of_seversons_lives(aged, data):
    cells = [
        one
        for one in rows_of(data / "ageing" / "severson_lfp_fast_charge_lives.csv")
        if one["batch"] < "2017-06"
    ]
    lives = {
        rate: np.mean(
            [
                float(one["cycle_life"])
                for one in cells
                if one["first_charge_c"] == one["second_charge_c"] == rate
            ]
        )
        for rate in ("3.6", "5.4")
    }
    cycles = np.arange(100, 6000, 50)
    ours = {
        rate: np.interp(-80, -aged(SONY, CYCLING, [(30, 50, 90, rate, 4, one) for one in cycles]), cycles)
        for rate in lives
    }
    assert ours["3.6"] / ours["5.4"] == pytest.approx(lives["3.6"] / lives["5.4"], rel=0.25)
    assert [ours[rate] / lives[rate] for rate in lives] == pytest.approx([0.98, 1.13], abs=0.05)


@pytest.fixture(scope="module")
def cool_cell(plain_cell):
    """It keeps the air's temperature, as a cell in a test chamber is taken to."""
    path = Path(plain_cell).with_name("cool.toml")
    path.write_text(Path(plain_cell).read_text().replace("resistance_k_w = 2", "resistance_k_w = 0.05"))
    return str(path)


def cycles_of(depth_pct, charge_c, discharge_c):
    rate_and_time = "at {0:g}C for {1:g} s".format
    return [
        f"{way} {rate_and_time(c, 36 * depth_pct / c)}"
        for way, c in (("charge", charge_c), ("discharge", discharge_c))
    ]


@pytest.mark.parametrize(
    ("temperature_c", "soc_pct", "depth_pct", "charge_c", "discharge_c", "count"),
    [(40, 50, 80, 1, 2, 50), (10, 50, 60, 3, 1, 30), (40, 50, 20, 1, 1, 120), (25, 75, 5, 2, 2, 100)],
)
def test_a_run_of_a_tests_cycles_agrees_with_cell_age(
    simulate, aged, cool_cell, temperature_c, soc_pct, depth_pct, charge_c, discharge_c, count
):
    summary = simulate(
        *cycles_of(depth_pct, charge_c, discharge_c) * count,
        cell={"preset": cool_cell, "soc_pct": soc_pct - depth_pct / 2, "temperature_c": temperature_c},
        timing={"slow_tick_s": 2, "record_every_s": 600},
        tester__ideal_sensors=True,
        ageing={},
    ).summary
    row = (temperature_c, soc_pct, depth_pct, charge_c, discharge_c, count * depth_pct / 100)
    lost_pct, early_pct = (
        100 - aged(SONY, CYCLING, [row])[0],
        aged(SONY, CYCLING, [row], "model_early_loss")[0],
    )
    assert summary["status"] == "passed"
    assert summary["capacity_loss_pct"] == pytest.approx(lost_pct - early_pct, rel=0.025)
    assert summary["early_loss_pct"] == pytest.approx(early_pct, abs=0.03)
    assert summary["true_capacity_ah"] == pytest.approx(
        2 * (1 - summary["capacity_loss_pct"] / 100), rel=1e-5
    )
    assert summary["life_low_years"] < summary["projected_life_years"] < summary["life_high_years"]


def test_a_parked_run_agrees_with_cell_age_up_to_its_life(simulate, aged):
    keys = {"cell__temperature_c": 45, "cell__soc_pct": 90, "timing__parked_tick_s": 3600}
    summary = simulate("park for 1 h", days=20, **keys).summary
    rows = [(45, 90, days) for days in (20, 365.25 * summary["projected_life_years"])]
    assert aged(SONY, STORAGE, rows) == pytest.approx([100 - summary["capacity_loss_pct"], 80], abs=0.02)
    assert aged(SONY, STORAGE, rows, "model_resistance")[0] == pytest.approx(
        100 + summary["resistance_growth_pct"], abs=0.02
    )
    assert summary["companion_loss_pct"] == pytest.approx(summary["capacity_loss_pct"], rel=1e-3)
    # Storage lies within the tests, so its range is narrow.
    assert 1.05 < summary["life_high_years"] / summary["life_low_years"] < 1.6


def test_a_field_test_ends_in_the_law_of_the_cell_that_was_tested(cellrig, aged, cool_cell):
    sony = read_law(SONY, Path())
    other = sony.changed(
        {
            "storage": sony.storage.model_copy(update={"first_year_pct": 6, "exponent": 0.6}),
            "cycling": sony.cycling.model_copy(update={"first_1000_pct": 35, "exponent": 1.0}),
            "resistance": sony.resistance,
        }
    )
    Path("other.toml").write_text(law_text(other), "utf-8")
    scenario = {
        "days": 13,
        "steps": cycles_of(50, 2, 2) * 20,
        "cell": {"preset": cool_cell, "soc_pct": 25, "temperature_c": 30},
        "ageing": {"preset": "other.toml"},
        "capacity_test": {"first_h": 0, "every_h": 48},
        "timing": {"slow_tick_s": 2, "parked_tick_s": 600, "record_every_s": 3600},
    }
    truth = run(load_scenario(scenario), "field", report=False).summary
    assert truth["status"] == "passed" and Path("field/inputs/ageing.preset/other.toml").is_file()
    outcome = cellrig("cell", "fit-ageing", "field", "--out", "found.toml")
    assert outcome.status == 0 and "Warning" not in outcome.out
    again = run(
        load_scenario(scenario, {"ageing.preset": "found.toml", "days": 3}), "again", report=False
    ).summary
    assert again["projected_life_years"] == pytest.approx(truth["projected_life_years"], rel=0.15)
    assert again["life_low_years"] < truth["projected_life_years"] < again["life_high_years"]
    row = [(30, 50, 50, 2, 2, 200, 20)]
    lost = {
        law: 100 - aged(law, f"{CYCLING},days", row) - aged(law, f"{CYCLING},days", row, "model_early_loss")
        for law in ("found.toml", "other.toml", SONY)
    }
    assert lost["found.toml"] == pytest.approx(lost["other.toml"], rel=0.1)
    assert lost["other.toml"] > 2 * lost[SONY]

    # A run of the first release noted no duty, which is then counted from its signals.
    shutil.copytree("field", "old")
    events = Path("field/events.jsonl").read_text("utf-8").splitlines(keepends=True)
    Path("old/events.jsonl").write_text(
        "".join(one for one in events if json.loads(one)["kind"] != "duty"), "utf-8"
    )
    said = cellrig("cell", "age", "other.toml", "old", "--out", "old.csv").out
    assert "kept its duty only as means over 3600 s" in said
    assert float(rows_of("old.csv")[-1]["full_cycles"]) < truth["equivalent_cycles"] / 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"preset": SONY, "cycle": {"exponent": 1}}, f'the law "{SONY}" has no [ageing.cycle]'),
        ({"cycling": {"exponent": 1}, "calendar": {"rate": 0}}, 'the law "lfp" has no [ageing.cycling]'),
        ({"preset": "lfp-sony"}, SONY),
        ({"preset": "gone.toml"}, "no such ageing file"),
        ({"cycling": {"charge_weight": -1}}, "charge_weight"),
    ],
)
def test_a_scenario_with_a_wrong_law_is_refused(keys, said):
    with pytest.raises(InputError) as refusal:
        load_scenario({"ageing": keys})
    assert said in str(refusal.value)


def test_another_preset_replaces_the_law_that_a_stored_scenario_spells_out():
    stored = load_scenario({"ageing": {"preset": "lfp"}}).resolved()
    changed = load_scenario(stored, {"ageing.cycling.exponent": 1.1, "ageing.preset": "nmc-isu"})
    nmc = read_law("nmc-isu", Path())
    assert changed.ageing_law.cycling == nmc.cycling.model_copy(update={"exponent": 1.1})
    assert set(changed.ageing_law.with_variants.cycling.exponent.ravel()) == {1.1}


def test_a_mistyped_check_up_is_pointed_out(cellrig):
    rows = [(40, 80, days, left) for days, left in ((0, 1), (90, 0.98), (180, 0.79), (270, 0.96))]
    said = cellrig("cell", "age", SONY, write("typo.csv", f"{STORAGE},capacity", rows), "--out", "a.csv").out
    assert "Warning [checkups-differ]" in said and "typo.csv:4: a capacity of 0.79" in said
