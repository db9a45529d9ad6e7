"""A real battery sensor on a CAN bus, in the place of the scenario's monitor."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from emulator.bus.frames import Frame
from emulator.estimators.method import Estimator
from emulator.files.sensor_map import SensorMap
from emulator.world.world import World
from vehicle_models.records import new

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink

_OUTPUTS = {
    "sensor_soc_ah": "soc_ah",
    "sensor_soc_pct": "soc_pct",
    "sensor_soh_pct": "soh_pct",
    "sensor_sof": "sof",
    "sensor_cranking_v": "cranking_voltage_v",
}
_SHOW_EVERY_S = 0.05
_STALE_AFTER_S = 60.0


def listen_to_sensor(
    world: World, link: "CanLink", sensor_map: SensorMap, own_bus: bool
) -> Callable[[], None]:
    """Give the chore that shows the sensor's latest values as the monitor's."""
    monitor = world.rig.monitor
    monitor.present, monitor.estimator = True, new(Estimator)
    estimator, heard, due_s = monitor.estimator, dict[str, tuple[float, float]](), 0.0
    estimator.capacity_ah = world.scenario.cell.capacity_ah
    world.description["monitor"] = f"live on {link.name}"

    def hear(clock_s: float, frame: Frame) -> None:
        heard.update({name: (clock_s, value) for name, value in sensor_map.decode(frame).items()})

    def show() -> None:
        nonlocal due_s
        if (now_s := time.perf_counter()) >= due_s:
            due_s = now_s + _SHOW_EVERY_S
            if own_bus:
                link.receive()
            for name, output in _OUTPUTS.items():
                heard_s, value = heard.get(name, (-math.inf, math.nan))
                setattr(estimator, output, value if now_s - heard_s < _STALE_AFTER_S else math.nan)

    show()
    link.taps.append(hear)
    return show
