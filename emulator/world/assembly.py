"""Putting a world together that runs in virtual time: which pace, and what is on its bus."""

from collections.abc import Callable
from contextlib import ExitStack

from emulator.bus.frames import Frame
from emulator.bus.links import Link, VirtualBus
from emulator.formats.bench import Bench
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.world.bmu_traffic import traffic_tap
from emulator.world.fast_forward import FastForward
from emulator.world.faults import Injector
from emulator.world.framed import Framed
from emulator.world.nodes import BmuNode, Node
from emulator.world.world import World

TRUCK_CHANNEL, BMU_CHANNEL = "can0", "can1"


def build_world(
    scenario: Scenario, bench: Bench, writer: RunWriter, frames: bool, resources: ExitStack
) -> World:
    """What must be closed when the run has ended goes into `resources`."""
    world = World(scenario, writer)
    faults = Injector(world, bench)
    if frames or faults.need_frames or bench.bmu.kind != "virtual":
        _frame(world, bench, faults, resources)
    else:
        world.pace = FastForward(world.env, world.rig, world.recorder.rows)
    return world


def _frame(world: World, bench: Bench, faults: Injector, resources: ExitStack) -> None:
    bus = VirtualBus()
    ecu_link, bmu = bus.connect(), simulated_bmu(world, bench, bus.connect(), resources)
    world.pace = pace = Framed(world.env, world.rig, world.recorder.rows, faults.on_link(ecu_link), bmu)
    pace.truck.tamper = faults.on_truck
    pace.truck.taps.append(frame_logger(world, TRUCK_CHANNEL))
    bus.taps += [frame_logger(world, BMU_CHANNEL), traffic_tap(world)]


def simulated_bmu(world: World, bench: Bench, link: Link, resources: ExitStack) -> Node:
    if bench.library is not None:
        from emulator.world.firmware.node import firmware_node

        return firmware_node(world, bench.library, link, resources)
    return BmuNode(world.rig.bmu, world.rig.plant, link)


def frame_logger(world: World, channel: str) -> Callable[[Frame], None]:
    """The log begins at time zero, so that its times are those of the signals."""

    def log_frame(frame: Frame) -> None:
        if world.started.triggered:
            world.recorder.writer.add_frame(world.now_s, channel, frame)

    return log_frame
