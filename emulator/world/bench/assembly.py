"""Putting a world together that runs in real time."""

import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack

from emulator.bus.bmu_messages import BmuStatus, MessageCodec
from emulator.bus.can_link import CanLink
from emulator.bus.device import DeviceProfile
from emulator.bus.device_feedback import AssumedTemperature
from emulator.bus.device_link import DeviceLink
from emulator.bus.frames import Frame
from emulator.bus.links import Link, VirtualBus
from emulator.formats.bench import Bench
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.procedures.steps import Drive
from emulator.world.assembly import BMU_CHANNEL, TRUCK_CHANNEL, simulated_bmu
from emulator.world.bench.can_sensor import add_can_sensor
from emulator.world.bench.live_truck import FollowTruck, LiveTruck, LiveTruckNode
from emulator.world.bench.metronome import Metronome, PacedLink
from emulator.world.bench.prepared_truck import PreparedTruck
from emulator.world.bench.real_time import RealTime
from emulator.world.bench.world import BenchWorld
from emulator.world.faults import Injector

_MISSED_PERIODS = 5
_SOFT_START_PERIODS = 75


def build_bench_world(
    scenario: Scenario, bench: Bench, links: dict[str, CanLink], writer: RunWriter, resources: ExitStack
) -> BenchWorld:
    if bench.truck is not None and bench.truck.kind == "listen":
        world = BenchWorld(scenario, writer, LiveTruck(scenario))
    else:
        store = resources.enter_context(tempfile.TemporaryFile(dir=writer.folder))  # noqa: SIM115
        world = BenchWorld(scenario, writer, PreparedTruck(scenario, store))
    shared = "bmu" in links and links.get("truck") is links["bmu"]
    world.links = {"bmu": links["bmu"]} if shared else links
    if "bmu" in links:
        _add_real_bmu(world, bench, links["bmu"])
    else:
        _add_simulated_bmu(world, bench, resources)
    _add_truck(world, links.get("truck"))
    faults, ecu_node = Injector(world, bench), world.pace.ecu_node
    ecu_node.link, world.pace.truck.tamper = faults.on_link(ecu_node.link), faults.on_truck
    for role, link in world.links.items():
        link.taps.append(_frame_logger(world, BMU_CHANNEL if role == "bmu" else TRUCK_CHANNEL))
    add_can_sensor(world, bench, links, resources)
    return world


def _add_real_bmu(world: BenchWorld, bench: Bench, bus: CanLink) -> None:
    metronome, profile, assumed_c = Metronome(), bench.profile, bench.bmu.assumed_temperature_c
    status_id = MessageCodec(BmuStatus).can_id
    cyclic_id = profile.feedback["current_a"].page[0] if profile else status_id
    link: Link = PacedLink(bus, metronome, cyclic_id)
    device = DeviceLink(link, profile) if profile else None
    link = device or link
    if assumed_c is not None:
        link = AssumedTemperature(link, assumed_c)
        world.log("warning", f"The cell's temperature is not measured. It is taken to be {assumed_c:g} °C.")
    world.rig.simulated, world.answer_s = False, bench.bmu.wait_s
    world.pace = pace = RealTime(world.env, world.rig, world.recorder.rows, link, None, metronome)
    pace.device = device
    if profile:
        _allow_for(world, profile)

    def note_arrival(time_s: float, frame: Frame) -> None:
        if frame.can_id == cyclic_id:
            pace.round_trip.heard_s = time_s

    bus.taps.append(note_arrival)


def _allow_for(world: BenchWorld, profile: DeviceProfile) -> None:
    settings, silence_s = world.ecu.safety.settings, _MISSED_PERIODS * profile.feedback_period_s
    settings.feedback_timeout_s = max(settings.feedback_timeout_s, silence_s)
    settings.follow_s = max(settings.follow_s, 2 * silence_s)
    if not profile.limits_voltage:
        settings.follow_s = max(settings.follow_s, _SOFT_START_PERIODS * profile.feedback_period_s)
        world.log("warning", "This tester is given no voltage limit, so cellrig tapers the current in steps.")


def _add_simulated_bmu(world: BenchWorld, bench: Bench, resources: ExitStack) -> None:
    bus = VirtualBus()
    link, bmu = bus.connect(), simulated_bmu(world, bench, bus.connect(), resources)
    world.pace = RealTime(world.env, world.rig, world.recorder.rows, link, bmu, Metronome())
    log = _frame_logger(world, BMU_CHANNEL)
    bus.taps.append(lambda frame: log(time.monotonic(), frame))


def _add_truck(world: BenchWorld, link: CanLink | None) -> None:
    pace = world.pace
    if link is None:
        log = _frame_logger(world, TRUCK_CHANNEL)
        pace.truck.taps.append(lambda frame: log(time.monotonic(), frame))
    elif isinstance(world.truck, LiveTruck):
        pace.truck = LiveTruckNode(world.truck, link, pace.metronome)
        world.steps = [FollowTruck(s.duration_s) if type(s) is Drive else s for s in world.steps]
        world.description["route"] = f"live on {link.name}"
    else:
        _add_rest_bus(pace, link, shared=link is world.links.get("bmu"))


def _add_rest_bus(pace: RealTime, link: CanLink, shared: bool) -> None:
    due: list[Frame] = []

    def send_due() -> None:
        for frame in due if pace.metronome.on_time else ():
            link.send(frame)
        due.clear()
        if not shared:
            link.receive()

    pace.truck.taps.append(due.append)
    pace.chores.append(send_due)


def _frame_logger(world: BenchWorld, channel: str) -> Callable[[float, Frame], None]:
    add_frame = world.recorder.writer.add_frame

    def log_frame(clock_s: float, frame: Frame) -> None:
        if clock_s >= world.zero_s:
            add_frame(clock_s - world.zero_s, channel, frame)

    return log_frame
