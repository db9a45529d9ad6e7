import re
from pathlib import Path

import cantools
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.errors import InputError
from emulator.files.dbc_file import DbcFile
from emulator.files.sensor_map import read_sensor_map
from emulator.files.signal_map import read_signal_map
from emulator.scenario.device_profile import read_device_profile
from tests.truck_logs import TRUCK, j1939, replay, timed

pytestmark = pytest.mark.slow

DBC = """VERSION ""
BO_ 180 Wheels: 4 Car
 SG_ Speed : 7|16@0- (0.01,0) [0|1] "mph" Car
 SG_ Counter : 23|8@0+ (1,0) [0|255] "°" Car
BO_ 181 Pedals: 8 Car
 SG_ Page M : 0|2@1+ (1,0) [0|3] "" Car
 SG_ Gas m1 : 8|8@1+ (0.005,0) [0|1] "" Car
 SG_ Other m2 : 8|8@1+ (1,0) [0|255] "furlongs" Car
 SG_ BrakeReleased : 16|1@1+ (1,0) [0|1] "" Car
 SG_ Counter : 56|8@1+ (1,0) [0|255] "" Car
BO_ 182 Unused: 64 Car
 SG_ Overlapping : 0|16@1+ (1,0) [0|0] "" Car
 SG_ Overlapped : 8|16@1+ (0,0) [0|0] "" Car
 SG_ Late : 100|16@1+ (1,0) [0|0] "" Car
VAL_ 180 Speed 32767 "SNA" ;
"""
MAP = """dbc = "car.dbc"
[signals]
speed_kmh = "Wheels.Speed"
accelerator_pct = { signal = "Gas", scale = 100 }
brake_switch = { signal = "BrakeReleased", scale = -1, offset = 1 }
"""


def load(folder, text=MAP, dbc=DBC):
    (folder / "car.dbc").write_text(dbc, "utf-8")
    (folder / "car.toml").write_text(text, "utf-8")
    return read_signal_map(folder / "car.toml")


def encoded(database, name, **values):
    message = database.get_message_by_name(name)
    zeros = {signal.name: signal.offset for signal in message.signals}
    return Frame.from_bytes(message.frame_id, message.encode(zeros | values, strict=False))


def test_a_car_drives_the_receiver(tmp_path):
    database = cantools.database.load_string(DBC, strict=False)

    def frames_at(time_s):
        return [
            encoded(database, "Wheels", Speed=50 if time_s < 2 else 327.67),
            encoded(database, "Pedals", Page=1, Gas=0.25, BrakeReleased=time_s < 1),
            encoded(database, "Pedals", Page=2, Other=200, BrakeReleased=time_s < 1),
        ]

    signals, _ = replay(timed(frames_at, 3), load(tmp_path))
    np.testing.assert_allclose(signals["speed_kmh"][:200], 80.4672)
    assert (signals["accelerator_pct"] == 25).all()
    assert (signals["brake_pct"][:100] == 0).all() and (signals["brake_pct"][100:200] > 0).all()
    assert signals["usable"][:200].all() and signals["engaged"][:200].all()
    assert (signals["motor_speed_rpm"][:200] > 900).all() and not signals["usable"][200:].any()


