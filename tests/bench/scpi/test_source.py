"""The bundled profiles against mocks with the real instruments' traps, without a run around them."""

import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from emulator.bench.scpi.device import Refusal
from emulator.bench.scpi.driver import Driver, Settings
from emulator.bench.scpi.shaping import Demand
from emulator.bench.scpi.source import Source
from emulator.scenario.instrument_profile import read_instrument
from tests.benches import posix_only, wait_for
from tests.instruments import Cell, Ea, Itech, Keithley, Load, Supply

pytestmark = pytest.mark.realtime

LIMITS = {"min_voltage_v": 2.0, "max_voltage_v": 3.6}
VALUES = LIMITS | {"under_voltage_v": 1.9, "over_voltage_v": 3.7, "power_w": 600, "watchdog_s": 60}


@pytest.fixture
def source_for(kept):
    def make(*mocks, prepared=True, timeout_s=1.5):
        profiles = [read_instrument(kept(mock).profile, Path(), mock.resource) for mock in mocks]
        quick = [replace(one, line=replace(one.line, gap_s=0, timeout_s=timeout_s)) for one in profiles]
        source = kept(Source(quick, 0.01))
        if prepared:
            source.look()
            source.prepare(VALUES, after_loss=False)
        return source

    return make


def pair(**load):
    return Supply(cell := Cell()), Load(cell, **load)


def codes(source):
    return [warning.code for device in source.devices for warning in device.warnings]


@pytest.mark.parametrize(
    "make",
    [
        lambda: [Ea()],
        lambda: [Itech()],
        pytest.param(lambda: [Itech().on_a_serial_port()], marks=posix_only),
        lambda: [Keithley()],
        pair,
    ],
)
def test_each_bundled_profile_drives_both_ways_and_stops(source_for, make):
    source = source_for(*(mocks := make()))
    cell = mocks[0].cell
    for current_a in (0.8, -0.5, 0.25):
        source.drive(current_a, LIMITS)
        assert source.current_a() == pytest.approx(current_a) == -cell.charge_a
        assert source.voltage_v() == pytest.approx(3.302 - 0.003 * current_a, abs=0.001)
        source.check_changes()
        source.check_all()
    source.stop(anew=False)
    assert (source.is_off(), source.current_a(), cell.charge_a, cell.both_on) == (True, 0, 0, False)
    assert set(codes(source)) == ({"instrument-setting"} if len(mocks) > 1 else set())


@pytest.mark.parametrize("kind", [Ea, Itech, Keithley])
@pytest.mark.parametrize("way", [1, -1])
def test_the_instrument_itself_holds_both_voltage_limits(source_for, kind, way):
    source = source_for(kind(Cell(ohm=1.0)))
    source.drive(way * 1.0, {"min_voltage_v": 3.1, "max_voltage_v": 3.5})
    assert source.voltage_v() == pytest.approx(3.3 - 0.2 * way, abs=0.001)


@pytest.mark.parametrize(("kind", "key"), [(Ea, "SYST:COMM:MON:TIM"), (Itech, "OUTP:PROT:WDOG:DEL")])
def test_the_watchdog_and_the_trips_are_armed(source_for, kind, key):
    source = source_for(mock := kind())
    source.drive(40.0, LIMITS)
    assert (source.current_a(), mock.settings[key], mock.settings["VOLT:PROT"]) == (40, 60, 3.7)
    mock.heard_s -= 61
    wait_for(lambda: mock.cell.charge_a == 0, 20)
    with pytest.raises(Refusal, match="has its output off"):
        source.check_all()


def test_a_load_that_is_slow_to_open_is_waited_for_and_one_that_stays_on_keeps_the_supply_off(source_for):
    supply, load = pair()
    source = source_for(supply, load)
    load.opens_after_s = 0.1
    for current_a in (1.0, -1.0, 1.0):
        source.drive(current_a, LIMITS)
    load.opens_after_s, load._off_at_s = 1000, None
    with pytest.raises(Refusal, match="stays on"):
        source.drive(-1.0, LIMITS)
    assert (supply.on, supply.cell.both_on) == (False, False)


