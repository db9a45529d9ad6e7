"""Readings from other instruments, which find what the tester's own cannot, such as a slow drift."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from emulator.bench.lab.comparison import Comparison, Lasting
from emulator.bench.lab.feed import Feed, Reading
from emulator.bus.frames import Frame
from emulator.ecu.feedback import has_answered
from emulator.files.sensor_map import SensorMap
from emulator.scenario.lab import Meter, StopInput, Thermometer, Voltmeter
from emulator.world.simulation import Simulation
from emulator.world.stops import RunStopped

_SAME_WITHIN, _TOLERANCES, _LASTING_S = 0.05, 2, 2.0
# A meter may filter, or give the reading that it made before it was asked. Our BMU reads its thermistors every 10 s.
_VOLTAGE_LAG_S, _TEMPERATURE_LAG_S = 1.5, 12.0
_LEAST_TESTER_LAG_S, _TESTER_LAG_PERIODS = 0.3, 3
_WORKING_OVER_K, _IDLE_OVER_K = 1.0, 5.0


class SecondVoltmeter:
    """Stops a current that takes the cell, by another instrument, beyond a voltage limit."""

    def __init__(self, run: Simulation, name: str) -> None:
        self.stop: RunStopped | None = None
        self._ecu, self._name, self._lasts = run.ecu, name, Lasting(_LASTING_S)

    def both(self, voltage_v: float, own_v: float) -> str:
        return f"The {self._name} measures {voltage_v:.3f} V and the tester {own_v:.3f} V"

    def hear(self, clock_s: float, voltage_v: float) -> None:
        ecu = self._ecu
        asked_a, slack_v = ecu.controller.command.current_a, _TOLERANCES * ecu.safety.voltage_tolerance_v
        over = asked_a < 0 and voltage_v > ecu.envelope.max_voltage_v + slack_v
        under = asked_a > 0 and voltage_v < ecu.envelope.min_voltage_v - slack_v
        if self._lasts(bool(over or under), clock_s):
            both = self.both(voltage_v, ecu.feedback.status.voltage_v)
            said = f"{both}, so the cell may be beyond its limit. Check both with a meter."
            self.stop = self.stop or RunStopped("over-voltage" if over else "under-voltage", said)


class SensorVoltage:
    """A tap for a battery sensor's bus. The sensor is what is tested, so one that differs is only not believed."""

    def __init__(self, run: Simulation, sensor_map: SensorMap) -> None:
        self._run, self._map, self._voltmeter = run, sensor_map, SecondVoltmeter(run, "sensor")
        self._trusted: bool | None = None
        run.failures.append(lambda: self._voltmeter.stop)

    def __call__(self, clock_s: float, frame: Frame) -> None:
        run, voltage_v = self._run, self._map.decode(frame).get("voltage_v", math.nan)
        if math.isnan(voltage_v) or not (run.started.triggered and run.ecu.ready):
            return
        if self._trusted is None:
            own_v = run.ecu.feedback.status.voltage_v
            self._trusted = bool(abs(voltage_v - own_v) <= _SAME_WITHIN * own_v)
            if not self._trusted:
                both = self._voltmeter.both(voltage_v, own_v)
                run.warn(
                    "voltmeters-differ", f"{both}. Check both with a meter, and the unit in the sensor's map."
                )
        if self._trusted:
            self._voltmeter.hear(clock_s, voltage_v)


class Opinion(ABC):
    """One meter of the bench file. No current flows before it is found sound, or after it has fallen silent."""

    def __init__(self, run: Simulation, name: str, given: Meter, ask: Callable[[], float]) -> None:
        self.feed = Feed(name, "meter-silent", given, ask)
        self.is_sound = False
        self._run = run
        self._stop: RunStopped | None = None

    def forget(self) -> None:
        self.is_sound = False

    def failure(self) -> RunStopped | None:
        return self._stop or self.feed.silence()

    def look(self, now_s: float) -> None:
        stop = self._judge(now_s, self.feed.take(now_s))
        self._stop = self._stop or stop

    @abstractmethod
    def _judge(self, now_s: float, readings: list[Reading[float]]) -> RunStopped | None: ...


