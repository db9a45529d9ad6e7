import itertools
import math
from collections import Counter
from statistics import NormalDist

import numpy as np
import pytest

from emulator.errors import InputError
from emulator.studies.design import read_design
from emulator.studies.variation import from_flag


def design_of(*vary, settings=(), samples=None):
    return read_design("city-delivery", vary, settings, samples)


def shown(design):
    return [{key: value.shown for key, value in point.values.items()} for point in design.points()]


def drawn(text, count=20_000):
    return np.array([value.shown for value in from_flag(f"key={text}").draw(1, count)])


def test_a_grid_is_the_product_in_the_order_given():
    design = design_of("cell.soc_pct=60,40", "truck.route=city,bus,regional")
    assert [tuple(row.values()) for row in shown(design)] == list(
        itertools.product([60, 40], ["city", "bus", "regional"])
    )


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (" -10, 2.5 ,1e3", [-10, 2.5, 1000]),
        ("true,false", ["true", "false"]),
        ('["drive", "rest for 1 s"],["drive"]', ['["drive", "rest for 1 s"]', '["drive"]']),
        ("{a=1, b=2},{a=3}", ["{a=1, b=2}", "{a=3}"]),
        ("\"a, b.csv\",'c).csv'", ["a, b.csv", "c).csv"]),
        ("Ann's.csv,Bo's (2).csv", ["Ann's.csv", "Bo's (2).csv"]),
    ],
)
def test_values_are_split_at_the_commas_between_them(text, values):
    assert [value.shown for value in from_flag(f"key={text}").values] == values


@pytest.mark.parametrize(
    ("flag", "said"),
    [
        ("cell.soc_pct", "write KEY=A,B,C"),
        ("cell.soc_pct=", "a value is missing"),
        ("cell.soc_pct=40,,50", "a value is missing"),
        ("cell.soc_pct=40,40.0", "40 is listed twice"),
        ("cell.soc_pct=uniform(40,50", "brackets do not match"),
        ("cell.soc_pct=unifrom(40,50)", 'Did you mean "uniform"?'),
        ("cell.soc_pct=uniform(50,40)", "LOW must be below HIGH"),
        ("cell.soc_pct=uniform(40,inf)", "plain numbers"),
        ("cell.soc_pct=normal(50)", "cannot take 1 number."),
        ("cell.soc_pct=normal(50,0)", "SD must be above 0"),
        ("cell.soc_pct=lognormal(50,0.1)", "FACTOR above 1"),
        ("cell.soc_pct=uniform(40,50)", "--samples N"),
    ],
)
def test_a_bad_flag_is_named_with_its_fix(flag, said):
    with pytest.raises(InputError) as refused:
        design_of(flag)
    assert str(refused.value).startswith(f"--vary {flag}: ") and said in str(refused.value)


def test_a_huge_grid_is_refused_before_it_is_expanded():
    with pytest.raises(InputError, match=r"1,000,000,000,000,000,000,000 runs, and the limit is 100,000"):
        design_of(*(f"key{place}=0,1,2,3,4,5,6,7,8,9" for place in range(21)))


def test_draws_have_the_moments_of_their_distributions():
    uniform, normal, logs = drawn("uniform(2,8)"), drawn("normal(5,2)"), np.log(drawn("lognormal(3,1.5)"))
    assert uniform.min() >= 2 and uniform.max() <= 8
    assert (uniform.mean(), uniform.std()) == pytest.approx((5, 6 / math.sqrt(12)), rel=0.015)
    assert (normal.mean(), normal.std()) == pytest.approx((5, 2), rel=0.015)
    assert (logs.mean(), logs.std()) == pytest.approx((math.log(3), math.log(1.5)), rel=0.015)
    assert Counter(drawn("choice(a,b,a)"))["a"] / 20_000 == pytest.approx(2 / 3, abs=0.01)


def test_a_bounded_normal_is_cut_off_and_not_clipped():
    values, unit = drawn("normal(5,2,5,7)"), NormalDist()
    mean = 5 + 2 * (unit.pdf(0) - unit.pdf(1)) / (unit.cdf(1) - 0.5)
    assert values.min() >= 5 and values.max() <= 7 and values.mean() == pytest.approx(mean, abs=0.012)


def test_draws_depend_on_the_seed_and_on_no_other_key_or_count():
    mass, soc = "truck.mass_kg=uniform(9000,18000)", "cell.soc_pct=uniform(40,60)"
    first, more = shown(design_of(mass, samples=5)), shown(design_of(soc, mass, samples=400))
    assert [{key: row[key] for key in first[0]} for row in more[:5]] == first
    assert abs(np.corrcoef([list(row.values()) for row in more], rowvar=False) - np.eye(3)).max() < 0.15
    reseeded = shown(design_of(mass, samples=5, settings=["seed=2"]))
    assert not {row["truck.mass_kg"] for row in first} & {row["truck.mass_kg"] for row in reseeded}


def test_each_point_of_a_grid_gets_the_same_trucks():
    rows = shown(design_of("cell.soc_pct=45,65", "truck.mass_kg=uniform(9000,18000)", samples=3))
    assert [row.pop("cell.soc_pct") for row in rows] == [45, 65] * 3
    assert rows[0::2] == rows[1::2] and len({row["seed"] for row in rows}) == 3


def test_flags_lie_over_the_table_and_its_paths_start_at_the_file(tmp_path):
    (tmp_path / "own.csv").write_text("time_s,speed_kmh\n0,0\n9,20\n")
    path = tmp_path / "fleet.toml"
    path.write_text(
        '[sweep]\nsamples = 2\n[sweep.vary]\n"truck.route" = ["own.csv", "bus"]\n'
        'cell.soc_pct = "uniform(40, 60)"\ntruck.mass_kg = [9000, 9500]\n'
    )
    design = read_design(path, ["cell.soc_pct=50"], ["truck.mass_kg=7000"], 3)
    assert len(design) == 6 and shown(design)[0]["truck.route"] == "own.csv"
    scenario = design.load(design.point(1))
    assert scenario.route.name == "own"
    assert (scenario.settings.cell.soc_pct, scenario.settings.truck.mass_kg) == (50, 7000)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("sample = 3", r':2: unknown key "sample" in \[sweep\]. Did you mean "samples"'),
        ("[sweep.vary]\ncell.soc_pct = 40", ":3: give cell.soc_pct a list"),
        ("[sweep.vary]\ncell.soc = [40, 50]", r':3: unknown key "soc" in \[cell\]. Did you mean "soc_pct"'),
    ],
)
def test_a_bad_table_is_named_by_its_line(tmp_path, table, said):
    (tmp_path / "fleet.toml").write_text(f"[sweep]\n{table}\n")
    with pytest.raises(InputError, match=f"fleet.toml{said}"):
        read_design(tmp_path / "fleet.toml").probe()


def test_every_truck_of_the_bundled_fleet_is_valid():
    design = read_design("delivery-fleet")
    scenarios = [design.load(point) for point in design.points()]
    assert {scenario.route.name for scenario in scenarios} == {"city", "regional"}
    assert len({scenario.settings.truck.mass_kg for scenario in scenarios}) == 40
