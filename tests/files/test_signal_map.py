import cantools
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from emulator.bus.frames import Frame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.errors import InputError
from emulator.files.dbc_file import read_dbc
from emulator.files.signal_map import read_signal_map
from tests.truck_logs import TRUCK, j1939, replay, timed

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
    assert (
        read_dbc(tmp_path / "car.dbc").get_message_by_name("Wheels").get_signal_by_name("Counter").unit == "°"
    )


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


def test_every_real_dbc_file_is_read(data):
    for path in (data / "dbc").iterdir():
        defined = [line for line in path.read_text("cp1252").splitlines() if line.startswith("BO_ ")]
        assert len(read_dbc(path).messages) == sum("INDEPENDENT_SIG" not in line for line in defined) > 0


def test_a_real_cars_dbc_file(data, tmp_path):
    path = data / "dbc" / "opendbc_tesla_can.dbc"
    signals = 'speed_kmh = "DI_vehicleSpeed"\naccelerator_pct = "DI_pedalPos"\nbrake_switch = "DI_brakePedal"'
    signal_map = load(tmp_path, f'dbc = "{path.as_posix()}"\n[signals]\n{signals}')
    database = read_dbc(path)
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
