"""Putting a world together: which pace, and what is on its bus."""

from collections.abc import Callable

from emulator.bus.frames import Frame
from emulator.bus.links import VirtualBus
from emulator.formats.run_folder import RunWriter
from emulator.formats.scenario import Scenario
from emulator.world.fast_forward import FastForward
from emulator.world.surroundings import add_surroundings
from emulator.world.world import World

TRUCK_CHANNEL, BMU_CHANNEL = "can0", "can1"


def build_world(scenario: Scenario, writer: RunWriter, frames: bool) -> World:
    world = World(scenario, writer)
    if frames:
        _frame(world)
    else:
        world.pace = FastForward(world.env, world.rig, world.recorder.rows)
    add_surroundings(world)
    return world


def _frame(world: World) -> None:
    from emulator.world.framed import Framed
    from emulator.world.nodes import BmuNode

    bus, rig = VirtualBus(), world.rig
    world.pace = pace = Framed(
        world.env, rig, world.recorder.rows, bus.connect(), BmuNode(rig.bmu, rig.plant, bus.connect())
    )
    pace.truck.taps.append(frame_logger(world, TRUCK_CHANNEL))
    bus.taps.append(frame_logger(world, BMU_CHANNEL))


def frame_logger(world: World, channel: str) -> Callable[[Frame], None]:
    """The log begins at time zero, so that its times are those of the signals."""

    def log_frame(frame: Frame) -> None:
        if world.started.triggered:
            world.recorder.writer.add_frame(world.now_s, channel, frame)

    return log_frame
