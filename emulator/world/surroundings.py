"""The processes that run beside a scenario's steps, on any bench."""

from emulator.world.world import World


def add_surroundings(world: World) -> None:
    world.rig.plant.ambient_c = world.scenario.ambient_c
