"""Our profiles and readers against strangers' chambers and meters."""

import sys
import threading
from contextlib import ExitStack

import pytest

from emulator import load_bench
from emulator.bench.lab.chamber_driver import ChamberDriver
from emulator.bench.lab.instruments import open_instruments
from emulator.bench.lab.stand_ins import ServedChamber, chamber_server
from emulator.bench.scpi.session import InstrumentError
from emulator.bmu.plant import Plant
from emulator.scenario.chamber_profile import profile_path, read_chamber_profile
from tests.benches import write_bench
from tests.lab_devices import F4T, Multimeter, SimServ
from vehicle_models.records import new

pytestmark = pytest.mark.realtime

# Two more, from their protocols, to show that a profile is all that a chamber needs.
ESPEC = """
air = { query = "TEMP?", separator = "," }
set_point = { query = "TEMP?", separator = ",", field = 2 }
set = [{ command = "TEMP, S{}" }]
start = [{ command = "MODE,CONSTANT" }]
stop = [{ command = "MODE,STANDBY" }]
accepted = "OK"
send_end = "\\r\\n"
reply_end = "\\r\\n"
"""
TENTHS_OVER_RTU = """
rtu_over_tcp = true
air = { register = 100, scale = 0.1, table = "input" }
set_point = { register = 300, scale = 0.1 }
set = [{ register = 300, scale = 0.1 }]
start = [{ register = 7, table = "coil", value = 1 }]
stop = [{ register = 7, table = "coil", value = 0 }]
"""


@pytest.fixture
def connect(tmp_path, devices):
    resources = devices(ExitStack())

    def call(name, device, **keys):
        tables = {name: {"resource": device.resource, "timeout_s": 5, **keys}}
        lab = load_bench(write_bench(tmp_path / "bench.toml", **tables)).lab
        instrument = open_instruments(lab, resources)[name]
        if name == "chamber":
            return ChamberDriver(instrument, lab.profile, keys.get("unit"))
        quantity = {"voltmeter": "voltage", "thermometer": "temperature", "stop_input": "state"}[name]
        return lambda: instrument.read(lab.meters[name], quantity, keys.get("unit", "C"))

    return call


@pytest.mark.parametrize(
    ("kind", "profile", "given"),
    [
        (F4T, "watlow-f4t", {"serial_unit": 30}),
        (F4T, "watlow-f4t", {"network_unit": 30}),
        (F4T, "watlow-f4t", {"serial": True, "serial_unit": 30}),
        (SimServ, "weiss-simserv", {"tells": True}),
    ],
)
def test_a_chamber_is_set_started_read_and_stopped_in_its_own_unit(connect, devices, kind, profile, given):
    if "serial" in given and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    driver = connect("chamber", chamber := devices(kind(**given)), profile=profile)
    assert driver.air_c() == pytest.approx(22)
    driver.set(-12.5)
    driver.start()
    assert (driver.air_c(), driver.set_point_c()) == pytest.approx((17, -12.5))
    assert driver.stop()
    assert chamber.heard == [-12.5, "start", "stop"]


@pytest.mark.parametrize("code", [0, None])
def test_a_unit_that_is_not_told_is_assumed_only_for_air_that_reads_like_celsius(connect, devices, code):
    with pytest.raises(InstrumentError, match=r'may be °F.*state unit = "C"'):
        connect("chamber", devices(F4T(network_unit=code, air_c=72)), profile="watlow-f4t").air_c()
    driver = connect("chamber", devices(F4T(network_unit=code)), profile="watlow-f4t")
    assert (driver.air_c(), driver.doubt.code) == (22, "chamber-unit-assumed")
    driver = connect("chamber", chamber := devices(F4T(network_unit=30)), profile="watlow-f4t")
    driver.air_c()
    chamber.network_unit, chamber.air_c = code, 0
    with pytest.raises(InstrumentError):
        driver.air_c()
    assert connect("chamber", devices(F4T(network_unit=code)), profile="watlow-f4t", unit="C").air_c() == 22
    with pytest.raises(InstrumentError, match="works in °F, but"):
        connect("chamber", devices(F4T(network_unit=30)), profile="watlow-f4t", unit="C").air_c()


def test_words_the_wrong_way_round_are_not_read_as_zero_degrees(connect, devices):
    with pytest.raises(InstrumentError, match="low_word_first"):
        connect("thermometer", devices(F4T()), register=2820, type="float32")()


@pytest.mark.parametrize("unknown", [b"-5\r\n", b"1\r\n", None])
def test_a_simserv_that_does_not_tell_its_set_point_is_asked_twice(connect, devices, unknown):
    chamber = devices(SimServ(unknown=unknown))
    driver = connect("chamber", chamber, profile="weiss-simserv", timeout_s=5 if unknown else 0.4)
    assert [driver.set_point_c() for _ in range(3)] == [None] * 3
    assert (driver.tells_set_point, driver.air_c()) == (False, 22)


