import json

import numpy as np
import pytest

from emulator.analysis.cranking.methods import CrankMethod
from tests.batteries import STARTER, Battery
from vehicle_models.electrical.cranking import crank
from vehicle_models.electrical.engine import engine_preset

pytestmark = pytest.mark.slow


def made(rest_v=12.6, loss_v=0.6, ohm=0.008, peak_a=300, rate_hz=100, temperature_c=20, base_a=0):
    """Two seconds of rest, a rippling crank of two seconds on an exact line, and two of rest."""
    time_s = np.arange(6 * rate_hz) / rate_hz
    cranking = (time_s >= 2) & (time_s < 4)
    current_a = base_a + cranking * peak_a * (0.75 + 0.25 * np.cos(2 * np.pi * 3 * time_s))
    voltage_v = np.where(cranking, rest_v - loss_v - ohm * current_a, rest_v)
    return np.c_[time_s, current_a, voltage_v, np.full(len(time_s), float(temperature_c))]


@pytest.fixture
def run(cellrig, tmp_path):
    def call(records, *flags, apart_s=6):
        rows = np.vstack([record + np.array([apart_s * at, 0, 0, 0]) for at, record in enumerate(records)])
        header = "time_s,current_a,voltage_v,temperature_c"
        np.savetxt(tmp_path / "log.csv", rows, "%.5f", ",", header=header, comments="")
        return cellrig("crank", "log.csv", *flags)

    return call


@pytest.fixture
def result(run):
    def call(records, *flags, **more):
        outcome = run(records, "--json", *flags, **more)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return call


def test_the_thesis_load_test(cellrig, data):
    arguments = ("crank", data / "cranking" / "load-test-100ah.csv", "--ocv-v", 12.55, "--json")
    found = json.loads(cellrig(*arguments).out)
    assert round(found["voltage_loss_v"], 3) == 0.727
    assert (round(found["soh_pct"], 1), found["verdict"]) == (77.3, "replace")
    assert found["soc_pct"] == pytest.approx(87.9, abs=0.5)
    as_printed = json.loads(cellrig(*arguments, "--new-loss-v", 1, "--limit-loss-v", 2).out)
    assert (as_printed["soh_pct"], as_printed["verdict"]) == (100, "good")


# Barasa (2017), Tables 5.5 and 5.8: voltage loss and the SOH printed; then by the thresholds that it states.
@pytest.mark.parametrize(
    ("loss_v", "printed_pct", "stated_pct"),
    [
        (0.08, 100, 100),
        (0.53, 100, 97),
        (0.95, 100, 55),
        (1.05, 95.4, 45),
        (1.16, 83.67, 34),
        (1.18, 82.46, 32),
        (1.19, 81.43, 31),
        (1.37, 63.39, 13),
        (2.74, 0, 0),
    ],
)
def test_the_soh_rows_under_both_pairs(loss_v, printed_pct, stated_pct):
    assert CrankMethod(new_loss_v=1, limit_loss_v=2).soh_pct(loss_v) == pytest.approx(printed_pct, abs=0.5)
    assert CrankMethod().soh_pct(loss_v) == pytest.approx(stated_pct)


def test_the_verdicts_and_the_rest_voltage_table():
    method = CrankMethod()
    assert [method.verdict(soh, 71) for soh in (85, 84.9, 80, 79.9)] == ["good", "fair", "fair", "replace"]
    assert method.verdict(100, 70.9) == "recharge"
    table = {12.70: 100, 12.58: 90, 12.46: 80, 12.36: 70, 12.20: 50, 12.04: 30, 11.96: 15, 11.92: 5}
    assert [method.soc_at_rest_pct(rest_v) for rest_v in table] == pytest.approx(list(table.values()))


@pytest.mark.parametrize("blocks", [1, 2])
@pytest.mark.parametrize(("rate_hz", "base_a"), [(10, 0), (1000, 0), (100, 45)])
def test_recovers_an_exact_line(result, blocks, rate_hz, base_a):
    found = result([made(12.6 * blocks, 0.6 * blocks, rate_hz=rate_hz, base_a=base_a)])
    assert [
        found[name] for name in ("voltage_loss_v", "resistance_ohm", "soh_pct", "start_s")
    ] == pytest.approx([0.6 * blocks, 0.008, 90, 2], rel=1e-3)


