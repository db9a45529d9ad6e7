import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.bus.frames import EXTENDED, Frame, TimedFrame
from emulator.bus.j1939.receiver import CHUNK_TICKS, TruckReceiver
from tests.truck_logs import (
    LAYOUTS,
    TRUCK,
    assert_same_rows,
    cruising,
    j1939,
    joined,
    replay,
    timed,
    town_drive,
)
from vehicle_models.records import dtype_of, new_rows


def live(frames, like):
    receiver, rows, waiting = TruckReceiver(TRUCK), np.zeros_like(like), frames.tolist()[::-1]
    for tick in range(len(rows)):
        while waiting and waiting[-1][0] <= tick * 10_000:
            time_us, *frame = waiting.pop()
            receiver.hear(Frame(*frame), time_us)
        receiver.tick(tick * 10_000)
        rows[tick] = receiver.signals
    return rows


def test_the_modelled_truck_comes_through_with_nothing_derived():
    samples, frames = town_drive()
    signals, notes = replay(frames)
    assert notes == ""
    assert len(signals) == len(samples) and signals["usable"].all() and signals["present"].all()
    np.testing.assert_array_equal(signals["shifting"], samples["shifting"])
    np.testing.assert_array_equal(signals["engaged"], samples["engaged"] & ~samples["shifting"])
    np.testing.assert_allclose(signals["motor_speed_rpm"], samples["input_speed_rpm"], atol=0.0626)
    for name, step in {"speed_kmh": 1 / 256, "gear": 0, "brake_pct": 0.4, "accelerator_pct": 0.4}.items():
        np.testing.assert_allclose(signals[name][::10], samples[name][::10], atol=step * 0.501)


