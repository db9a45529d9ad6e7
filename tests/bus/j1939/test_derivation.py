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
        "lasting changes in the ratio",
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
    assert start == pytest.approx(380 + 40, abs=15) and signals["shifting"].sum() == pytest.approx(60, abs=2)
    assert (signals["gear"][start], signals["selected_gear"][start], signals["gear"][-1]) == (8, 9, 9)
    np.testing.assert_array_equal(signals["engaged"], ~signals["shifting"])
    assert signals["motor_speed_rpm"][-1] == signals["engine_speed_rpm"][-1]


@pytest.mark.parametrize("has_clutch_switch", [True, False])
def test_coasting_and_taking_the_same_gear_again_is_no_shift(has_clutch_switch):
    def frames_at(time_s):
        rpm = np.interp(time_s, [2, 3.5, 7, 7.4], [rpm_in(9, 40), 600, 600, rpm_in(9, 40)])
        return manual(40, rpm, brake=0, clutch=2 <= time_s < 7.4 if has_clutch_switch else 3)

    signals, _ = replay(timed(frames_at, 10))
    assert not signals["shifting"].any() and signals["engaged"].all() and signals["gear"][-1] == 9


def test_touches_of_the_clutch_and_a_ratio_between_two_gears_change_nothing():
    between = np.sqrt(rpm_in(6, 18) * rpm_in(7, 18))

    def frames_at(time_s):
        step = round(time_s * 10)
        return manual(18, between * (1.02 if step % 6 < 3 else 0.98), 25, brake=0, clutch=step % 13 > 10)

    signals, _ = replay(timed(frames_at, 12))
    assert not signals["shifting"].any() and len(set(signals["gear"])) == 1
    np.testing.assert_array_equal(signals["motor_speed_rpm"], signals["engine_speed_rpm"])


@pytest.mark.parametrize("period_s", [0.02, 0.1, 1])
@pytest.mark.parametrize("has_clutch_switch", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_an_untidy_driver_in_another_gearbox_shifts_as_often_as_the_ratio_changes(
    seed, has_clutch_switch, period_s
):
    random = np.random.default_rng(seed)
    ratios = [95, 66, 47, 39.5, 39.5, 28, 23.6, 23.6, 33]  # With a splitter's steps, and twice the same gear.
    speeds = [10, 19, 27, 34, 40, 46, 55, 56, 45, 40]
    ends_s = np.arange(1, len(ratios)) * 10
    pauses_s = random.uniform(0.8, 2.5, len(ends_s))

    def frames_at(time_s):
        speed, gear = np.interp(time_s, np.arange(10) * 10, speeds), min(int(time_s // 10), 8)
        rpm, clutch, since_s = speed * ratios[gear], random.random() < 0.05, time_s - 10 * gear
        if gear and since_s < pauses_s[gear - 1]:
            # The engine runs down, and the pedal comes up once in neutral.
            rpm, clutch = max(speed * ratios[gear - 1] - 600 * since_s, 650), not 0.3 < since_s < 0.6
        noisy = speed + random.uniform(-0.15, 0.15), rpm * random.uniform(0.99, 1.01)
        return manual(*noisy, 30, brake=0, clutch=clutch if has_clutch_switch else 3)

    signals, _ = replay(timed(frames_at, 90, period_s))
    assert (starts(signals["shifting"]) // 1000).tolist() == [1, 2, 3, 5, 6, 8]


def test_a_shift_that_the_gears_tell_of_is_not_found_again_in_the_ratio():
    def frames_at(time_s):
        gears = j1939("ETC2", selected=8 if time_s < 3 else 9, gear=8 if time_s < 4 else 9)
        return [*manual(40, np.interp(time_s, [3, 3.9], [rpm_in(8, 40), rpm_in(9, 40)]), brake=0), gears]

    assert starts(replay(timed(frames_at, 7))[0]["shifting"]).tolist() == [300]


def test_with_no_engine_speed_a_press_of_the_clutch_is_a_shift_and_a_touch_is_not():
    def frames_at(time_s):
        clutch = 1 <= time_s < 1.2 or 3 <= time_s < 4
        return [j1939("CCVS1", speed=40, brake=0, clutch=clutch), j1939("EEC2", accelerator=20)]

    signals, notes = replay(timed(frames_at, 6))
    (start,) = starts(signals["shifting"])
    assert 300 < start < 400 and "from the clutch switch" in notes


def test_waiting_and_pulling_away_on_the_clutch_is_no_shift():
    signals, _ = replay(timed(lambda t: manual(max(3 * (t - 2), 0), 900, 20, brake=0, clutch=t < 4.5), 4.6))
    assert not signals["shifting"].any() and signals["usable"].all()
    assert np.isnan(signals["gear"][:200]).all() and (signals["motor_speed_rpm"][:200] == 0).all()


def test_the_modelled_drive_is_recovered_without_its_gearbox_and_brake_frames():
    samples, frames = town_drive()
    hidden = [LAYOUTS[name][0] for name in ("ETC1", "ETC2", "EBC1")]
    signals, _ = replay(frames[~np.isin(frames["can_id"] & 0x1FFFFFFF, hidden)])
    assert signals["usable"].all()

    true_starts, found = starts(samples["shifting"]), starts(signals["shifting"])
    assert len(found) == len(true_starts) >= 8
    assert ((found > true_starts) & (found < true_starts + 200)).all()

    driving = samples["engaged"] & ~samples["shifting"] & (samples["speed_kmh"] > 15)
    assert (signals["gear"] == samples["gear"])[driving].mean() > 0.95
    braking = (samples["brake_pct"] > 0) & (samples["speed_kmh"] > 5)
    assert signals["brake_pct"][braking].mean() == pytest.approx(
        samples["brake_pct"][braking].mean(), rel=0.15
    )
