import numpy as np
import pytest

from tests.truck_logs import LAYOUTS, TRUCK, j1939, replay, timed, town_drive


def manual(speed, rpm, accelerator=0, **switches):
    return [
        j1939("CCVS1", speed=speed, **switches),
        j1939("EEC1", rpm=rpm),
        j1939("EEC2", accelerator=accelerator),
    ]


def rpm_in(gear, speed_kmh):
    wheel_rpm = speed_kmh / 3.6 / (2 * np.pi * TRUCK.wheel_radius_m) * 60
    return wheel_rpm * TRUCK.gearbox.axle_ratio * TRUCK.gearbox.ratios[gear - 1]


def starts(flags):
    return np.flatnonzero(np.diff(flags.astype(int)) == 1) + 1


def test_braking_with_the_clutch_down_still_regenerates():
    signals, notes = replay(timed(lambda t: manual(72 - 5.4 * t, 600, brake=1, clutch=1), 10))
    steady = signals[150:]
    assert steady["usable"].all() and steady["engaged"].all() and not steady["shifting"].any()
    assert (steady["motor_speed_rpm"] >= TRUCK.gearbox.cruise_rpm).all()
    expected_rpm = [rpm_in(int(row["gear"]), row["speed_kmh"]) for row in steady]
    np.testing.assert_allclose(steady["motor_speed_rpm"], expected_rpm)

    drag_n = 0.5 * 1.19 * TRUCK.drag_area_m2 * (steady["speed_kmh"] / 3.6) ** 2
    brake_n = TRUCK.inertial_mass_kg * 1.5 - drag_n - TRUCK.mass_kg * 9.81 * TRUCK.rolling_resistance
    full_n = TRUCK.mass_kg * TRUCK.brakes.full_deceleration_m_s2
    np.testing.assert_allclose(steady["brake_pct"], 100 * brake_n / full_n, rtol=0.05)
    for derived in (
        "Braking was derived from the brake switch",
        "the clutch switch and the ratio",
        "Motor speed",
    ):
        assert derived in notes


def test_a_brake_switch_on_a_descent_is_light_braking():
    signals, _ = replay(timed(lambda t: manual(60, rpm_in(11, 60), brake=t >= 1, clutch=0), 3))
    assert set(signals["brake_pct"][:100]) == {0} and set(signals["brake_pct"][100:]) == {3}


def test_slowing_with_the_switch_off_is_a_hill():
    signals, _ = replay(timed(lambda t: manual(72 - 4 * t, 1200, brake=0, clutch=0), 5))
    assert (signals["brake_pct"] == 0).all()


@pytest.mark.parametrize(("kmh_per_s", "brakes"), [(1.5, False), (6, True)])
def test_with_no_switch_only_hard_slowing_is_braking(kmh_per_s, brakes):
    signals, notes = replay(timed(lambda t: manual(72 - kmh_per_s * t, 600), 5))
    assert ((signals["brake_pct"][100:] > 0) == brakes).all() and "deceleration alone" in notes


@pytest.mark.parametrize("has_clutch_switch", [True, False])
def test_an_upshift_is_found(has_clutch_switch):
    def frames_at(time_s):
        rpm = np.interp(time_s, [3, 3.8], [rpm_in(8, 40), rpm_in(9, 40)])
        return manual(40, rpm, 30, brake=0, clutch=3 <= time_s < 4 if has_clutch_switch else 3)

    signals, _ = replay(timed(frames_at, 7))
    (start,) = starts(signals["shifting"])
    assert 300 <= start <= 350 and not signals["shifting"][420:].any()
    assert (signals["gear"][start], signals["selected_gear"][start], signals["gear"][-1]) == (8, 9, 9)
    np.testing.assert_array_equal(signals["engaged"], ~signals["shifting"])
    assert signals["motor_speed_rpm"][-1] == signals["engine_speed_rpm"][-1]


def test_coasting_with_the_clutch_down_is_not_one_endless_shift():
    signals, _ = replay(timed(lambda t: manual(50, 600 if t >= 1 else 1300, brake=0, clutch=t >= 1), 10))
    assert signals["shifting"].sum() == pytest.approx(250, abs=2) and signals["engaged"][400:].all()


def test_waiting_and_pulling_away_on_the_clutch_is_no_shift():
    signals, _ = replay(timed(lambda t: manual(max(3 * (t - 2), 0), 900, 20, brake=0, clutch=t < 4.5), 4.6))
    assert not signals["shifting"].any() and signals["usable"].all()
    assert np.isnan(signals["gear"][:200]).all() and (signals["motor_speed_rpm"][:200] == 0).all()


def test_the_modelled_drive_is_recovered_without_its_gearbox_and_brake_frames():
    samples, frames = town_drive()
    hidden = [LAYOUTS[name][0] for name in ("ETC1", "ETC2", "EBC1")]
    signals, _ = replay(frames[~np.isin(frames["can_id"] & 0x1FFFFFFF, hidden)])
    assert signals["usable"].all()

    true_starts = [at for at in starts(samples["shifting"]) if not samples["brake_pct"][at : at + 120].any()]
    found = starts(signals["shifting"])
    assert len(true_starts) >= 8
    assert all(((found >= start) & (found < start + 120)).any() for start in true_starts)
    assert len(found) == len(true_starts)

    driving = samples["engaged"] & ~samples["shifting"] & (samples["speed_kmh"] > 15)
    assert (signals["gear"] == samples["gear"])[driving].mean() > 0.95
    braking = (samples["brake_pct"] > 0) & (samples["speed_kmh"] > 5)
    assert signals["brake_pct"][braking].mean() == pytest.approx(
        samples["brake_pct"][braking].mean(), rel=0.15
    )