class ComparedOpinion(Opinion):
    """A meter of something that the tester measures too."""

    _comparison: Comparison

    def forget(self) -> None:
        self.is_sound = self._comparison.agrees = False

    def _compare(self, now_s: float, own: float, readings: list[Reading[float]]) -> None:
        run, comparison = self._run, self._comparison
        comparison.after_s = max(_LEAST_TESTER_LAG_S, _TESTER_LAG_PERIODS * run.tester.feedback_period_s)
        if run.ecu.ready and run.rig.plant.awake and has_answered(run.ecu.feedback):
            comparison.note(now_s, float(own))
        for reading in readings:
            comparison.hear(reading)
        comparison.look(now_s)
        self.is_sound |= comparison.agrees


class VoltmeterOpinion(ComparedOpinion):
    def __init__(self, run: Simulation, given: Voltmeter, ask: Callable[[], float]) -> None:
        super().__init__(run, "voltmeter", given, ask)
        tolerance_v = given.tolerance_v or _TOLERANCES * float(run.ecu.safety.voltage_tolerance_v)
        self._comparison = Comparison(tolerance_v, _VOLTAGE_LAG_S, _LEAST_TESTER_LAG_S, _LASTING_S)
        self._limits = SecondVoltmeter(run, "voltmeter")

    def _judge(self, now_s: float, readings: list[Reading[float]]) -> RunStopped | None:
        self._compare(now_s, self._run.ecu.feedback.status.voltage_v, readings)
        for reading in readings:
            self._limits.hear(reading.answered_s, reading.value)
        if apart := self._comparison.apart:
            said = f"{self._limits.both(*apart)}. Check both, and that each is on the cell's own terminals."
            return RunStopped("meters-disagree", said)
        return self._limits.stop


class ThermometerOpinion(ComparedOpinion):
    def __init__(self, run: Simulation, given: Thermometer, ask: Callable[[], float]) -> None:
        super().__init__(run, "thermometer", given, ask)
        self._comparison = Comparison(given.tolerance_c, _TEMPERATURE_LAG_S, _LEAST_TESTER_LAG_S, _LASTING_S)
        self._is_hot = Lasting(0.0)

    def _judge(self, now_s: float, readings: list[Reading[float]]) -> RunStopped | None:
        """It watches a sleeping bench too."""
        ecu = self._run.ecu
        self._compare(now_s, ecu.feedback.conditions.cell_temperature_c, readings)
        for temperature_c, _, answered_s in readings:
            limit_c, is_idle = float(ecu.envelope.max_temperature_c), ecu.controller.command.current_a == 0
            if self._is_hot(
                temperature_c > limit_c + (_IDLE_OVER_K if is_idle else _WORKING_OVER_K), answered_s
            ):
                said = f"The thermometer measures {temperature_c:.1f} °C, over the cell's {limit_c:g} °C."
                return RunStopped("temperature", f"{said} Look at the cell from a safe place.")
        if apart := self._comparison.apart:
            said = "The thermometer measures {:.1f} °C and the tester {:.1f} °C.".format(*apart)
            return RunStopped(
                "meters-disagree", f"{said} Check the unit, and that both sensors are on the cell."
            )
        return None


class StopInputOpinion(Opinion):
    def __init__(self, run: Simulation, given: StopInput, ask: Callable[[], float]) -> None:
        super().__init__(run, "stop input", given, ask)
        self._given = given

    def _judge(self, now_s: float, readings: list[Reading[float]]) -> RunStopped | None:
        for reading in readings:
            if not self._given.is_ok(reading.value):
                said = f"The stop input reads {reading.value:g}, not {self._given.ok_value:g}."
                return RunStopped("stop-input", f"{said} Find what has set it off.")
        self.is_sound |= bool(readings) and self._stop is None
        return None