def test_live_and_replay_agree_to_the_bit():
    frames = town_drive()[1]
    frames = frames[(frames["time_us"] < 40e6) & (frames["time_us"] // 3e6 != 5)]
    frames["time_us"] += 3001
    signals, _ = replay(frames)
    assert_same_rows(live(frames, signals), signals)


IDS = [can_id | EXTENDED for can_id, _ in LAYOUTS.values()]


@given(
    st.lists(
        st.tuples(st.integers(0, 200_000), st.sampled_from(IDS), st.integers(0, 9), st.binary(max_size=8)),
        min_size=1,
        max_size=60,
    ),
    st.integers(0, 60),
)
def test_any_frames_give_sane_signals_both_ways(events, split):
    times_us = np.cumsum([step_us for step_us, *_ in events]).tolist()
    rows = [
        (time_us, *Frame.from_bytes(can_id ^ source, payload))
        for time_us, (_, can_id, source, payload) in zip(times_us, events, strict=True)
    ]
    frames = np.array(rows, dtype_of(TimedFrame))
    signals = joined(TruckReceiver(TRUCK).replay(np.split(frames, [split])))
    assert len(signals) == -(-times_us[-1] // 10_000) + 1
    assert_same_rows(live(frames, signals), signals)
    usable = signals[signals["usable"]]
    for name, highest in {
        "speed_kmh": 250,
        "brake_pct": 100,
        "accelerator_pct": 100,
        "motor_speed_rpm": 2e4,
    }.items():
        assert ((usable[name] >= 0) & (usable[name] <= highest)).all()


def test_a_long_gap_comes_in_bounded_chunks_and_other_frames_do_not_lengthen_the_replay():
    frames = timed(lambda time_s: cruising() if time_s < 7000 else [Frame(0x123, 0)], 7200, period_s=3600)
    chunks = list(TruckReceiver(TRUCK).replay([frames]))
    signals = joined(chunks)
    assert max(map(len, chunks)) <= CHUNK_TICKS and len(signals) == 360_001
    assert not signals["present"][200:-1].any() and signals["usable"][-1]


def test_a_second_replay_starts_afresh():
    receiver, frames = TruckReceiver(TRUCK), timed(lambda time_s: cruising()[: int(time_s * 9) + 1], 2)
    assert_same_rows(joined(receiver.replay([frames])), joined(receiver.replay([frames])))


def test_no_truck_frames_give_no_ticks():
    receiver = TruckReceiver(TRUCK)
    assert list(receiver.replay([timed(lambda _: [Frame(0x400, 0)], 1), new_rows(TimedFrame, 0)])) == []
    assert np.isnan(receiver.signals.speed_kmh) and not receiver.signals.usable


def test_priority_does_not_matter_but_the_data_page_and_identifier_length_do():
    fast = j1939("CCVS1", speed=90)
    strangers = [fast._replace(can_id=fast.can_id | 1 << 24), fast._replace(can_id=0x100)]
    signals, _ = replay(timed(lambda _: [j1939("CCVS1", priority=3, speed=50), *strangers], 1))
    assert (signals["speed_kmh"] == 50).all()


def test_a_short_frame_gives_only_the_signals_that_it_holds():
    short = j1939("EEC1", torque=40, rpm=1200)._replace(length=4)
    signals, _ = replay(timed(lambda _: [short], 1))
    assert (signals["engine_torque_pct"] == 40).all() and np.isnan(signals["engine_speed_rpm"]).all()


def test_each_signal_has_its_own_source():
    def frames_at(time_s):
        speeds = [j1939("CCVS1", speed=40), j1939("CCVS1", source=0x17)]
        return [*cruising(without=["CCVS1", "EBC1"]), *speeds, j1939("CCVS1", source=0x31, brake=time_s >= 2)]

    signals, notes = replay(timed(frames_at, 3))
    assert (signals["speed_kmh"] == 40).all() and signals["usable"].all()
    assert (signals["brake_pct"][:200] == 0).all() and (signals["brake_pct"][200:] > 0).all()
    assert "The brake switch came from source 0x31." in notes


def test_the_usual_source_wins_until_it_fails():
    def frames_at(time_s):
        engine = [j1939("CCVS1", speed=50 + time_s)] if time_s < 2 else []
        return [j1939("CCVS1", source=0x17, speed=70 + time_s), *engine]

    signals, _ = replay(timed(frames_at, 4))
    assert (signals["speed_kmh"][:240] < 52).all() and (signals["speed_kmh"][260:] > 72).all()


def test_a_source_that_varies_beats_a_constant_filler():
    frames = timed(
        lambda t: [j1939("EEC2", source=0x21, accelerator=20 * t), j1939("EEC2", accelerator=0)], 2
    )
    signals, notes = replay(frames)
    assert signals["accelerator_pct"][-1] == 40
    assert "0x21 was used most" in notes


def test_the_strongest_retarder_counts_and_a_lever_alone_does_not():
    def frames_at(time_s):
        braking = j1939("ERC1", source=0x0F, torque=-60 if 1 <= time_s < 2 else 0)
        return [braking, j1939("ERC1", torque=0), j1939("ERC1", source=0x29, torque=0, selection=96)]

    signals, _ = replay(timed(frames_at, 3))
    assert signals["retarder_pct"].tolist() == [0] * 100 + [60] * 100 + [0] * 101


@pytest.mark.parametrize(
    ("change", "name", "still_usable"),
    [
        ({"CCVS1": {"speed": 0xFEFF / 256}}, "speed_kmh", False),
        ({"CCVS1": {"speed": 0xFFFF / 256}}, "speed_kmh", False),
        ({"EEC2": {"accelerator": 101.6}}, "accelerator_pct", False),
        ({"EBC1": {"pedal": 100.4}}, "brake_pct", False),
        ({"ETC2": {"gear": 99}}, "gear", True),
        ({"ETC2": {"gear": -125}}, "gear", True),
        ({"ERC1": {"torque": -125}}, "retarder_pct", True),
        ({"EEC1": {"torque": 129}}, "engine_torque_pct", True),
    ],
)
def test_an_error_value_is_never_a_number(change, name, still_usable):
    signals, notes = replay(timed(lambda time_s: cruising(**change if 1 <= time_s < 3 else {}), 4))
    assert np.isnan(signals[name]).tolist() == [False] * 100 + [True] * 200 + [False] * 101
    assert (signals["usable"][100:300] == still_usable).all() and signals["usable"][300:].all()
    assert "Stale or invalid for 2 s" in notes


@pytest.mark.parametrize("message", ["CCVS1", "EEC1", "EEC2", "ETC1", "EBC1"])
def test_a_needed_message_that_stops_makes_the_truck_unusable_within_600_ms(message):
    signals, notes = replay(timed(lambda time_s: cruising(without=[message] * (time_s > 1)), 4))
    assert signals["usable"][:150].all() and not signals["usable"][160:].any() and signals["present"].all()
    assert "asked for no current" in notes


def test_a_truck_with_no_retarder_abs_flag_or_torque_is_usable():
    frames = timed(lambda _: cruising(without=["ERC1"], EBC1={"abs": 3}, EEC1={"torque": 130}), 2)
    signals, notes = replay(frames)
    assert signals["usable"].all() and signals["engaged"].all() and not signals["abs_active"].any()
    assert notes == "Never available: ABS flag, retarder torque and engine torque."


def test_a_log_thinned_to_a_frame_a_second_stays_fresh():
    signals, _ = replay(timed(lambda _: cruising(), 10, period_s=1))
    assert signals["usable"][200:].all()


@pytest.mark.parametrize("stand_in", ["TCO1", "EBC2"])
@pytest.mark.parametrize("own", [[], [j1939("CCVS1", brake=0)], [j1939("CCVS1", speed=0, brake=0)]])
def test_another_road_speed_stands_in_for_one_that_never_comes(stand_in, own):
    frames = timed(lambda t: [*cruising(without=["CCVS1"]), *own, j1939(stand_in, speed=30 + 10 * t)], 3)
    signals, notes = replay(frames)
    np.testing.assert_allclose(signals["speed_kmh"][::10], np.arange(30, 61))
    assert signals["usable"].all() and f"({stand_in})" in notes and "Never available" not in notes


def test_the_wheel_speed_beats_the_tachographs():
    signals, notes = replay(timed(lambda _: [*cruising(), j1939("TCO1", speed=58)], 2))
    assert (signals["speed_kmh"] == 60).all() and notes == ""