def test_load_line_and_starts_left(result):
    record = made(peak_a=200)
    record[200:400, 1:3] = 200, 10.2
    found = result([record], "--full-a-per-v", 200, "--temperature-c", 5, "--capacity-ah", 90)
    assert found["load_line_a_per_v"] == pytest.approx(100)
    assert found["load_line_soc_pct"] == pytest.approx(50 / 0.8)
    assert found["starts_left"] == int(90 * (0.625 - 0.2 - 25 / 225) / (200 * 1.99 / 3600))
    # A steady load has no line to regress.
    assert (found["verdict"], found["soh_pct"]) == ("inconclusive", None)
    assert found["resistance_ohm"] == pytest.approx(2.4 / 200)


def test_simulated_starts_of_a_24_v_pack(result):
    records, socs_pct = [], [100, 80, 60, 40, 20]
    for soc_pct in socs_pct:
        battery = Battery(soc_pct=soc_pct)
        start = crank(engine_preset("engine-2"), battery.cell, battery.state, 25)
        records.append(np.c_[start.time_s, start.current_a, start.voltage_v, np.full(len(start.time_s), 25)])
    cranks = result(records, "--cell", STARTER, apart_s=3600)["cranks"]
    assert [each["verdict"] for each in cranks] == ["good", "good", "recharge", "recharge", "recharge"]
    assert [each["soc_pct"] for each in cranks] == pytest.approx(socs_pct, abs=0.1)
    assert [each["load_line_soc_pct"] for each in cranks] == pytest.approx(socs_pct, abs=15)
    assert np.all(np.diff([each["starts_left"] for each in cranks]) < 0)


@pytest.mark.parametrize("base_a", [0, 40])
def test_a_trend_through_noise_spikes_and_small_loads(run, result, base_a):
    records = [made(loss_v=0.5 + 0.005 * number, base_a=base_a) for number in range(21)]
    for number, record in enumerate(records):
        record[:, 1:3] += np.random.default_rng(number).normal(0, [0.5, 0.003], (600, 2))
    records[3][500, 1] = 5000
    records[5][480:520, 1] += 25
    found = result(records)
    assert len(found["cranks"]) == 21
    assert found["trend"]["voltage_loss_v_per_crank"] == pytest.approx(0.005, rel=0.05)
    assert found["trend"]["cranks_until_replace"] == pytest.approx(20, abs=2)
    assert "due for replacement" in run(records).out


@pytest.mark.parametrize("base_a", [0, 10, 25, 60])
def test_a_noisy_sensor_does_not_join_cranks(result, base_a):
    record = made(25.2, 1.2, 0.006, 600, rate_hz=1000, base_a=base_a)
    noise = np.random.default_rng(1).normal(0, [0, 4, 0.03, 0], (12, *record.shape))
    cranks = result(list(record + noise))["cranks"]
    assert [each["voltage_loss_v"] for each in cranks] == pytest.approx([1.2] * 12, abs=0.04)


def test_a_log_of_cranks_alone_needs_the_resting_voltage(run, result):
    records = [made()[200:400]] * 2
    assert "--ocv-v" in run(records, apart_s=100).err
    cranks = result(records, "--ocv-v", 12.6, apart_s=100)["cranks"]
    assert [each["voltage_loss_v"] for each in cranks] == pytest.approx([0.6, 0.6], abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "reading_c"), [(slice(None), -127), (slice(250, 260), -127), (slice(250, 260), 85)]
)
def test_a_false_temperature_is_a_fault_and_changes_nothing_else(result, rows, reading_c):
    record = made()
    record[rows, 3] = reading_c
    found = result([record])
    assert [fault["kind"] for fault in found["faults"]] == ["temperature sensor"]
    assert found["temperature_c"] in (None, 20)
    assert (found["verdict"], round(found["soh_pct"]), round(found["soc_pct"])) == ("good", 90, 92)


def test_a_true_zero_degrees_is_no_fault(result):
    assert result([made(temperature_c=0)])["faults"] == []


def altered(column, value, rows=slice(200, 400)):
    record = made()
    record[rows, column] = value
    return record


@pytest.mark.parametrize(
    ("record", "kind"),
    [
        (made(ohm=0.25, peak_a=40), "connection"),
        (made(ohm=2.0, peak_a=5), "connection"),
        (made(25.2, ohm=0.5, peak_a=40), "connection"),
        (altered(2, 0, slice(300, 303)), "connection"),
        (altered(slice(1, 3), 0), "connection"),
        (altered(2, 0, slice(None)), "connection"),
        (altered(2, 12.6), "voltage sensor"),
        (made(loss_v=2) * [1, 0, 1, 1], "current sensor"),
    ],
)
def test_faults_are_not_blamed_on_the_battery(result, record, kind):
    found = result([record], "--ocv-v", max(record[0, 2], 12.6))
    assert [fault["kind"] for fault in found["faults"]] == [kind]
    assert "fault" in found["verdict"]
    assert found["soh_pct"] is found["soc_pct"] is None


