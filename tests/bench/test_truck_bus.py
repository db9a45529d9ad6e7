"""A live truck that comes and goes, and our own truck as a rest bus."""

import time
from pathlib import Path

import cantools
import numpy as np
import pytest

import emulator
from emulator.bus.frames import EXTENDED, Frame
from emulator.world.stepping.truck_source import truck_source
from tests.benches import MockBmu, write_bench
from tests.clock import ClockedHub

pytestmark = pytest.mark.slow

ROUTE = str(Path(__file__).parents[1] / "bench_files" / "short-route.csv")
TRUCK_DBC = cantools.database.load_file(Path(__file__).parents[2] / "dbc" / "truck.dbc")


class PassingTruck:
    """Drives off for `trip_s` whenever it is told to."""

    def __init__(self, trip_s, route=ROUTE):
        self._frames = next(truck_source(emulator.load_scenario({"truck": {"route": route}})).frames())
        self._trip_s, self._began_s, self._played_us = trip_s, -1e9, 0

    def drive_off(self):
        self._began_s, self._played_us = time.perf_counter(), 2_000_000

    @property
    def driving(self):
        return time.perf_counter() < self._began_s + self._trip_s

    def hear(self, frame):
        raise AssertionError("a frame was sent on the truck's bus")

    def tick(self, hub):
        times_us = self._frames["time_us"]
        for _, can_id, data, length in self._frames[
            (self._played_us <= times_us) & (times_us < self._played_us + 10_000)
        ].tolist():
            if self.driving:
                hub.put(can_id ^ EXTENDED, Frame(can_id, data, length).payload(), self)
        self._played_us += 10_000


def test_a_field_test_sleeps_wakes_and_keeps_its_schedule(run_on, hub):
    """The BMU has power only with the ignition. A calibration falls due while both are off."""
    truck, starts = PassingTruck(trip_s=1.5), []

    class OnIgnition(MockBmu):
        def tick(self, bus):
            first = not starts and hub.seen
            second = len(starts) == 1 and time.perf_counter() > starts[0] + 4.5
            if first or second:
                starts.append(time.perf_counter())
                truck.drive_off()
            self.silent = not truck.driving
            super().tick(bus)

    truck_bus = ClockedHub(hub.clock)
    truck_bus.devices = [truck]
    schedule = {"first_h": 3.5 / 3600}
    result = run_on(
        ["drive for 5.5 s"], OnIgnition(), truck_bus=truck_bus.join("slcan"), capacity_test=schedule
    )

    signals, steps = result.signals(), [e["message"] for e in result.events() if e["kind"] == "step"]
    assert (result.status, truck_bus.opened_with["listen_only"]) == ("passed", True)
    assert steps[:4] == [
        "drive for 5.5 s",
        "drive: the truck is here",
        "park: the truck is away",
        "scheduled capacity test",
    ]
    assert np.nanmax(signals["speed_kmh"]) > 1
    assert signals["current_a"][signals["mode"] == "drive"].max() > 1
    assert signals["current_a"][signals["mode"] == "capacity test"].min() < -1
    assert np.isnan(signals["voltage_v"][signals["mode"] == "park"]).any()
    sent_s = [command["time_s"] for command in hub.decoded("BmuCommand")]
    assert np.diff(sent_s).max() > 0.5


def test_a_bmu_that_falls_silent_while_the_truck_drives_on_is_a_fault(run_on, hub):
    truck = PassingTruck(trip_s=600, route="city")

    class Failing(MockBmu):
        def hear(self, frame):
            truck.driving or truck.drive_off()
            super().hear(frame)

    truck_bus = ClockedHub(hub.clock)
    truck_bus.devices = [truck]
    result = run_on(
        ["drive"],
        Failing(lambda bmu: setattr(bmu, "silent", True)),
        truck_bus=truck_bus.join("slcan"),
    )
    assert result.summary["cause_code"] == "feedback-lost"
    assert result.summary["simulated_s"] == pytest.approx(30 + 2, abs=2)


def test_cranking_does_not_end_a_field_test(run_on, hub):
    truck = PassingTruck(trip_s=600)

    class Cranked(MockBmu):
        def hear(self, frame):
            truck.driving or truck.drive_off()
            super().hear(frame)
            if self.fault_number and not self.on:
                self.fault_number, self.passed_as = 0, 0.0

    truck_bus = ClockedHub(hub.clock)
    truck_bus.devices = [truck]
    bmu = Cranked(lambda bmu: setattr(bmu, "fault_number", 2))
    result = run_on(["drive for 2 s"], bmu, truck_bus=truck_bus.join("slcan"))
    assert result.status == "passed"
    assert any("supply" in event["message"] for event in result.events())
    assert bmu.passed_as != 0


def test_the_truck_model_goes_out_as_a_rest_bus(hub, tmp_path):
    scenario = emulator.load_scenario({"steps": ["drive for 2 s"], "truck": {"route": ROUTE}})
    bench = write_bench(tmp_path / "bench.toml", truck=hub.join() | {"kind": "send"})
    real = emulator.run(scenario, tmp_path / "real", bench=bench, report=False)
    virtual = emulator.run(scenario, tmp_path / "virtual", report=False)

    assert real.summary["throughput_ah"] == pytest.approx(virtual.summary["throughput_ah"], rel=1e-9)
    speed = TRUCK_DBC.get_message_by_name("CCVS1")
    speeds_kmh = [speed.decode(f.data)["VehicleSpeed"] for f in hub.seen if f.can_id == speed.frame_id]
    assert len(speeds_kmh) == 20
    assert 0 < speeds_kmh[-1] <= virtual.signals()["speed_kmh"].max() + 0.01
    assert hub.decoded("BmuCommand") == []