def test_a_value_labelled_not_available_is_no_number(tmp_path):
    dbc = DBC.replace("(0.01,0)", "(0.001,0)")
    signals, _ = replay(timed(lambda _: [Frame.from_bytes(180, b"\x7f\xff\0\0")], 1), load(tmp_path, dbc=dbc))
    assert np.isnan(signals["speed_kmh"]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed_kmh", "speed", 'car.toml:3: unknown key "speed".*Did you mean "speed_kmh"'),
        ("Wheels.Speed", "Wheel.Speed", 'car.toml:3: .*Did you mean "Wheels.Speed"'),
        ("Wheels.Speed", "Counter", "Wheels.Counter, Pedals.Counter"),
        ("Wheels.Speed", "Other", "furlongs.*scale"),
        ("Wheels.Speed", "Late", "first 8 bytes"),
        ("Wheels.Speed", "Overlapped", "factor 0"),
        (", scale = 100", "", "car.toml:4: Gas reaches only 1.275.*scale = 100"),
        ("scale = 100", "scal = 100", 'car.toml:4: .*Did you mean "scale"'),
        ("scale = 100", "scale = nan", "car.toml:4: .*finite"),
        ('speed_kmh = "Wheels.Speed"', "", "needs speed_kmh"),
        ("car.dbc", "van.dbc", "car.toml:1: there is no file"),
    ],
)
def test_a_wrong_map_names_the_line_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, MAP.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_dbc_file_in_any_encoding(tmp_path, encoding):
    (tmp_path / "car.dbc").write_text(DBC, encoding, newline="\r\n")
    assert DbcFile(tmp_path / "car.dbc").find("Wheels.Counter")[1].unit == "°"


def test_faults_in_comments_and_labels_do_not_refuse_a_dbc_file(tmp_path):
    faults = 'VAL_ 180 Gone 1 "On" ;\nCM_ SG_ 180 Speed "no end\nSIG_VALTYPE_ 7 Gone : 1;\n'
    assert load(tmp_path, dbc=DBC + faults)["speed_kmh"].signal.choices == {32767: "SNA"}


def test_a_broken_dbc_file_names_the_line(tmp_path):
    with pytest.raises(InputError, match=r"car\.dbc:3: not valid DBC syntax: 'SG_ Speed"):
        load(tmp_path, dbc=DBC.replace("7|16", "7 16"))


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 330),
    st.integers(0, 3),
    st.sampled_from(["", "0", "-", "99", "1e999", "9" * 25, " ", "m3"]),
)
def test_a_mangled_dbc_file_gives_a_receiver_or_an_input_error(tmp_path, at, removed, piece):
    try:
        signal_map = load(tmp_path, dbc=DBC[:at] + piece + DBC[at + removed :])
    except InputError as error:
        assert "car." in str(error)
        return
    receiver = TruckReceiver(TRUCK, signal_map)
    receiver.hear(Frame(180, 0x1010), 0)
    receiver.tick(0)
    assert not abs(receiver.signals.speed_kmh) > 250


def whole(path):
    """cantools refuses the Tesla's file for one stale label."""
    text = re.sub(r"VAL_ 568 UI_mapSpeedLimit .*", "", path.read_text("cp1252"))
    return cantools.database.load_string(text, strict=False)


