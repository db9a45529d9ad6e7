"""The ageing law as a run applies it, for any values that a fit could give."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from emulator.files.law_file import read_law
from vehicle_models.cells import ageing
from vehicle_models.cells.wear import Wearing, pass_charge, settle, start_wearing
from vehicle_models.records import new_rows
from vehicle_models.runtime import compiled

SONY = read_law("lfp-sony-26650", Path())
STEP_PCT = 0.125


def any_of(kind):
    def within(field):
        low, high = (
            next(getattr(rule, end) for rule in field.metadata if hasattr(rule, end)) for end in ("ge", "le")
        )
        return st.floats(low, high, allow_subnormal=False)

    return st.builds(kind, **{name: within(field) for name, field in kind.model_fields.items()})


CYCLING = any_of(ageing.Cycling)
TURNS = st.lists(st.integers(40, 760), min_size=2, max_size=8).filter(lambda turns: len(set(turns)) > 1)
SEEDS = st.integers(0, 2**32).map(np.random.default_rng)


@compiled
def walk(rows, soc_pct, rate_c, temperature_c):
    wearing = rows[0]
    for step in range(len(rate_c)):
        moved_pct = soc_pct[step] - soc_pct[step + 1]
        dt_s = 36 * abs(moved_pct) / rate_c[step]
        pass_charge(wearing, rate_c[step] if moved_pct > 0 else -rate_c[step], soc_pct[step + 1], dt_s)
        wearing.settled_c = temperature_c[step]
        settle(wearing, temperature_c[step], dt_s)


def path(turns, step_pct=STEP_PCT):
    legs = [np.arange(a, b, np.sign(b - a)) for a, b in pairwise(turns) if a != b]
    return np.append(np.concatenate(legs), turns[-1]) * step_pct


def worn(cycling, soc_pct, rate_c=1.0, temperature_c=25.0):
    """Give the equivalent cycles of a path of the SOC, with a rate and a temperature for each step."""
    rows, each = new_rows(Wearing, 1), np.ones(len(soc_pct) - 1)
    start_wearing(rows[0], SONY.model_copy(update={"cycling": cycling}), soc_pct[0], 25.0)
    walk(rows, soc_pct, rate_c * each, temperature_c * each)
    return rows[0].age.cycles


@given(CYCLING, TURNS, SEEDS)
def test_no_law_rewards_a_higher_rate_or_a_colder_charge_anywhere_on_a_path(cycling, turns, random):
    soc_pct = path(turns)
    rate_c, temperature_c = 10 ** random.uniform(-1.5, 2, len(soc_pct) - 1), random.uniform(-20, 60)
    changed = random.random(len(rate_c)) < 0.3
    least = worn(cycling, soc_pct, rate_c, temperature_c) * (1 - 1e-12)
    assert worn(cycling, soc_pct, rate_c * (1 + changed * random.random()), temperature_c) >= least
    assert worn(cycling, soc_pct, rate_c, temperature_c - 15 * (changed & (np.diff(soc_pct) > 0))) >= least


@given(CYCLING, st.floats(0.05, 70), st.floats(0.05, 0.95), st.sampled_from([[200, 600], [600, 200]]))
def test_no_law_rewards_an_uneven_current_for_the_same_charge_in_the_same_time(cycling, mean_c, share, turns):
    soc_pct = path(turns)
    steps = np.arange(len(soc_pct) - 1) % 2
    # In either order, so that neither rate has the milder places.
    uneven = [mean_c / (2 * np.where(steps == first, share, 1 - share)) for first in (0, 1)]
    assert np.sum(1 / uneven[0]) == pytest.approx(len(steps) / mean_c)
    assert np.mean([worn(cycling, soc_pct, one) for one in uneven]) >= worn(cycling, soc_pct, mean_c) * (
        1 - 1e-9
    )


@given(CYCLING, TURNS, st.integers(1, 30), st.integers(3, 50), st.floats(0.1, 40))
def test_no_law_rewards_dithering_or_micro_cycles_on_the_way(cycling, turns, depth, every, rate_c):
    places = path(turns, 1).astype(int).tolist()
    dithered = places[:1]
    for step, (before, place) in enumerate(pairwise(places)):
        dithered += [place]
        # Within the swing so far: a deeper one is another path, with other cycles.
        start = next((at for at in range(step, 0, -1) if places[at] - places[at - 1] != place - before), 0)
        if step % every == 0 and (back := min(depth, step - start)) > 0:
            dithered += [place - back * (place - before), place]
    plain = worn(cycling, path(turns), rate_c)
    assert worn(cycling, path(dithered), rate_c) >= plain * (1 - 1e-9)


@pytest.mark.parametrize("step_pct", [0.125, 2.0])
@pytest.mark.parametrize("kind", ["random", "ever deeper"])
def test_the_wear_by_depth_is_that_of_the_rainflow_library_with_its_half_cycles(kind, step_pct):
    only_depth = dict.fromkeys(("charge_weight", "fast_charge_weight", "discharge_weight", "heat_weight"), 0)
    cycling = SONY.cycling.model_copy(
        update=only_depth | {"soc_slope": 0, "shallow_share": 0.1, "depth_exponent": 1}
    )
    turns_pct = np.random.default_rng(3).uniform(0, 100, 60)
    if kind == "ever deeper":
        turns_pct = 50 + np.linspace(5, 45, 300) * (-1) ** np.arange(300)
    legs = pairwise(turns_pct)
    soc_pct = np.concatenate([np.linspace(a, b, int(abs(b - a) / step_pct) + 2)[:-1] for a, b in legs])
    depths = rainflow.count_cycles(soc_pct / 100)
    expected = sum(count * depth * (0.1 + 0.9 * depth) for depth, count in depths)
    assert worn(cycling, soc_pct) == pytest.approx(expected, rel=1e-3)


@given(CYCLING)
def test_the_wear_has_no_kink_where_the_tested_rates_end(cycling):
    for side, knee_c in enumerate((cycling.charge_trend_to_c, cycling.discharge_trend_to_c)):
        below, above = np.diff(ageing.rate_weights(cycling, knee_c * np.array([0.9999, 1, 1.0001]))[side])
        assert above == pytest.approx(below, rel=2e-3, abs=1e-200)


@given(any_of(ageing.Storage), st.floats(0, 1), st.floats(-40, 70))
def test_no_law_stores_a_cell_better_in_the_heat(storage, soc, temperature_c):
    law = SONY.model_copy(update={"storage": storage})
    cool, warm = (np.array(ageing.storage_paces(law, soc, temperature_c + more)) for more in (0, 5))
    assert (warm >= cool * (1 - 1e-12)).all()


@pytest.mark.parametrize(
    "ages", [(1e-7, 1e-7, 0, 0), (1e-4, 1e-4, 0, 3), (2, 9, 0, 40_000), (1e-9, 1e-9, 0, 1e3)]
)
def test_the_life_is_where_the_repeated_duty_has_cost_the_loss(ages):
    def beyond(log_repeats):
        return ageing.lasting_loss(SONY, ageing.Ages(*np.exp(log_repeats) * np.array(ages))) - 0.2

    expected = np.exp(brentq(beyond, -30, 30))
    assert ageing.repeats_until(SONY, ageing.Ages(*ages), 0.2) == pytest.approx(expected, rel=1e-9)
