"""What a run in real time has besides its tester: the truck's bus, a sensor's, and the watch over them."""

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from emulator.bench.can_sensor import listen_to_sensor
from emulator.bench.lab.second_opinion import SensorVoltage
from emulator.bench.lab.wiring import wire_lab
from emulator.bench.live_truck import FollowTruck, LiveTruck, LiveTruckNode
from emulator.bench.warm_up import warm_up
from emulator.bus.buses import Buses
from emulator.bus.frames import Frame
from emulator.procedures.programme import only_rests
from emulator.procedures.repeat import written_out
from emulator.procedures.steps import Drive
from emulator.results.run_folder import BMU_CHANNEL, GUARDIAN, STATE, TRUCK_CHANNEL
from emulator.scenario.bench import Bench
from emulator.world.guardian import Guardian
from emulator.world.guardian_process import Job
from emulator.world.pauses import Pauses
from emulator.world.stepping.metronome import punctual_interpreter
from emulator.world.stepping.real_time import RealTime
from emulator.world.stops import RunStopped
from emulator.world.switching import listen_first
from emulator.world.world import World
from vehicle_models.units import TICK_S

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink

_TOLD_STALL_TICKS = 10


def open_other_buses(bench: Bench, buses: Buses) -> dict[str, "CanLink"]:
    """Open the truck's and the sensor's, by role. A sensor's is not silent: a lone sender needs acknowledging."""
    purpose = "" if bench.listens else "truck"
    links = {"truck": buses.open("truck", bench.truck, purpose, bench.listens)} if bench.truck else {}
    return links | ({"sensor": buses.open("sensor", bench.sensor, "")} if bench.sensor else {})


class Wiring:
    def __init__(
        self, world: World, pace: RealTime, bench: Bench, buses: Buses, resources: ExitStack
    ) -> None:
        self._world, self._pace, self._links = world, pace, buses.links
        self._zero_s = math.inf
        """What `time.perf_counter` reads at the run's time zero."""
        pace.links = buses.links
        others = open_other_buses(bench, buses)
        self._add_truck(others.get("truck"))
        if bench.sensor_map is not None:
            pace.chores.append(
                listen_to_sensor(world, others["sensor"], bench.sensor_map, "sensor" in self._links)
            )
            if "voltage_v" in bench.sensor_map.names:
                others["sensor"].taps.append(SensorVoltage(world, bench.sensor_map))
        for role, link in self._links.items():
            if role != "sensor":
                link.taps.append(partial(self._log_frame, BMU_CHANNEL if role == "bmu" else TRUCK_CHANNEL))
        if world.tester.abilities.real_cell:
            self._guard_output(resources)
        if bench.lab.has_instruments:
            wire_lab(world, pace, bench.lab, resources)
        if (pause := bench.lab.tables.pause) and pause.times:
            world.pauses = Pauses(world, world, pause)
            world.pauses.probes = not only_rests(world.steps, world.schedule)
            world.pauses.follows_truck = self._follows_truck
        world.failures.append(self._dead_link)
        pace.chores += [self._watch_links, world.poll]
        world.preparations.append(partial(self._prepare, resources))
        world.started.callbacks.append(self._start)
        world.sections.append(self._timing)

    def logger(self, channel: str) -> Callable[[Frame], None]:
        """Give a tap for frames that are on no real bus."""
        return lambda frame: self._log_frame(channel, time.perf_counter(), frame)

    def _log_frame(self, channel: str, clock_s: float, frame: Frame) -> None:
        if clock_s >= self._zero_s:
            self._world.recorder.writer.add_frame(clock_s - self._zero_s, channel, frame)

    def _guard_output(self, resources: ExitStack) -> None:
        world, tester, folder = self._world, self._world.tester, self._world.recorder.writer.folder
        world.sections.append(lambda: {"off_confirmed": tester.output.confirmed})
        tester.output.ignition_is_off = lambda: not world.truck.present
        if switch := tester.spare_switch():
            zero_a, files = (
                float(world.ecu.safety.current_floor_a),
                (folder.resolve() / GUARDIAN, folder.resolve() / STATE),
            )
            job = Job(switch, zero_a, tester.feedback_period_s, tester.off_wait_s, os.getpid(), *files)
            tester.output.guardian = resources.enter_context(closing(Guardian(job)))

    def _add_truck(self, link: "CanLink | None") -> None:
        world, pace = self._world, self._pace
        if link is None:
            pace.truck.taps.append(self.logger(TRUCK_CHANNEL))
        elif isinstance(world.truck, LiveTruck):
            pace.truck = LiveTruckNode(world.truck, link, pace)
            world.steps = [FollowTruck(s.duration_s) if type(s) is Drive else s for s in world.steps]
            world.description["route"] = f"live on {link.name}"
            world.tester.warnings += filter(None, [link.adapter.silence_warning()])
        else:
            due: list[Frame] = []
            pace.truck.taps.append(due.append)
            pace.chores.append(partial(self._send_rest_bus, link, due))

    def _send_rest_bus(self, link: "CanLink", due: list[Frame]) -> None:
        for frame in due if self._pace.metronome.on_time else ():
            link.send(frame)
        due.clear()
        if "truck" in self._links:
            link.receive()

    def _prepare(self, resources: ExitStack) -> None:
        warm_up(self._world)
        self._world.recorder.writer.streams.go_to_background()
        resources.enter_context(punctual_interpreter())
        if guardian := self._world.tester.output.guardian:
            guardian.wait_until_ready()
        if self._world.tester.abilities.real_cell:
            listen_first(self._world)
        for link in self._links.values():
            link.receive()
            link.traffic.restart()

    def _start(self, _: object) -> None:
        self._zero_s = self._pace.metronome.due_s + TICK_S - self._world.start_tick * TICK_S

    def _follows_truck(self) -> bool:
        steps = written_out(self._world.steps)[self._world.position.step :]
        return bool(steps) and isinstance(steps[0], FollowTruck)

    def _dead_link(self) -> RunStopped | None:
        dead = (link for role, link in self._links.items() if link.dead and role != "sensor")
        return next((RunStopped(link.cause_code, link.death) for link in dead), None)

    def _watch_links(self) -> None:
        world, metronome = self._world, self._pace.metronome
        for link in self._links.values() if world.patient else ():
            if link.dead:
                link.revive()
        if guardian := world.tester.output.guardian:
            world.stop = world.stop or guardian.failure()
        if metronome.on_time and (ticks := metronome.stall_ticks) >= _TOLD_STALL_TICKS:
            world.log("stall", f"This computer stalled, and sent nothing for {ticks * TICK_S:.2f} s.")

    def _timing(self) -> dict[str, Any]:
        buses = {role: {"name": link.name, **link.traffic.figures()} for role, link in self._links.items()}
        return {"timing": self._pace.figures() | {"buses": buses}}
