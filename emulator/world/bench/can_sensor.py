"""A real battery sensor on a CAN bus, in the place of the scenario's monitor."""

import math
import time
from contextlib import ExitStack

from emulator.bus.can_link import CanLink
from emulator.bus.frames import Frame
from emulator.estimators.method import Estimator
from emulator.formats.bench import Bench
from emulator.formats.sensor_map import SensorMap
from emulator.world.bench.buses import open_bus
from emulator.world.bench.world import BenchWorld
from vehicle_models.records import new

_OUTPUTS = {
    "sensor_soc_ah": "soc_ah",
    "sensor_soc_pct": "soc_pct",
    "sensor_soh_pct": "soh_pct",
    "sensor_sof": "sof",
    "sensor_cranking_v": "cranking_voltage_v",
}
_SHOW_EVERY_S = 0.05
_STALE_AFTER_S = 60.0


def add_can_sensor(world: BenchWorld, bench: Bench, links: dict[str, CanLink], resources: ExitStack) -> None:
    """It may share the BMU's bus or the truck's. Its own is not silent, as a lone sender needs acknowledging."""
    if bench.sensor is None or bench.sensor_map is None:
        return
    buses = {"bmu": bench.bmu, "truck": bench.truck}
    shared = [
        links[role] for role, bus in buses.items() if bus and role in links and bench.sensor.is_same_bus(bus)
    ]
    link = shared[0] if shared else open_bus(bench.sensor, resources)
    _listen(world, link, bench.sensor_map, bool(shared))


def _listen(world: BenchWorld, link: CanLink, sensor_map: SensorMap, shared: bool) -> None:
    """`shared` says that someone else empties the link's queue."""
    monitor = world.rig.monitor
    monitor.present, monitor.estimator = True, new(Estimator)
    estimator, heard, due_s = monitor.estimator, dict[str, tuple[float, float]](), 0.0
    estimator.capacity_ah = world.scenario.cell.capacity_ah
    world.description["monitor"] = f"live on {link.name}"

    def hear(clock_s: float, frame: Frame) -> None:
        heard.update({name: (clock_s, value) for name, value in sensor_map.decode(frame).items()})

    def show() -> None:
        nonlocal due_s
        if (now_s := time.monotonic()) >= due_s:
            due_s = now_s + _SHOW_EVERY_S
            if not shared:
                link.receive()
            for name, output in _OUTPUTS.items():
                heard_s, value = heard.get(name, (-math.inf, math.nan))
                setattr(estimator, output, value if now_s - heard_s < _STALE_AFTER_S else math.nan)

    show()
    link.taps.append(hear)
    world.pace.chores.append(show)
