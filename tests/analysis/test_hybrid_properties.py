"""What must hold for any route, pack and strategy, on seeded draws of them."""

import math

import numpy as np
import pytest

from emulator import load_scenario, run
from emulator.world.stepping.truck_source import truck_source
from tests.firmwares import edited_reference

pytestmark = pytest.mark.slow

SEEDS = range(1, 4)
STRATEGIES = """
import math


def wave(now, period_s=10.0, bias=0.0, regenerates=True):
    if regenerates and now.brake_request_nm > 0:
        return -now.brake_request_nm
    return 3000 * (bias + math.sin(2 * math.pi * now.time_s / period_s + 0.1))
"""
LOOSER = [
    ("strategy__max_soc_pct", 70, 95),
    ("strategy__min_soc_pct", 40, 5),
    ("strategy__shift_reserve_pct", 3, 0),
    ("strategy__voltage_margin_pct", 8, 1),
    ("strategy__limit_pulse_s", 30, 2),
    ("cell__limits__max_charge_a", 50, 120),
    ("cell__limits__max_discharge_a", 50, 160),
    ("cell__limits__max_voltage_v", 3.5, 3.6),
    ("cell__limits__max_temperature_c", 38, 55),
    ("tester__phase_limit_a", 15, 40),
    ("hybrid__motor__max_power_kw", 70, 130),
]


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    """The keys of a strategy that swings between its limits."""
    path = tmp_path_factory.mktemp("strategies") / "waves.py"
    path.write_text(STRATEGIES)
    return lambda **given: {"strategy__name": f"{path}:wave", "strategy__parameters": given}


