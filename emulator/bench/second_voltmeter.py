"""A battery sensor's voltage as a second opinion, which finds the slow drift that the tester's own cannot."""

import math

from emulator.bus.frames import Frame
from emulator.files.sensor_map import SensorMap
from emulator.world.stops import RunStopped
from emulator.world.world import World

_SAME_WITHIN, _TOLERANCES, _BEYOND_S = 0.05, 2, 2.0


class SecondVoltmeter:
    """A tap for the sensor's bus. It stops a current that takes the cell, by the sensor, beyond a voltage limit."""

    def __init__(self, world: World, sensor_map: SensorMap) -> None:
        self._world, self._map = world, sensor_map
        self._trusted: bool | None = None
        self._beyond_since_s = math.inf

    def __call__(self, clock_s: float, frame: Frame) -> None:
        world, voltage_v = self._world, self._map.decode(frame).get("voltage_v", math.nan)
        if math.isnan(voltage_v) or not (world.started.triggered and world.ecu.ready):
            return
        ecu = world.ecu
        own_v, asked_a = ecu.feedback.status.voltage_v, ecu.controller.command.current_a
        both = f"The sensor measures {voltage_v:.3f} V and the tester {own_v:.3f} V"
        if self._trusted is None:
            self._trusted = bool(abs(voltage_v - own_v) <= _SAME_WITHIN * own_v)
            if not self._trusted:
                world.warn(
                    "voltmeters-differ", f"{both}. Check both with a meter, and the unit in the sensor's map."
                )
        slack_v = _TOLERANCES * ecu.safety.voltage_tolerance_v
        over = asked_a < 0 and voltage_v > ecu.envelope.max_voltage_v + slack_v
        under = asked_a > 0 and voltage_v < ecu.envelope.min_voltage_v - slack_v
        self._beyond_since_s = (
            min(self._beyond_since_s, clock_s) if self._trusted and (over or under) else math.inf
        )
        if clock_s - self._beyond_since_s >= _BEYOND_S:
            said = f"{both}, so the cell may be beyond its limit. Check both with a meter."
            world.stop = world.stop or RunStopped("over-voltage" if over else "under-voltage", said)
