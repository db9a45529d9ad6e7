"""Frames are built and read by cantools, and their CRCs checked by autosar-e2e."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.faults import FrameFaults, Tamperer
from emulator.bus.frames import Frame
from emulator.scenario.faults import parse_injection

p01 = pytest.importorskip("e2e.p01")
COMMAND = bundled_dbc("bmu").get_message_by_name("BmuCommand")
DATA_ID = 272


def command(counter=0, current_a=1.0):
    values = {
        "Crc": 0,
        "Counter": counter,
        "Mode": 1,
        "Current": current_a,
        "MinVoltage": 2,
        "MaxVoltage": 3.6,
    }
    payload = bytearray(COMMAND.encode(values))
    p01.e2e_p01_protect(payload, data_id=DATA_ID, increment_counter=False)
    return Frame.from_bytes(can_id_of(COMMAND), payload)


def passed(tamperer, frames, tick=0):
    return FrameFaults([tamperer], lambda: tick, bool).passed(tamperer.fault.way, frames)


def crc_is_right(frame):
    return p01.e2e_p01_check(bytearray(frame.payload()), data_id=DATA_ID)


def read(frame):
    return COMMAND.decode(frame.payload(), decode_choices=False)


def active(sentence, **options):
    tamperer = Tamperer(parse_injection(sentence).effect, **options)
    tamperer.active = True
    return tamperer


@given(st.integers(-2_000_000, 2_000_000), st.integers(0, 14))
def test_forcing_changes_one_signal_and_keeps_the_crc_valid(current_ma, counter):
    tamperer = active(f"force BmuCommand.Current to {current_ma / 1000}")
    [forced] = passed(tamperer, [command(counter)], 0)
    assert forced == command(counter, current_ma / 1000)
    assert tamperer.fault.forced_value == pytest.approx(current_ma / 1000)


@pytest.mark.parametrize(
    ("setting", "signal", "value"),
    [
        ("Mode to raw 3", "Mode", 3),
        ("Mode to OnePhase", "Mode", 2),
        ("Current to raw 0x3FFFFF", "Current", -0.001),
    ],
)
def test_raw_and_named_values(setting, signal, value):
    tamperer = active(f"force BmuCommand.{setting}")
    [forced] = passed(tamperer, [command()], 0)
    assert read(forced)[signal] == tamperer.fault.forced_value == value
    assert crc_is_right(forced)


def test_a_corrupt_frame_stays_corrupt_under_a_later_fault():
    [frame] = FrameFaults([active("corrupt ECU"), active("force BmuCommand.Current to 3")], int, bool).passed(
        "to BMU", [command()]
    )
    assert read(frame)["Current"] == 3
    assert not crc_is_right(frame)


def test_a_frozen_counter_keeps_its_last_value_before_the_fault():
    tamperer = Tamperer(parse_injection("freeze BmuCommand.Counter").effect)
    passed(tamperer, [command(4)], 0)
    tamperer.active = True
    assert passed(tamperer, [command(5, 7), command(6, 8)], 1) == [command(4, 7), command(4, 8)]


def test_dropping_duplicating_and_shortening():
    frames, other = [command(count) for count in range(6)], Frame(0x123, 5)
    assert passed(active("drop BmuCommand", every=3), [*frames, other], 0) == [
        *frames[:2],
        *frames[3:5],
        other,
    ]
    assert passed(active("silence BMU"), frames, 0) == frames
    assert passed(active("duplicate ECU"), frames[:1], 0) == frames[:1] * 2
    assert passed(active("shorten ECU to 3 bytes"), frames[:1], 0)[0].payload() == frames[0].payload()[:3]


def test_delayed_frames_keep_their_order_when_the_delay_ends():
    tamperer, frames = active("delay BmuCommand by 30 ms"), [command(count) for count in range(6)]
    arrived = [passed(tamperer, [frames[tick]], tick) for tick in range(5)]
    assert arrived == [[], [], [], frames[:1], frames[1:2]]
    tamperer.active = False
    assert passed(tamperer, frames[5:], 5) == frames[2:]


def test_random_frames_follow_the_seed_and_have_a_valid_crc():
    first, again, other = (
        passed(active("randomise ECU", seed=seed), [command()] * 50, 0) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(set(first)) == 50
    assert all(crc_is_right(frame) for frame in first if read(frame)["Counter"] < 15)


def test_random_payloads_are_those_of_pythons_generator_across_a_checkpoint():
    first, second = active("randomise ECU", seed=5), active("randomise ECU", seed=5)
    frames = passed(first, [command()] * 300)
    second.restore(json.loads(json.dumps(first.save())))
    frames += passed(second, [command()] * 300)
    generator = random.Random(5)
    assert [frame.payload()[1:] for frame in frames] == [generator.randbytes(8)[1:] for _ in frames]


def test_held_frames_wait_out_their_delay_after_a_checkpoint():
    first, second = active("delay ECU by 50 ms"), Tamperer(parse_injection("delay ECU by 50 ms").effect)
    assert passed(first, [command(1)], 700) == passed(first, [command(2)], 702) == []
    second.restore(json.loads(json.dumps(first.save())))
    assert passed(second, [command(9)], 3) == [command(9)]
    second.active = True
    assert [passed(second, [], tick) for tick in range(4, 9)] == [[], [], [command(1)], [], [command(2)]]


def test_only_faults_at_work_are_on_the_way_of_frames():
    tamperers = [Tamperer(parse_injection(f"force BmuCommand.Current to {n}").effect) for n in range(50)]
    faults = FrameFaults(tamperers, int, bool)
    tamperers[30].active = tamperers[7].active = True
    assert faults.passed("to BMU", [command()]) == [command(0, 30)]
    assert faults.stage("to BMU").stages == [tamperers[7], tamperers[30]]


def test_a_truck_message_is_hit_from_any_source_address():
    brakes = bundled_dbc("truck").get_message_by_name("EBC1")
    frame = Frame.from_bytes(can_id_of(brakes) + 7, bytes(8))
    [forced] = passed(active("force EBC1.AbsActive to 1"), [frame], 0)
    assert forced.payload() == brakes.encode({"AbsActive": 1, "EbsBrakeSwitch": 0, "BrakePedal": 0})


def test_a_stopping_ecu_gets_its_commands_through():
    stopping = []
    faults = FrameFaults([active("drop ECU")], lambda: 0, lambda: bool(stopping))
    assert faults.passed("to BMU", [command(1)]) == []
    stopping.append(True)
    assert faults.passed("to BMU", [command(2)]) == [command(2)]
