"""The signals that skip the frames, against those that the receiver makes of the sender's."""

import numpy as np
import pytest

from emulator import load_scenario
from emulator.bus.j1939 import modelled_lap
from emulator.bus.j1939.modelled_lap import ModelledLap
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import TruckSender
from emulator.world.stepping.truck_source import truck_source
from tests.truck_logs import TRUCK
from vehicle_models.presets import preset_files
from vehicle_models.truck.drive import Drive
from vehicle_models.truck.route import Route

pytestmark = pytest.mark.slow

# Down this, on ice, the truck passes the 250 km/h that the receiver believes.
CLIFF = Route.by_distance("cliff", [0, 100, 1500, 6000], [80, 80, 80, 0], [0, -60, 10, 0])
TRACE = Route.by_time("trace", [0, 20, 60, 80, 150, 170, 250, 280], [0, 40, 45, 0, 0, 60, 70, 30], 1)


def whole(chunks):
    chunks = list(chunks)
    return np.concatenate([chunk.view("u1") for chunk in chunks]).view(chunks[0].dtype)


def assert_same_bits(ours, theirs):
    for name in ours.dtype.names:
        bits = f"u{ours.dtype[name].itemsize}"
        assert np.array_equal(ours[name].view(bits), theirs[name].view(bits)), name


def by_frames(truck, route, battery_v):
    frames = map(TruckSender(20.0, battery_v, route).frames, Drive(truck, route))
    return whole(TruckReceiver(truck).replay(frames))


@pytest.mark.parametrize("route", preset_files("routes"))
@pytest.mark.parametrize("preset", preset_files("trucks"))
def test_every_preset_on_every_route_gives_the_receivers_signals_and_notes(preset, route):
    source = truck_source(load_scenario({"truck": {"preset": preset, "route": route}}))
    receiver = source.new_receiver()
    assert_same_bits(whole(source.signals()), whole(receiver.replay(source.frames())))
    assert receiver.notes() == source.figures()["notes"] == []


def test_what_the_receiver_does_not_believe_is_missing_here_too():
    truck = TRUCK.model_copy(update={"brakes": TRUCK.brakes.model_copy(update={"tyre_friction": 0.1})})
    signals = whole(ModelledLap(truck, CLIFF, 120.0).signals())
    assert (
        signals["abs_active"].any() and not signals["usable"].all() and np.isnan(signals["battery_v"]).all()
    )
    assert_same_bits(signals, by_frames(truck, CLIFF, 120.0))


@pytest.mark.parametrize("kept_ticks", [0, 15_000, 100_000])
def test_each_lap_is_the_same_however_much_is_kept_or_was_tried(monkeypatch, kept_ticks):
    monkeypatch.setattr(modelled_lap, "MOST_KEPT_TICKS", kept_ticks)
    lap, expected = ModelledLap(TRUCK, TRACE, 28.0), by_frames(TRUCK, TRACE, 28.0)
    trial = lap.try_out()
    assert next(trial)["distance_m"][-1] < next(trial)["distance_m"][-1]
    next(lap.signals())
    for _ in range(2):
        assert_same_bits(whole(lap.signals()), expected)
