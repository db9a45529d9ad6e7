import cantools
import numpy as np
import pytest

from emulator.bundled import bundled_folder
from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.j1939.sender import TruckSender
from tests.truck_logs import assert_same_rows, j1939, joined, town_drive
from vehicle_models.records import new_rows
from vehicle_models.truck.drive import TruckSample

PERIODS_MS = {
    0x0CF00400: 10, 0x0CF00300: 50, 0x18FEF100: 100, 0x0CF00203: 10, 0x18F00503: 100,
    0x18F0010B: 100, 0x18F00010: 100, 0x18FEF500: 1000, 0x18FEF700: 1000,
}  # fmt: skip


def payloads(frames):
    return {can_id & ~EXTENDED: Frame(can_id, data).payload().hex() for _, can_id, data, _ in frames.tolist()}


def test_every_message_starts_at_zero_and_keeps_its_period():
    samples, frames = town_drive()
    assert set(frames["can_id"]) == {can_id | EXTENDED for can_id in PERIODS_MS}
    assert (np.diff(frames["time_us"]) >= 0).all()
    for can_id, period_ms in PERIODS_MS.items():
        times_us = frames["time_us"][frames["can_id"] == can_id | EXTENDED]
        assert times_us.tolist() == list(range(0, len(samples) * 10_000, period_ms * 1000))


def test_plain_cantools_decodes_the_drive():
    database = cantools.database.load_file(bundled_folder("dbc") / "truck.dbc")
    fields = {
        "EngineSpeed": "engine_speed_rpm", "EngineTorque": "engine_torque_pct", "VehicleSpeed": "speed_kmh",
        "DriverTorque": "driver_torque_pct", "Accelerator": "accelerator_pct", "EngineLoad": "load_pct",
        "InputSpeed": "input_speed_rpm", "OutputSpeed": "output_speed_rpm", "ClutchSlip": "clutch_slip_pct",
        "Shifting": "shifting", "DrivelineEngaged": "engaged", "CurrentGear": "gear",
        "GearRatio": "gear_ratio", "SelectedGear": "selected_gear", "BrakePedal": "brake_pct",
        "RetarderSelection": "retarder_pct",
    }  # fmt: skip
    samples, frames = town_drive()
    compared = set()
    for time_us, can_id, data, _ in frames[::7].tolist():
        message = database.get_message_by_frame_id(can_id & ~EXTENDED)
        values = message.decode(Frame(can_id, data).payload())
        for name in values.keys() & fields.keys():
            half_step = message.get_signal_by_name(name).scale * 0.5001
            assert values[name] == pytest.approx(
                float(samples[time_us // 10_000][fields[name]]), abs=half_step
            )
            compared.add(name)
    assert compared == fields.keys()


def test_payloads_follow_j1939_with_unused_bits_as_ones():
    sample = new_rows(TruckSample, 1)
    sample["speed_kmh"], sample["brake_pct"], sample["retarder_pct"], sample["abs_active"] = (
        87.5,
        20,
        40,
        True,
    )
    sender = TruckSender(ambient_c=25.0, battery_v=24.0)
    sender.battery_a = 30.0
    sent = payloads(sender.frames(sample))
    assert sent[0x18F0010B] == j1939("EBC1", abs=1, switch=1, pedal=20).payload().hex()
    assert sent[0x18FEF100] == "f38057dcffffffff"
    assert sent[0x18F00010] == "ff55ffffff5564ff"
    assert sent[0x18FEF500] == "ffffff4025ffffff"
    assert sent[0x18FEF700] == "5fffffffe001ffff"


def test_a_value_out_of_range_stops_short_of_the_error_codes():
    sender = TruckSender(20.0)
    assert payloads(sender.frames(new_rows(TruckSample, 100)))[0x18FEF700].startswith("ff")
    sender.battery_a = -400.0
    assert payloads(sender.frames(new_rows(TruckSample, 100)))[0x18FEF700].startswith("fa")


def test_chunks_of_any_length_give_the_same_frames():
    samples, frames = town_drive()
    sender = TruckSender(20.0)
    assert_same_rows(joined(map(sender.frames, np.split(samples, [1, 1, 8, 107, 5003]))), frames)
