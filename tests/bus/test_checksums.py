"""Counters and checksums of a profile, against published check values and the autosar-e2e package."""

import e2e.p01
import e2e.p02
import e2e.p05
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import InputError
from emulator.bus.checksums import CORRUPT, METHODS, REPEATED, SOUND, E2eReceiver
from emulator.bus.frames import Frame
from emulator.scenario.device_profile import read_device_profile

DBC = """BO_ 1 Both: 4 X
 SG_ Current : 0|16@1- (0.01,0) [0|0] "A" X
 SG_ Voltage : 16|16@1+ (0.001,0) [0|0] "V" X
BO_ 291 M: 8 X
 SG_ Crc : 0|8@1+ (1,0) [0|0] "" X
 SG_ Count : 8|4@1+ (1,0) [0|0] "" X
 SG_ Crc16 : 0|16@1+ (1,0) [0|0] "" X
 SG_ Count8 : 16|8@1+ (1,0) [0|0] "" X
 SG_ Last : 63|8@0+ (1,0) [0|0] "" X
 SG_ Nibble : 59|4@0+ (1,0) [0|0] "" X
 SG_ Two : 61|2@0+ (1,0) [1|3] "" X
"""
HEAD = """dbc = "a.dbc"
command = { current_a = "Both.Current" }
feedback = { current_a = "Both.Current", voltage_v = "Both.Voltage" }
"""
IDS = list(range(100, 116))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder, known = tmp_path_factory.mktemp("e2e"), {}
    (folder / "a.dbc").write_text(DBC)

    def read(keys, message="M"):
        if (keys, message) not in known:
            (folder / "a.toml").write_text(f"{HEAD}e2e.{message} = {{ {keys} }}\n")
            known[keys, message] = read_device_profile(folder / "a.toml").e2e[291]
        return known[keys, message]

    return read


@pytest.mark.parametrize(
    ("method", "check"),
    [
        ("crc8", 0xF4),
        ("crc8-sae-j1850", 0x4B),
        ("crc8-autosar", 0xDF),
        ("crc8-maxim", 0xA1),
        ("crc16-ccitt", 0x29B1),
    ],
)
def test_a_crc_has_its_catalogues_check_value(method, check):
    assert METHODS[method].of(b"123456789") == check


@pytest.mark.parametrize(
    ("keys", "protect"),
    [
        (
            'counter="Count", checksum="Crc", method="autosar-p01", data_id=0x1234',
            lambda data: e2e.p01.e2e_p01_protect(data, 0x1234, length=8),
        ),
        (
            f'counter="Count", checksum="Crc", method="autosar-p02", data_id={IDS}',
            lambda data: e2e.p02.e2e_p02_protect(data, bytes(IDS), length=8),
        ),
        (
            'counter="Count8", checksum="Crc16", method="autosar-p05", data_id=0x1234',
            lambda data: e2e.p05.e2e_p05_protect(data, 0x1234, length=8),
        ),
    ],
)
@given(st.binary(min_size=8, max_size=8).filter(lambda data: data[1] & 0xF != 0xF))
def test_autosars_profiles_count_and_protect_as_another_library_does(table, keys, protect, payload):
    ours, data, theirs = table(keys), int.from_bytes(payload, "little"), bytearray(payload)
    protect(theirs)
    assert ours.stamped(data, ours.next_count(ours.counter.read(data))).to_bytes(8, "little") == theirs


@pytest.mark.parametrize(
    ("keys", "last_byte"),
    [
        ('checksum="Last", method="xor"', 0xF1 ^ 0x22 ^ 0x03),
        ('checksum="Last", method="xor", final_xor=0xFF, covers=[1, 2]', 0x22 ^ 0x03 ^ 0xFF),
        ('checksum="Last", method="sum"', 0x16),
        ('checksum="Last", method="sum", negated=true', 0xEA),
        ('checksum="Last", method="sum", before=[0x01, 0x23], after=[8]', 0x16 + 0x24 + 8),
        ('checksum="Nibble", method="nibble-sum", initial=1', 0x50 + (1 + 16 + 4 + 3 + 5) % 16),
        ('checksum="Nibble", method="nibble-xor"', 0x50 + (0xF ^ 1 ^ 3 ^ 5)),
    ],
)
def test_sums_by_hand(table, keys, last_byte):
    data = int.from_bytes(bytes.fromhex("F1 22 03 00 00 00 00 5A"), "little")
    assert table(keys).sealed(data).to_bytes(8, "little")[7] == last_byte


def test_a_receiver_takes_a_jump_but_no_repeat_and_nothing_damaged(table):
    ours = table('counter="Two", checksum="Crc", method="crc8"')
    assert [ours.next_count(last) for last in (None, 1, 3)] == [1, 2, 1]
    frames = [Frame(291, ours.stamped(0, count)) for count in (1, 3, 3, 0, 2)]
    frames += [frames[0]._replace(length=7), frames[0]._replace(data=frames[0].data ^ 1 << 20)]
    verdicts = list(map(E2eReceiver({291: ours}).judge, frames))
    assert verdicts == [SOUND, SOUND, REPEATED, REPEATED, SOUND, CORRUPT, CORRUPT]


@pytest.mark.parametrize(
    ("message", "keys", "said"),
    [
        ("Bothe", 'counter="Count"', 'Did you mean "Both"?'),
        ("M", "", "name a signal"),
        ("M", 'counter="Cuont"', 'Did you mean "M.Count"?'),
        ("M", 'counter="Count", counter_range=[0, 16]', "from 0 to 15"),
        ("M", 'counter="Count", method="xor"', "goes with a checksum"),
        ("M", 'checksum="Crc"', "Choose from: xor, sum"),
        ("M", 'checksum="Crc", method="CRC8-SAE-J1850"', 'Did you mean "crc8-sae-j1850"?'),
        ("M", 'checksum="Crc16", method="crc8"', "has 8 bits, and Crc16 has 16"),
        ("M", 'checksum="Crc", method="crc8", polynomial=0x107', "top bit"),
        ("M", 'checksum="Crc", method="sum", polynomial=7', "does not go with sum"),
        ("M", 'checksum="Crc", method="crc8", data_id=7', "before or after"),
        ("M", 'checksum="Crc", method="crc8", covers=[1, 8]', "from 0 to 7"),
        ("M", 'checksum="Crc", method="autosar-p01"', "needs one data_id"),
        ("M", 'checksum="Crc", method="autosar-p02", data_id=1', "list of 16"),
        ("M", 'checksum="Crc16", counter="Count", method="sum"', "share bits"),
        ("Both", 'counter="Voltage"', "Both.Voltage shares its bits"),
    ],
)
def test_a_mistake_names_its_line_and_its_fix(table, message, keys, said):
    with pytest.raises(InputError, match=r"a\.toml:4: ") as refused:
        table(keys, message)
    assert said in str(refused.value)
