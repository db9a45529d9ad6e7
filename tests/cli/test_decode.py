from pathlib import Path

import numpy as np
import pytest

from tests.truck_logs import candump, cruising, timed

pytestmark = pytest.mark.slow


@pytest.fixture
def decoded(cellrig):
    def decode(log, *options):
        outcome = cellrig("decode", log, "--out", "out.csv", *options)
        assert outcome.status == 0, outcome.err
        return np.genfromtxt("out.csv", delimiter=",", names=True), outcome.out

    return decode


def valid(column):
    return column[~np.isnan(column)]


def test_the_table_has_ten_rows_a_second_and_empty_cells(decoded):
    frames = timed(lambda t: cruising(without=["ERC1"], CCVS1={"speed": 254.99 if t == 0.1 else 60}), 200)
    Path("drive.log").write_text("".join(candump(frames, start_s=1.7e9)))
    table, said = decoded("drive.log")
    np.testing.assert_allclose(table["time_s"], np.arange(2001) / 10)
    assert Path("out.csv").read_text().splitlines()[:3] == [
        "time_s,speed_kmh,gear,shifting,accelerator_pct,brake_pct,retarder_pct,em_speed_rpm,"
        "engine_speed_rpm,engine_torque_pct,selected_gear,abs_active,battery_v,usable",
        "0,60,11,0,30,0,,1201,1200,40,11,0,,1",
        "0.1,,11,0,30,0,,1201,1200,40,11,0,,0",
    ]
    assert "Never available: retarder torque." in said and "in 1 of 2,001 frames" in said


def test_a_signal_map_and_a_preset_are_used(decoded):
    Path("car.dbc").write_text(
        'VERSION ""\nBO_ 1 Car: 2 E\n SG_ V : 0|8@1+ (1,0) [0|0] "m/s" E\n SG_ P : 8|8@1+ (1,0) [0|0] "%" E\n'
    )
    Path("car.toml").write_text('dbc = "car.dbc"\n[signals]\nspeed_kmh = "V"\naccelerator_pct = "P"\n')
    Path("car.log").write_text("(0.0) can0 001#0A14\n(0.1) can0 001#0A14\n")
    truck, _ = decoded("car.log", "--signal-map", "car.toml")
    bus, _ = decoded("car.log", "--signal-map", "car.toml", "--truck", "city-bus")
    assert truck["speed_kmh"].tolist() == [36, 36] and truck["accelerator_pct"].tolist() == [20, 20]
    assert bus["gear"][0] < truck["gear"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["car.log", "--out", "out.csv"], "no truck signals"),
        (["gone.log", "--out", "out.csv"], "no such file"),
        (["car.log", "--out", "car.log"], "also an input"),
        (["car.log", "--out", "out.csv", "--truck", "city"], 'Did you mean "city-bus"?'),
    ],
)
def test_bad_input_changes_no_file(cellrig, arguments, message):
    files = {"car.log": "(0.0) can0 001#0A14\n", "out.csv": "kept"}
    for name, text in files.items():
        Path(name).write_text(text)
    outcome = cellrig("decode", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_the_highway_drive_in_both_its_formats(decoded, data):
    table, said = decoded(data / "j1939-logs" / "drive-eu-highway.log")
    as_candump = Path("out.csv").read_text()
    assert table["time_s"][-1] == 26.1 and table["usable"][1:].all() and "0x10, 0x27 and 0x29" in said
    table = table[1:]
    assert (table["speed_kmh"].min(), table["speed_kmh"].max()) == pytest.approx((85.0, 88.7), abs=0.05)
    assert set(table["accelerator_pct"].round()) == {89, 90} and set(table["gear"]) == {12}
    assert set(table["brake_pct"]) == set(table["retarder_pct"]) == set(table["shifting"]) == {0}
    decoded(data / "j1939-logs" / "drive-eu-highway-cl3000.txt")
    assert Path("out.csv").read_text() == as_candump


def test_the_gearbox_alone(decoded, data):
    table, said = decoded(data / "j1939-logs" / "gearbox-only-eaton.log")
    assert (valid(table["gear"]).min(), valid(table["gear"]).max()) == (-2, 7)
    assert (np.diff(table["shifting"]) == 1).sum() == 20
    assert "55 jumps" in said and table["time_s"][-1] == 359.9
    assert not len(valid(table["speed_kmh"])) and not table["usable"].any()


def test_the_parked_kenworth(decoded, data):
    table, said = decoded(data / "j1939-logs" / "parked-kenworth-candump.txt")
    assert table["time_s"][-1] == pytest.approx(65, abs=0.5)
    assert valid(table["engine_speed_rpm"]).max() == pytest.approx(2061, abs=5)
    assert valid(table["speed_kmh"]).max() < 1 and "brake switch came from source 0x31" in said


def test_the_paccar_full_of_errors(decoded, data):
    table, said = decoded(data / "j1939-logs" / "parked-paccar-mx.trc")
    assert table["time_s"][-1] == pytest.approx(77, abs=0.5) and "road speed was in error" in said
    for name in ("speed_kmh", "accelerator_pct", "engine_speed_rpm"):
        assert set(valid(table[name])) == {0}


def test_the_two_channel_mf4_file(decoded, data):
    pytest.importorskip("asammdf")
    table, _ = decoded(data / "j1939-logs" / "parked-canedge.mf4")
    assert table["time_s"][-1] == pytest.approx(402, abs=1)
    assert set(valid(table["gear"])) == set(valid(table["speed_kmh"])) == {0}