@pytest.mark.parametrize(
    ("kind", "profile", "trap"),
    [
        *(
            (SimServ, "weiss-simserv", trap)
            for trap in (b"-8\r\n", b"-8\xb625\r\n", b"1\xb6nan\r\n", "close", "late")
        ),
        *((F4T, "watlow-f4t", trap) for trap in (b"\x00\x01garbage", "close", "late")),
    ],
)
def test_a_bad_answer_is_no_reading_and_does_not_spoil_the_next(connect, devices, kind, profile, trap):
    chamber = devices(kind(traps=[trap, trap], late_s=0.25))
    driver = connect("chamber", chamber, profile=profile, timeout_s=0.2)
    with pytest.raises(InstrumentError):
        driver.air_c()
    chamber.air_c = 7
    for _ in range(50):  # a busy machine may make any answer late
        try:
            assert driver.air_c() == 7
            return
        except InstrumentError:
            continue
    pytest.fail("it never answered again")


@pytest.mark.parametrize(
    ("name", "keys", "good", "bad"),
    [
        (
            "voltmeter",
            {},
            {"+3.30000E+00": 3.3, "3.3 V": 3.3, "3300mV": 3.3, "3.3VDC": 3.3},
            ["3.3 A", "3,3", "3.3.3"],
        ),
        (
            "thermometer",
            {},
            {"25.5": 25.5, "77 F": 25, "-4°F": -20, "298.15K": 25, "25 degC": 25},
            ["3.3 V", "3276.7"],
        ),
        ("thermometer", {"unit": "F", "separator": ",", "field": 2}, {"1,77,3": 25, "1,30 C": 30}, ["77"]),
        ("stop_input", {"ok_value": 0}, {"0": 0, "+1": 1, "ON": 1, "off": 0}, ["0 V", "maybe"]),
    ],
)
def test_a_meters_reply_is_read_in_its_unit_or_not_at_all(connect, devices, name, keys, good, bad):
    read = connect(name, meter := devices(Multimeter(replies={})), query="READ?", **keys)
    for meter.replies["READ?"], value in good.items():
        assert read() == pytest.approx(value)
    for meter.replies["READ?"] in [*bad, "NaN", "inf", "9.9E37", "-9.91E+37", "OVLD", "\xff\x00"]:
        with pytest.raises(InstrumentError):
            read()


def test_a_register_is_signed_scaled_or_one_bit(connect, devices):
    words = {"extra": {100: -125, 9: 0b0100}}
    assert connect("thermometer", devices(F4T(**words)), register=100, scale=0.1)() == pytest.approx(-12.5)
    assert [
        connect("stop_input", devices(F4T(**words)), register=9, bit=n, ok_value=0)() for n in (1, 2)
    ] == [0, 1]


@pytest.mark.parametrize("profile", ["watlow-f4t", "weiss-simserv", ESPEC, TENTHS_OVER_RTU], ids=range(4))
def test_the_stand_in_speaks_any_profile_and_moves_the_cells_air(connect, tmp_path, profile):
    if "=" in profile:
        (tmp_path / "own.toml").write_text(profile, encoding="utf-8")
        profile = "own.toml"
    plant, done = new(Plant), threading.Event()
    plant.own_ambient_c = 25.0
    chamber = ServedChamber(read_chamber_profile(profile_path(profile, tmp_path)), plant, rate_k_min=60)
    server = chamber_server(chamber, 0)

    def poll():
        while not done.wait(0.001):
            server.poll()
        server.close()

    def air_a_second_later_c():
        [chamber.tick() for _ in range(100)]
        return driver.air_c()

    threading.Thread(target=poll).start()
    try:
        driver = connect("chamber", server, profile=profile)
        driver.set(-10.5)
        assert (driver.set_point_c(), air_a_second_later_c()) == pytest.approx((-10.5, 25))
        driver.start()
        assert air_a_second_later_c() == pytest.approx(24)
        driver.stop()
        assert (air_a_second_later_c(), plant.own_ambient_c) == pytest.approx((24, 24))
    finally:
        done.set()


def test_bench_check_identifies_each_instrument_and_drives_nothing(cellrig, tmp_path, devices):
    chamber = devices(F4T(network_unit=30, extra={100: 231}))
    meter = devices(Multimeter(replies={"MEAS:VOLT?": "3.312 V", "DIN?": "1"}))
    tables = {
        "chamber": {"profile": "watlow-f4t", "resource": chamber.resource},
        "thermometer": {"resource": chamber.resource, "register": 100, "scale": 0.1},
        "voltmeter": {"resource": meter.resource, "query": "MEAS:VOLT?"},
        "stop_input": {"resource": meter.resource, "query": "DIN?", "ok_value": 0},
    }
    outcome = cellrig("bench", "check", write_bench(tmp_path / "bench.toml", **tables))
    for said in (
        "works in °F",
        "air is at 22.0 °C",
        "23.1 °C",
        "Acme,DMM 7",
        "3.312 V",
        "PROBLEM: It reads 1, not 0",
    ):
        assert said in outcome.out
    assert (outcome.status, chamber.heard, {line[-1] for line in meter.heard}) == (3, [], {"?"})