def test_a_supply_is_switched_off_though_its_load_is_gone(source_for):
    supply, load = pair()
    source = source_for(supply, load)
    source.drive(-1.0, LIMITS)
    source.active = None  # as for a guardian, which does not know which one is on
    source.devices.reverse()
    load.hang_up()
    with pytest.raises(Exception, match="cannot be reached"):
        source.stop(anew=True)
    wait_for(lambda: not supply.on, 20)


@pytest.mark.parametrize("refuses", [False, True])
def test_a_rating_is_found_with_the_output_off(source_for, refuses):
    source = source_for(mock := Ea(rating_a=30, refuses_beyond_rating=refuses))
    source.try_rating(1, 120.0)
    assert 29 < source.ratings_a[1] <= 30
    assert ("OUTP ON" in mock.heard, mock.settings["SINK:CURR"], mock.errors) == (False, 0, [])


def test_a_voltage_limit_that_is_silently_clamped_is_refused(source_for):
    class Clamping(Itech):
        def set(self, header, value):
            return super().set(header, "5" if header == "VOLT:PROT" else value)

    with pytest.raises(Refusal, match=r"does not take VOLT:PROT 3\.7: it reads back 5"):
        source_for(Clamping())


@pytest.mark.parametrize("aloud", [False, True])
def test_an_instrument_without_read_backs_works_and_is_warned_of(source_for, aloud):
    mock = Ea(reads_back=False, complains_aloud=aloud)
    source = source_for(mock, timeout_s=1.5 if aloud else 0.1)
    source.drive(2.0, LIMITS)
    source.check_changes()
    source.check_all()
    assert (source.current_a(), codes(source)) == (2, ["not-read-back"])


@pytest.mark.parametrize("after_loss", [False, True])
def test_a_trip_is_cleared_only_after_a_lost_link(source_for, after_loss):
    source = source_for(mock := Itech())
    source.prepare(VALUES, after_loss)
    assert ("OUTP:PROT:CLE" in mock.heard, mock.errors) == (after_loss, [])


def test_a_load_with_no_query_for_its_input_and_a_late_meter_is_not_taken_to_stay_on(source_for):
    supply, load = pair(reads_back=False, complains_aloud=True)
    source = source_for(supply, load)
    source.drive(1.0, LIMITS)
    stale = ["1.0"] * 3
    load.spoil = lambda line, reply: stale.pop() if stale and line == "MEAS:CURR?" else reply
    source.drive(-1.0, LIMITS)
    assert (source.current_a(), stale, supply.cell.both_on) == (-1, [], False)


def test_a_source_meter_that_reads_nothing_when_off_and_cannot_be_asked_shows_a_lost_off(source_for):
    mock = Keithley(reads_back=False, complains_aloud=True)
    mock.spoil = lambda line, reply: "ERROR" if line == ":READ?" and not mock.on else reply
    source = source_for(mock)
    source.drive(1.0, LIMITS)
    assert source.current_a() == 1
    mock.hears = lambda line: "?" in line or "SENS" in line
    source.stop(anew=False)
    assert source.current_a() == 1


def test_one_garbled_voltage_does_not_lower_the_instruments_trip(source_for):
    spoilt = {"MEAS:VOLT?": ".302"}
    source_for(mock := Itech(spoil=lambda line, reply: spoilt.pop(line, reply)))
    assert (spoilt, mock.settings["VOLT:UND:PROT"]) == ({}, 1.9)


def test_a_stranger_is_named_and_its_errors_are_read(source_for):
    source = source_for(mock := Itech(identity="ACME,PSU 1,0,0"))
    assert codes(source) == ["other-instrument"]
    mock.errors.append('-300,"Fan stopped"')
    with pytest.raises(Refusal, match="Fan stopped"):
        source.check_all()
    mock.status = 1024
    with pytest.raises(Refusal, match="reversed polarity"):
        source.check_all()


