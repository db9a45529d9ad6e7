import e2e.p01
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuStatus, MessageCodec
from emulator.bus.dbc import bundled_dbc
from emulator.bus.e2e import with_crc
from emulator.bus.frames import EXTENDED, Frame


def by_cantools(frame):
    return bundled_dbc("bmu").decode_message(frame.can_id & ~EXTENDED, frame.payload(), decode_choices=False)


@pytest.mark.parametrize(("counter", "crc"), [(0, 0xCC), (1, 0x91)])
def test_the_crc_gives_autosars_examples(counter, crc):
    assert with_crc(0x123, counter << 8) == crc | counter << 8


@given(st.binary(min_size=8, max_size=8), st.integers(0, 0xFFFF))
def test_the_crc_agrees_with_the_autosar_e2e_package(payload, data_id):
    data = bytearray(payload)
    data[1] &= 0xF7
    ours = Frame(0, with_crc(data_id, Frame.from_bytes(0, data).data)).payload()
    assert e2e.p01.e2e_p01_check(bytearray(ours), data_id)


@given(st.floats(-2000, 2000), st.floats(0, 32.7), st.integers(0, 14))
def test_cantools_reads_what_a_command_says(current_a, voltage_v, counter):
    codec = MessageCodec(BmuCommand)
    codec.record.current_a, codec.record.max_voltage_v, codec.record.counter = current_a, voltage_v, counter
    signals = by_cantools(codec.encode())
    assert signals["Current"] == pytest.approx(current_a, abs=0.00051)
    assert signals["MaxVoltage"] == pytest.approx(voltage_v, abs=0.00101)
    assert signals["Counter"] == counter


def test_a_current_beyond_the_signal_is_clamped_and_keeps_its_sign():
    codec = MessageCodec(BmuCommand)
    codec.record.current_a = 4000
    assert by_cantools(codec.encode())["Current"] == 2000


@pytest.mark.parametrize("phase", range(4))
def test_a_24_v_pack_at_1000_a_fits_on_every_phase(phase):
    sender, receiver = MessageCodec(BmuStatus, phase=phase), MessageCodec(BmuStatus, phase=phase)
    sender.record.current_a, sender.record.voltage_v = -1000.0, 28.8
    assert receiver.decode(sender.encode())
    assert (receiver.record.current_a, receiver.record.voltage_v) == pytest.approx((-1000, 28.8))
    assert sum(MessageCodec(BmuStatus, phase=other).can_id == sender.can_id for other in range(4)) == 1


@pytest.mark.parametrize("bit", range(63))
def test_any_flipped_bit_is_refused(bit):
    codec = MessageCodec(BmuConditions)
    codec.record.cell_temperature_c = -12.5
    frame = codec.encode()
    assert not codec.decode(frame._replace(data=frame.data ^ (1 << bit)))
    assert not codec.decode(frame._replace(length=7))
    assert codec.decode(frame)
