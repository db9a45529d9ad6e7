"""Putting a world together: its tester, its truck, its pace and its checkpoints."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, cast

from emulator.bench.can_tester import CanTester
from emulator.bench.device_tester import Translated
from emulator.bench.live_truck import LiveTruck
from emulator.bench.prepared_truck import PreparedTruck
from emulator.bench.scpi.tester import ScpiTester
from emulator.bench.wiring import Wiring, open_other_buses
from emulator.bus.buses import Buses
from emulator.bus.frames import TRUCK_BUS
from emulator.firmware.tester import FirmwareTester
from emulator.procedures.programme import longest_drive_s
from emulator.results.frame_log import cut_log_at
from emulator.results.run_folder import BMU_CHANNEL, FRAMES, RunWriter
from emulator.scenario.bench import Bench, read_bench
from emulator.scenario.scenario import Scenario
from emulator.world.bmu_traffic import BmuTraffic
from emulator.world.checkpoint.state import Checkpoints
from emulator.world.rig import Rig, build_rig
from emulator.world.stepping.closed_loop import LoopTruck
from emulator.world.stepping.pace import Framed
from emulator.world.stepping.real_time import RealTime
from emulator.world.stepping.truck_source import TruckSource, truck_source
from emulator.world.surroundings import add_surroundings
from emulator.world.tester import Setup, Tester, VirtualTester
from emulator.world.world import World

TESTERS: dict[str, type[Tester]] = {
    one.kind: one for one in (VirtualTester, CanTester, FirmwareTester, ScpiTester)
}
VIRTUAL_BENCH = Bench(VirtualTester)


def load_bench(file: str | Path) -> Bench:
    """Read and validate a bench file, with the files that it names. No hardware is opened.

    Args:
        file: Its path. The paths in it start from its folder.

    Raises:
        InputError: For a file that cannot be used.
    """
    return read_bench(file, TESTERS)


def build_world(
    scenario: Scenario,
    bench: Bench,
    open_writer: Callable[[], RunWriter],
    resources: ExitStack,
    frames: bool,
    checkpoint: dict[str, Any] | None,
) -> World:
    """Build a world that is ready to simulate. The folder is written only once all else could be opened."""
    abilities, buses = bench.tester.abilities, Buses(resources)
    rig = build_rig(scenario, simulated=not abilities.real_cell)
    truck = _truck(scenario, bench, rig, resources)
    tester = _tester_class(bench)(Setup(bench, scenario, rig, buses, resources))
    open_other_buses(bench, buses)
    world = World(scenario, rig, tester, resources.enter_context(closing(open_writer())), truck)
    parts = world.env, rig, world.recorder.rows, tester, world.faults.on_frames
    if bench.real_time:
        world.pace = pace = RealTime(*parts)
        log_frame = Wiring(world, pace, bench, buses, resources).logger(BMU_CHANNEL)
        # Frames that pass a real bus are logged there.
        taps = tester.translation.wire.taps if isinstance(tester, Translated) else pace.taps
        taps += [] if "bmu" in buses.links else [log_frame]
        world.preparations.insert(0, partial(pace.truck.warm_up, truck))
    elif frames or world.faults.on_frames or not abilities.runs_in_tick:
        world.pace = framed = Framed(*parts)
        if frames:
            _log_frames(world, framed, checkpoint)
    if isinstance(world.pace, Framed):
        _watch_frames(world, world.pace)
    checkpoints = Checkpoints(world)
    if checkpoint is not None:
        checkpoints.restore_checkpoint(checkpoint)
    if scenario.settings.days and not bench.real_time:
        checkpoints.checkpoint_daily()
    add_surroundings(world)
    tester.attach(world)
    for warning in tester.warnings:
        world.warn(*warning)
    return world


def _tester_class(bench: Bench) -> type[Tester]:
    kind = cast(type[Tester], bench.tester)
    if bench.profile and not kind.abilities.real_cell:
        return type(kind.__name__, (Translated, kind), {})
    return kind


def _truck(scenario: Scenario, bench: Bench, rig: Rig, resources: ExitStack) -> TruckSource:
    if (
        scenario.settings.hybrid.loop == "closed"
        and scenario.route
        and longest_drive_s(scenario.settings.steps)
    ):
        return LoopTruck(scenario, scenario.route, rig)
    if bench.listens:
        return LiveTruck(scenario)
    if bench.real_time:
        return PreparedTruck(scenario, resources.enter_context(tempfile.TemporaryFile()))
    return truck_source(scenario)


def _watch_frames(world: World, pace: Framed) -> None:
    pace.journal.taps.append(world.recorder.writer.frame_spooler())
    world.recorder.before_saving.append(pace.journal.flush)
    if isinstance(world.tester, Translated):
        world.tester.take_journal(pace)
    elif world.rig.simulated:
        traffic = BmuTraffic()
        pace.as_sent.replace([*pace.as_sent.stages, traffic])
        world.sections.append(traffic.figures)


def _log_frames(world: World, pace: Framed, checkpoint: dict[str, Any] | None) -> None:
    writer = world.recorder.writer
    if checkpoint is not None:  # what followed it will happen again
        cut_log_at(writer.folder / FRAMES, checkpoint["time_s"])
    pace.truck.watching.append(pace.journal.stage(TRUCK_BUS))
    pace.journal.taps.append(writer.add_frames)