def test_a_resistance_that_goes_away_was_a_terminal_but_one_that_comes_is_the_battery(result):
    poor, sound = made(loss_v=1.4, ohm=0.04, peak_a=120), made()
    assert [each["verdict"] for each in result([poor, sound])["cranks"]] == ["connection fault", "good"]
    assert [each["verdict"] for each in result([sound, poor])["cranks"]] == ["good", "replace"]


def test_a_flat_battery_is_not_a_fault(result):
    found = result([made(11.6, 2, 0.12, 50)])
    assert (found["verdict"], found["faults"]) == ("recharge", [])


@pytest.mark.parametrize(
    ("record", "flags", "cause"),
    [
        (made(peak_a=0, loss_v=0), [], "there is no crank"),
        (made()[:1], [], "there is no crank"),
        (made() * [1, -1, 1, 1], [], "sign=charge-positive"),
        (made(25.2), ["--ocv-v", 12.6], "does not suit"),
        (made(), ["--ocv-v", 25.2], "does not suit"),
        (made(), ["--cell", STARTER], "does not suit"),
        (made(), ["--cell", "lfp-ahr32113"], "for lead-acid"),
        (made(), ["--new-loss-v", 2], "must be below"),
        (made(), ["--ocv-v", "nan"], "--ocv-v"),
    ],
)
def test_bad_input(run, record, flags, cause):
    status, _, error = run([record], *flags)
    assert status == 2
    assert cause in error


def test_a_temperature_that_is_assumed_is_said(cellrig, run, tmp_path):
    np.savetxt(
        tmp_path / "bare.csv", made()[:, :3], "%.5f", ",", header="time_s,current_a,voltage_v", comments=""
    )
    assert "\nWarning [temperature-assumed]: " in cellrig("crank", "bare.csv").out
    assert (
        json.loads(cellrig("crank", "bare.csv", "--json").out)["warnings"][0]["code"] == "temperature-assumed"
    )
    assert "Warning" not in cellrig("crank", "bare.csv", "--temperature-c", 20).out + run([made()]).out
    assert "for 1 of 2 cranks" in run([made(), made(temperature_c=-127)]).out


def test_the_cold_condemns_no_battery(result):
    cooling = [made(loss_v=0.5 + 0.02 * step, temperature_c=8 - 5 * step) for step in range(5)]
    assert result(cooling)["trend"]["cranks_until_replace"] is None
    verdicts = [result([made(loss_v=1, temperature_c=at_c)])["verdict"] for at_c in (20, -15)]
    assert verdicts == ["replace", "inconclusive"]


@pytest.mark.parametrize(
    ("columns", "soc_pct", "engine_c", "started"),
    [
        (4, 100, -20, True),
        (4, 30, -20, False),
        (4, 100, -40, False),
        (3, 100, -20, None),
        (3, 30, -20, False),
    ],
)
def test_a_failed_start_is_named(cellrig, tmp_path, columns, soc_pct, engine_c, started):
    battery = Battery(soc_pct=soc_pct, temperature_c=-20)
    start = crank(engine_preset("engine-1"), battery.cell, battery.state, engine_c)
    assert start.started == (started is not False)
    rows = np.c_[start.time_s, start.current_a, start.voltage_v, start.engine_speed_rpm][:, :columns]
    header = ",".join(["time_s", "current_a", "voltage_v", "engine_speed_rpm"][:columns])
    np.savetxt(tmp_path / "start.csv", rows, "%.4f", ",", header=header, comments="")
    found = json.loads(cellrig("crank", "start.csv", "--capacity-ah", 225, "--json").out)
    assert (found["started"], found["starts_left"] is None) == (started, started is False)
    assert ("failed start" in cellrig("crank", "start.csv").out) == (started is False)


def test_the_next_start_does_not_count_for_one_that_failed(cellrig, tmp_path):
    first, second = made(), made() + np.array([4, 0, 0, 0])
    rows = np.vstack([first[:500], second[100:]])
    speed_rpm = np.where(rows[:, 0] > 6.5, 700, np.where(rows[:, 1] > 0, 120, 0))
    header = "Time [s],Current [A],Voltage [V],Temperature [°C],Engine speed [rpm]"
    np.savetxt(
        tmp_path / "two.csv",
        np.c_[rows, speed_rpm],
        "%.4f",
        ",",
        header=header,
        comments="",
        encoding="utf-8",
    )
    cranks = json.loads(cellrig("crank", "two.csv", "--json").out)["cranks"]
    assert [each["started"] for each in cranks] == [False, True]