@pytest.mark.parametrize("serial", [False, pytest.param(True, marks=posix_only)])
def test_a_late_or_garbled_answer_is_never_taken_for_another(source_for, serial):
    mock = Itech()
    source = source_for(mock.on_a_serial_port() if serial else mock, timeout_s=0.4)
    source.drive(7.0, LIMITS)
    source.current_a()
    turns = count()

    def spoil(line, reply):
        turn = next(turns)
        time.sleep(0.45 * (turn == 0))
        return "3.\xfe#" if turn in (4, 9) else reply

    mock.spoil = spoil
    for _ in range(6):
        assert (source.voltage_v(), source.current_a()) == pytest.approx((3.281, 7.0), abs=0.002)
    assert source.devices[0].session.openings == 1


@pytest.fixture
def driving(source_for, kept):
    def start(mock):
        driver = kept(Driver(source_for(mock, prepared=False), Settings(0.01, period_s=0.02, values=VALUES)))
        driver.connect()
        wait_for(lambda: driver.readings, 20)
        driver.enable()
        wait_for(lambda: command(driver, 7.0) or mock.cell.charge_a == -7, 20)
        return driver

    return start


def command(driver, current_a):
    driver.command(Demand(bool(current_a), current_a, 2.0, 3.6), False)


def test_a_reply_too_many_or_a_lost_digit_reaches_no_reading(driving):
    driver, turns = driving(mock := Itech()), count()
    spoilt = {3: lambda reply: f"{reply}\n{reply}", 8: lambda reply: reply[2:]}
    spoilt[9] = lambda reply: reply.replace(".", "")  # the reading that is taken to check the one before
    mock.spoil = lambda line, reply: spoilt.get(next(turns), str)(reply) if "MEAS:VOLT" in line else reply
    wait_for(lambda: command(driver, 7.0) or len(driver.readings) > 20, 20)
    assert all(3.27 < one.voltage_v < 3.31 and one.current_a in (0, 7) for one in list(driver.readings))


def test_a_garbled_number_is_no_current_at_the_start_and_no_voltage_after_off(source_for, kept):
    mock, spoilt = Itech(), {"MEAS:CURR?": "5.532"}
    mock.spoil = lambda line, reply: spoilt.pop(line, reply)
    driver = kept(Driver(source_for(mock, prepared=False), Settings(0.01, period_s=0.02, values=VALUES)))
    driver.connect()
    wait_for(lambda: driver.readings, 20)
    driver.switch_off()
    wait_for(lambda: not driver.busy, 20)
    spoilt["MEAS:VOLT?"], seen = "330200", len(driver.readings)
    wait_for(lambda: len(driver.readings) > seen + 2, 20)
    assert {(round(one.voltage_v, 1), one.current_a) for one in list(driver.readings)} == {(3.3, 0)}


def test_off_overtakes_a_cycle_that_has_begun(driving):
    driver = driving(mock := Itech())
    marks = []

    def spoil(line, reply):
        if line == "MEAS:VOLT?" and not marks:
            marks.append(len(mock.heard))
            command(driver, 0.0)
        return reply

    mock.spoil = spoil
    wait_for(lambda: not mock.on, 20)
    assert mock.heard[marks[0]] == "OUTP OFF"


def test_its_thread_does_not_feed_the_watchdog_for_a_run_that_hangs(driving, monkeypatch):
    monkeypatch.setattr("emulator.bench.scpi.driver._LEAVE_S", 0.7)
    driver = driving(mock := Itech())
    driver.alive_s = time.perf_counter() + 1000  # it only catches up
    wait_for(lambda: not mock.on, 20)
    time.sleep(0.4)
    assert driver.problem is None
    driver.alive_s = 0.0
    wait_for(lambda: driver.problem and not mock._clients, 20)
    assert (driver.problem.cause_code, mock.on) == ("hung", False)


def test_the_watchdog_stays_armed_while_off_is_not_confirmed(driving):
    driver = driving(mock := Itech())
    mock.hears = lambda line: line != "OUTP OFF"
    for order in (driver.switch_off, driver.let_go):
        order()
        wait_for(lambda: not driver.busy, 20)
        driver.readings.clear()
    time.sleep(0.1)
    assert (list(driver.readings), mock.settings["OUTP:PROT:WDOG:STAT"]) == ([], "ON")
    mock.hears = lambda line: True
    wait_for(lambda: mock.settings["OUTP:PROT:WDOG:STAT"] == "OFF", 20)
    assert not mock.on