def drawn(seed, tmp_path):
    """About four minutes over hills, with a pack of any size, charge and temperature."""
    random, route = np.random.default_rng(seed), tmp_path / "hills.vdri"
    rows = [f"{400 * at + 1},{random.uniform(25, 80):.0f},{random.uniform(-4, 5):.1f},0" for at in range(7)]
    route.write_text("\n".join(["<s>,<v>,<grad>,<stop>", "0,0,0,1", *rows, "2900,0,0,1"]))
    return random, {
        "truck__route": str(route),
        "truck__preset": ("distribution-18t", "long-haul-40t", "city-bus")[seed % 3],
        "hybrid__pack_energy_kwh": float(random.choice([2.3, 4.5, 12])),
        "cell__soc_pct": random.uniform(35, 75),
        "cell__temperature_c": (25, 2, 33, -12)[seed % 4],
        "strategy__optimum": True,
        "timing__record_every_s": 10,
    }


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_loosening_a_limit_never_lowers_the_optimum(simulate, tmp_path, seed):
    random, keys = drawn(seed, tmp_path)
    limits = {key: tight for key, tight, _ in LOOSER}
    fuels_l = [simulate("drive", **keys, **limits).summary["optimum_fuel_l"]]
    order = [LOOSER[place] for place in random.permutation(len(LOOSER))]
    for key, _, loose in order:
        limits[key] = loose
        fuels_l.append(simulate("drive", **keys, **limits).summary["optimum_fuel_l"])
        assert fuels_l[-1] <= fuels_l[-2] * (1 + 1e-4), key
    assert fuels_l[-1] < fuels_l[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_strategy_beats_the_optimum_of_any_other(simulate, wave, tmp_path, seed):
    random, keys = drawn(seed, tmp_path)
    strategies = [{"strategy__name": "ecms"}, wave(bias=2), wave(bias=-2), wave(period_s=0.03)]
    strategies.append(wave(period_s=random.uniform(1, 60), bias=random.uniform(-1, 1)))
    found = [simulate("drive", **keys, **strategy).summary for strategy in strategies]
    assert max(one["optimum_fuel_l"] for one in found) < min(one["fuel_l"] for one in found)


@pytest.mark.parametrize("seed", SEEDS)
def test_emptying_the_pack_saves_nothing(simulate, wave, tmp_path, seed):
    keys = drawn(seed, tmp_path)[1] | {"cell__soc_pct": 68, "hybrid__gms__torque_nm": 0}
    summary = simulate("drive", **keys, **wave(bias=2, regenerates=False)).summary
    assert summary["fuel_uncorrected_l"] < 0.99 * summary["fuel_conventional_l"]
    assert summary["fuel_l"] >= summary["fuel_conventional_l"] * (1 - 1e-4)


def test_a_steady_climb_leaves_the_optimum_nothing_to_save(simulate, tmp_path):
    route = tmp_path / "pass.csv"
    route.write_text("time_s,speed_kmh,grade_pct\n0,50,5\n300,50,5\n")
    keys = {"truck__preset": "long-haul-40t", "hybrid__pack_energy_kwh": 30, "strategy__optimum": True}
    summary = simulate("drive", truck__route=str(route), **keys).summary
    assert summary["fuel_correction_pct"] > 5
    assert summary["fuel_saving_pct"] <= summary["optimum_saving_pct"] < 0.05
    assert summary["optimum_share_pct"] is None


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_engine_and_motor_stay_within_their_curves(simulate, wave, tmp_path, seed):
    random, keys = drawn(seed, tmp_path)
    keys |= {"cell__temperature_c": 25, "hybrid__pack_energy_kwh": 60, "cell__soc_pct": 55}
    keys |= {"timing__record_every_s": 0.01, "strategy__optimum": False}
    signals = simulate("drive", **keys, **wave(period_s=random.uniform(2, 9), bias=-0.5)).signals()
    torque_nm, speed_rad_s = signals["em_torque_nm"][1:], signals["em_speed_rpm"][1:] * math.pi / 30
    assert 1049 < np.abs(torque_nm).max() <= 1050
    assert np.abs(torque_nm * speed_rad_s).max() <= 130_001

    scenario = load_scenario({}, {key.replace("__", "."): value for key, value in keys.items()})
    truck, engine = np.concatenate(list(truck_source(scenario).signals())), scenario.settings.truck.engine
    speed_rpm, friction = truck["engine_speed_rpm"], engine.friction
    per_litre = [friction.by_speed_squared_nm_l, friction.by_speed_nm_l, friction.constant_nm_l]
    flywheel_nm = truck["engine_torque_pct"] / 100 * engine.reference_torque_nm
    flywheel_nm -= engine.displacement_l * np.polyval(per_litre, speed_rpm / 1000)
    full_nm = (
        engine.peak_torque_nm / 100 * np.interp(speed_rpm, engine.full_load_speed_rpm, engine.full_load_pct)
    )
    charging = (torque_nm < 0) & ~truck["shifting"] & (truck["brake_pct"] + truck["retarder_pct"] == 0)
    assert (flywheel_nm - torque_nm - full_nm)[charging].max() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("slew_a_s", "period_s"), [(2000, 0.02), (300, 0.03), (40, 3)])
def test_the_tester_can_follow_any_strategy(simulate, wave, short_route, slew_a_s, period_s):
    keys = {"truck__route": short_route, "tester__phase_slew_a_s": slew_a_s, "timing__record_every_s": 0.01}
    result = simulate("drive", **keys, **wave(period_s=period_s))
    assert result.status == "passed"
    assert np.abs(np.diff(result.signals()["command_a"])).max() == pytest.approx(
        4 * slew_a_s * 0.01, abs=0.02
    )


def test_the_reference_firmware_can_follow_a_dither_and_its_lag_gains_nothing(wave, tmp_path):
    keys = {key.replace("__", "."): value for key, value in wave(period_s=0.02).items()}
    scenario = load_scenario({"steps": ["drive for 30 s"], "strategy": {"optimum": True}}, keys)
    result = run(scenario, tmp_path / "run", bench=edited_reference(tmp_path / "firmware"), report=False)
    assert result.status == "passed"
    assert result.summary["max_current_a"] > 20
    assert result.summary["fuel_l"] > result.summary["optimum_fuel_l"]