def test_every_real_dbc_file_gives_the_signals_that_cantools_finds_in_the_whole_of_it(data):
    def facts(message, signal):
        place = (
            message.name,
            message.frame_id,
            message.length,
            message.cycle_time,
            message.senders[:1],
            signal.start,
            signal.length,
        )
        return (
            *place,
            signal.scale,
            signal.choices,
            signal.is_float,
            signal.multiplexer_signal,
            signal.raw_initial,
        )

    for path in (data / "dbc").iterdir():
        ours, theirs = DbcFile(path), whole(path)
        signals = {
            f"{one.name}.{signal.name}": (one, signal) for one in theirs.messages for signal in one.signals
        }
        assert sorted(ours.signal_names()) == sorted(signals), path.name
        for name in list(signals)[:: len(signals) // 15 + 1]:
            assert facts(*ours.find(name)) == facts(*signals[name]), name


def test_a_real_cars_dbc_file(data, tmp_path):
    path = data / "dbc" / "opendbc_tesla_can.dbc"
    signals = 'speed_kmh = "DI_vehicleSpeed"\naccelerator_pct = "DI_pedalPos"\nbrake_switch = "DI_brakePedal"'
    signal_map = load(tmp_path, f'dbc = "{path.as_posix()}"\n[signals]\n{signals}')
    database = whole(path)
    frames = [
        encoded(database, "DI_torque1", DI_pedalPos=20),
        encoded(database, "DI_torque2", DI_vehicleSpeed=25),
    ]
    last = replay(timed(lambda _: frames, 1), signal_map)[0][-1]
    assert (last.speed_kmh, last.accelerator_pct, last.usable) == (pytest.approx(40.2336), 20, True)


def test_a_users_j1939_dbc_file_matches_any_source(data, tmp_path):
    path = data / "dbc" / "CSS-Electronics-SAE-J1939-DEMO.dbc"
    signals = (
        'speed_kmh = "WheelBasedVehicleSpeed"\naccelerator_pct = { signal = "EngineSpeed", scale = 0.01 }'
    )
    signal_map = load(tmp_path, f'dbc = "{path.as_posix()}"\n[signals]\n{signals}')
    frames = [j1939("CCVS1", source=0x17, priority=3, speed=42), j1939("EEC1")]
    last = replay(timed(lambda _: frames, 1), signal_map)[0][-1]
    assert last.speed_kmh == 42 and np.isnan(last.accelerator_pct)


def signal(name, start, bits=8, factor=1, unit=""):
    return f' SG_ {name} : {start}|{bits}@1+ ({factor},0) [0|0] "{unit}" Car\n'


PLAIN_MAP = 'dbc = "car.dbc"\n[signals]\nspeed_kmh = "V"\naccelerator_pct = "Pedal"\n'
PEDAL = "BO_ 2 Pedals: 1 Car\n" + signal("Pedal", 0)
FAULTS = {
    "a long identifier with no flag": "BO_ 74565 Spare: 8 Car\n" + signal("S", 0),
    "too long an identifier": "BO_ 4000000000 Spare: 8 Car\n" + signal("S", 0),
    "names that start with a digit": "BO_ 900 4x4: 8 Car\n" + signal("2nd_gear", 0),
    "a multiplexer with no number": "BO_ 900 Spare: 8 Car\n" + signal("S m", 0),
    "a broken signal": "BO_ 900 Spare: 8 Car\n SG_ S : 0|8@ (1,\n",
    "a broken first line": "BO_900 Spare part: eight\n" + signal("S", 0),
    "stray text": "# The spare part was here.\n",
    "an open quote": 'BO_ 900 Spare: 8 Car\n SG_ S : 0|8@1+ (1,0) [0|0] "V Car\n',
    "an endless range": "BO_ 900 Spare: 8 Car\n" + signal("A M", 0, 32)
    + signal("S m1", 32) + "SG_MUL_VAL_ 900 S A 1-4294967295;\n",
    "a message in a comment": 'CM_ "Once:\nBO_ 900 Wheels: 8 Car\n SG_ Speed : 0|8@1+";\n',
}  # fmt: skip


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_an_unused_message_never_matters(tmp_path, fault):
    broken = DBC.replace("BO_ 181", FAULTS[fault] + "BO_ 181")
    frames = timed(lambda _: [Frame.from_bytes(180, b"\x07\xd0\0\0"), Frame(181, 0x013201)], 1)
    last = replay(frames, load(tmp_path, dbc=broken))[0][-1]
    assert (last.speed_kmh, last.accelerator_pct) == (pytest.approx(32.18688), 25)

    (tmp_path / "sensor.toml").write_text('dbc = "car.dbc"\n[signals]\nsensor_soc_pct = "Other"\n')
    assert read_sensor_map(tmp_path / "sensor.toml").decode(Frame(181, 0x4002)) == {"sensor_soc_pct": 64}

    supply = Path(__file__).parents[1] / "bench_files"
    (tmp_path / "supply.dbc").write_text((supply / "supply.dbc").read_text() + "\n" + FAULTS[fault])
    (tmp_path / "supply.toml").write_text((supply / "supply.toml").read_text())
    ours, clean = (read_device_profile(folder / "supply.toml").feedback for folder in (tmp_path, supply))
    assert {key: (one.page, one.span) for key, one in ours.items()} == {
        key: (one.page, one.span) for key, one in clean.items()
    }


def speeds_from(folder, dbc, payloads, text=PLAIN_MAP, can_id=1):
    """The speed after each of these frames."""
    receiver, speeds = TruckReceiver(TRUCK, load(folder, text, dbc + PEDAL)), []
    for payload in payloads:
        receiver.hear(Frame.from_bytes(can_id, bytes(payload)), 0)
        receiver.tick(0)
        speeds.append(receiver.signals.speed_kmh)
    return speeds


def test_used_names_may_start_with_a_digit_and_a_long_identifier_needs_no_flag(tmp_path):
    dbc = "BO_ 74565 4WD: 2 Car\n" + signal("1st M", 0) + signal("2E1 m3", 8) + 'VAL_ 74565 2E1 255 "SNA"\n'
    text = PLAIN_MAP.replace('"V"', '"4WD.2E1"')
    speeds = speeds_from(tmp_path, dbc, [[3, 20], [4, 30], [3, 255]], text, 74565 | EXTENDED)
    np.testing.assert_array_equal(speeds, [20, 20, np.nan])


@pytest.mark.parametrize("fault", ["", 'VAL_ 1 Gone 1 "On";\nCM_ "no end\n'])
def test_every_multiplexer_above_a_signal_counts_with_all_its_values(tmp_path, fault):
    dbc = "BO_ 1 Paged: 3 Car\n" + signal("Book M", 0) + signal("Page m2M", 8) + signal("V m4", 16)
    dbc += "SG_MUL_VAL_ 1 Page Book 2-2;\nSG_MUL_VAL_ 1 V Page 4-5, 9-9;\n" + fault
    payloads = [[2, 4, 10], [3, 4, 99], [2, 5, 11], [2, 6, 99], [2, 9, 12]]
    assert speeds_from(tmp_path, dbc, payloads) == [10, 10, 11, 11, 12]


def test_one_name_on_several_pages_is_one_signal_or_is_refused(tmp_path):
    dbc = "BO_ 1 Paged: 3 Car\n" + signal("Page M", 0) + signal("V m0", 8)
    assert speeds_from(tmp_path, dbc + signal("V m2", 8), [[0, 10], [1, 99], [2, 11]]) == [10, 10, 11]
    for other in (signal("V m2", 16), signal("V m2", 8, factor=2), "BO_ 7 Paged: 3 Car\n" + signal("V", 8)):
        with pytest.raises(InputError, match="ambiguous"):
            speeds_from(tmp_path, dbc + other, [])


J1939 = 'BA_DEF_ "ProtocolType" STRING;\nBA_ "ProtocolType" "J1939";\n'


def test_a_file_whose_protocol_is_j1939_has_its_codes_and_any_source(tmp_path):
    dbc = f"BO_ {0x98FF10FE} Own: 1 Car\n" + signal("V", 0, factor=0.5) + J1939
    speeds = speeds_from(tmp_path, dbc, [[80], [0xFF], [82], [0xFE]], can_id=0x0CFF1021 | EXTENDED)
    np.testing.assert_array_equal(speeds, [40, np.nan, 41, np.nan])
    twin = f"BO_ {0x98FF1021} Other: 1 Car\n" + signal("Level", 0)
    assert np.isnan(speeds_from(tmp_path, dbc + twin, [[80]], can_id=0x0CFF1021 | EXTENDED)).all()


@pytest.mark.parametrize(("source", "heard"), [(0xFE, [0x30, 0x31]), (0x30, [0x30])])
def test_a_j1939_sensor_is_read_at_any_priority_and_from_its_own_source(tmp_path, source, heard):
    (tmp_path / "s.dbc").write_text(f"BO_ {0x98FF2000 + source} Sensor: 1 Car\n" + signal("Soc", 0) + J1939)
    (tmp_path / "s.toml").write_text('dbc = "s.dbc"\n[signals]\nsensor_soc_pct = "Soc"\n')
    sensor = read_sensor_map(tmp_path / "s.toml")
    assert [one for one in (0x30, 0x31) if sensor.decode(Frame(0x8CFF2000 + one, 70))] == heard
    assert np.isnan(sensor.decode(Frame(0x8CFF2030, 0xFE))["sensor_soc_pct"])
