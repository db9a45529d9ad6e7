"""A real tester that speaks SCPI: one instrument, or a supply with a load."""

import math
import time
from contextlib import ExitStack, closing
from typing import Any, cast

import numpy as np

from emulator.bench.device_feedback import Speaker
from emulator.bench.scpi.driver import Driver, Settings
from emulator.bench.scpi.reader import Reading
from emulator.bench.scpi.session import InstrumentError
from emulator.bench.scpi.shaping import Demand
from emulator.bench.scpi.source import Source, locked_source
from emulator.bench.scpi.stillness import Stillness
from emulator.bench.scpi.switch import InstrumentSwitch
from emulator.bus import bmu_messages as bmu
from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuStatus, MessageCodec
from emulator.bus.frames import Frame
from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.protection import RESISTANCE_RATIO
from emulator.ecu.request import HYBRID, SET_CURRENT
from emulator.errors import BenchError, RunWarning
from emulator.scenario.bench import Abilities, Bench
from emulator.scenario.instrument import CHARGE, DISCHARGE
from emulator.scenario.instrument_rating import hybrid_peaks_a, rating_warnings
from emulator.scenario.scenario import Scenario
from emulator.world.off import SpareSwitch
from emulator.world.stops import RunStopped
from emulator.world.tester import Setup, Tester
from emulator.world.world import World
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell
from vehicle_models.records import new

WATCHDOG_S = 2.0
# Of the span between the cell's limits: beyond where the ECU stops, so that it is the second line.
_TRIP_SHARE = 0.05
_SETUP_S = 120.0
_SILENT_CYCLES, _FOLLOW_CYCLES = 5, 6
_NEW_STEP_SHARE, _OVER_RATING = 0.1, 1.02
_TAPER_SPARE = 1.5


class ScpiTester(Tester):
    kind = "scpi"
    abilities = Abilities(real_cell=True)
    keys = (
        *("resource", "profile", "load_resource", "load_profile", "baud_rate", "max_current_a"),
        *("commands_per_s", "wait_s", "off_wait_s", "assumed_temperature_c"),
    )
    required_keys = ("resource", "profile")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        bench, self._scenario, self._rig = setup.bench, setup.scenario, setup.rig
        self._instruments, self._assumed_c = bench.instruments, bench.bmu.assumed_temperature_c
        self._safety, self._world = setup.rig.ecu.safety, cast(World, None)
        self._given_s = self._safety.settings.feedback_timeout_s, self._safety.settings.follow_s
        # A watchdog that has not met the device is not relied on alone, so there is always a guardian.
        self.has_timeout, self.answer_s = False, bench.bmu.wait_s + _SETUP_S
        self._source = _open_source(bench, float(self._safety.current_floor_a), setup.resources)
        self._driver = setup.resources.enter_context(closing(Driver(self._source, _settings(setup))))
        self._ratings_a = dict(self._source.ratings_a)
        self._asked, self._status, self._conditions = (
            MessageCodec(BmuCommand),
            Speaker(BmuStatus),
            Speaker(BmuConditions),
        )
        self._reading: Reading | None = None
        self._step_a, self._ticks, self._step_seen_ticks = 0.0, 0, 0
        least_ohm = _resistance_ohm(setup.rig.ecu.protection.cell, setup.scenario) / RESISTANCE_RATIO
        self._stillness, self._is_frozen = Stillness(least_ohm), False
        self._told: set[RunWarning] = set()
        self._warn_of_lacks()

    @classmethod
    def describe(cls, bench: Bench) -> str:
        return " with ".join(map(str, bench.instruments))

    def attach(self, world: Any) -> None:
        self._world = world
        world.sections.append(self._figures)
        world.started.callbacks.append(self._start)

    def connect(self) -> None:
        self._reading = None
        self._driver.connect()

    def enable(self) -> None:
        self._driver.enable()

    def command(self, frames: list[Frame]) -> None:
        for frame in frames:
            if frame.can_id == self._asked.can_id and self._asked.decode(frame):
                asked = cast(BmuCommand, self._asked.record)
                values = float(asked.current_a), float(asked.min_voltage_v), float(asked.max_voltage_v)
                demand = Demand(bool(asked.mode != bmu.MODE_OFF), *values)
                self._driver.command(demand, self._is_new_step(demand.current_a))

    def read(self) -> list[Frame]:
        driver, frames = self._driver, []
        driver.alive_s = time.perf_counter()
        for _ in range(len(driver.readings)):
            self._ticks *= self._reading is not None
            self._reading = driver.readings.popleft()
            self.answered_s = self._reading.time_s
            frames.append(self._as_status(self._reading))
            self._is_frozen = self._stillness.is_frozen(self._reading)
            self._allow_for_pace()
            self._tell_news()
        if (reading := self._reading) is not None:
            if self._assumed_c is not None and self._ticks % bmu.SLOW_PERIOD_TICKS == 0:
                frames.append(self._conditions.say_temperature(self._assumed_c))
            self._ticks += 1
            self._step_seen_ticks = self._step_seen_ticks + 1 if reading.step == driver.step else 0
            if reading.follows:  # the ECU would hold a late reading against its newest command
                self._safety.astray_s = self._safety.reversed_s = 0.0
        return frames

    def switch_off(self, again: bool = False) -> None:
        self._driver.switch_off(again)

    def let_go(self) -> None:
        self._driver.let_go()

    def spare_switch(self) -> SpareSwitch:
        return InstrumentSwitch(self._instruments, float(self._safety.current_floor_a))

    @property
    def busy(self) -> bool:
        return self._driver.busy

    @property
    def seen_s(self) -> float:
        """The ECU's means hold the step before for one more of its cycles."""
        reading = self._reading
        is_seen = reading and reading.step == self._driver.step and self._step_seen_ticks > 2 * CYCLE_TICKS
        return reading.seen_s if reading and is_seen else 0.0

    def failure(self, suspected: bool = False) -> RunStopped | None:
        if problem := self._driver.problem:
            return RunStopped(*problem)
        self._driver.was_lost |= suspected  # so its watchdog may have tripped
        if suspected and (trouble := self._driver.trouble):
            return RunStopped("feedback-lost", f"{trouble} Check its power and its cable.")
        if suspected and not self._driver.readings:
            silent = " or ".join(map(str, self._instruments))
            return RunStopped("feedback-lost", f"{silent} stopped answering. Check it and its cable.")
        if self._is_frozen:
            said = "The voltage has stayed exactly the same through a large change of current."
            return RunStopped("voltage-implausible", f"{said} Check the instrument and its sense leads.")
        return self._over_rating()

    def _over_rating(self) -> RunStopped | None:
        """A drive, a hold and the probe take what there is. A step's current is what its result is about."""
        ecu, reading = self._rig.ecu, self._reading
        asked_a = float(ecu.controller.command.current_a)
        way = DISCHARGE if asked_a > 0 else CHARGE
        if abs(asked_a) <= _OVER_RATING * self._ratings_a[way] or ecu.request.source != SET_CURRENT:
            return None
        if not (reading and self._world.started.triggered):
            return None
        return RunStopped(
            "current-not-following",
            f"{self._source.by_way[way].profile} sets only {self._ratings_a[way]:g} A where {abs(asked_a):g} A is "
            f"asked. Ask for less, and give max_current_a = {self._ratings_a[way]:g} in the bench file's [bmu].",
        )

    def _is_new_step(self, current_a: float) -> bool:
        moved = abs(current_a - self._step_a) > _NEW_STEP_SHARE * abs(self._step_a)
        if moved:
            self._step_a = current_a
        return moved and self._rig.ecu.request.source != HYBRID

    def _as_status(self, reading: Reading) -> Frame:
        state = bmu.STATE_CONSTANT_VOLTAGE if reading.limited else bmu.STATE_CONSTANT_CURRENT
        state = bmu.STATE_FAULT if reading.timed_out else state if reading.on else bmu.STATE_OFF
        fault = bmu.COMMAND_TIMEOUT if reading.timed_out else bmu.NO_FAULT
        return self._status.say(
            state=state, fault=fault, current_a=reading.current_a, voltage_v=reading.voltage_v
        )

    def _allow_for_pace(self) -> None:
        """One reply may be lost, and a change of direction takes several cycles' messages."""
        settings, self.feedback_period_s = self._safety.settings, self._driver.cycle_s
        lost_s = 2 * max(one.line.timeout_s for one in self._instruments)
        settings.feedback_timeout_s = max(self._given_s[0], lost_s + _SILENT_CYCLES * self.feedback_period_s)
        settings.follow_s = max(self._given_s[1], lost_s / 2 + _FOLLOW_CYCLES * self.feedback_period_s)

    def _tell_news(self) -> None:
        news = [
            device.warnings.popleft() for device in self._source.devices for _ in range(len(device.warnings))
        ]
        if self._ratings_a != self._source.ratings_a:
            self._ratings_a, envelope = dict(self._source.ratings_a), self._rig.ecu.envelope
            news += rating_warnings(self._scenario, self._ratings_a)
            for way, table_a in ((DISCHARGE, envelope.discharge_a), (CHARGE, envelope.charge_a)):
                np.minimum(table_a, self._ratings_a[way], out=table_a)
        for warning in news:
            if warning not in self._told:
                self._told.add(warning)
                self._world.warn(*warning)

    def _warn_of_lacks(self) -> None:
        if self._assumed_c is not None:
            self.warn_of_assumed_temperature(self._assumed_c)
        for one in self._instruments:
            if not all(map(one.limits_voltage, one.drive)):
                said = f"{one.name} is given no voltage limit, so cellrig tapers the current in steps."
                self.warnings.append(RunWarning("no-voltage-limit", said))

    def _start(self, _: object) -> None:
        self._driver.restart_figures()

    def _figures(self) -> dict[str, Any]:
        driver, mean = self._driver, self._driver.mean
        figures = {
            "identity": "; ".join(device.session.identity for device in self._source.devices),
            "commands_per_s": driver.cycles / driver.driven_s if driver.cycles else None,
            "driven_s": driver.driven_s,
            "profile_lost_pct": 100 * mean.astray_as / mean.asked_as if mean.asked_as else None,
            "charge_error_pct": 100 * mean.net_astray_as / mean.asked_as if mean.asked_as else None,
        }
        return {"instrument": figures}


def _open_source(bench: Bench, zero_a: float, resources: ExitStack) -> Source:
    """Lock all of a bench's instruments, and only then open them."""
    source = locked_source(bench.instruments, zero_a, bench.rating_a, resources)
    for device in source.devices:
        try:
            device.session.open()
        except InstrumentError as error:
            raise BenchError(
                f"{error} Check its power, its cable and the resource in {bench.file}."
            ) from None
    return source


def _trip_voltages_v(scenario: Scenario) -> tuple[float, float]:
    limits = scenario.limits
    beyond_v = _TRIP_SHARE * (limits.max_voltage_v - limits.min_voltage_v)
    return round(limits.min_voltage_v - beyond_v, 2), round(limits.max_voltage_v + beyond_v, 2)


def _settings(setup: Setup) -> Settings:
    scenario, given, safety = setup.scenario, setup.bench.bmu, setup.rig.ecu.safety
    limits, (under_v, over_v) = scenario.limits, _trip_voltages_v(scenario)
    most_a = {DISCHARGE: limits.max_discharge_a, CHARGE: limits.max_charge_a}
    values = {
        "min_voltage_v": limits.min_voltage_v,
        "max_voltage_v": limits.max_voltage_v,
        "under_voltage_v": under_v,
        "over_voltage_v": over_v,
        "power_w": math.ceil(over_v * max(most_a.values())),
        "watchdog_s": WATCHDOG_S,
    }
    return Settings(
        zero_a=float(safety.current_floor_a),
        tolerance=float(safety.settings.current_tolerance_pct) / 100,
        period_s=1 / given.commands_per_s,
        wait_s=given.wait_s,
        values=values,
        trials_a={way: min(peak_a, most_a[way]) for way, peak_a in hybrid_peaks_a(scenario).items()},
        resistance_ohm=_TAPER_SPARE * _resistance_ohm(setup.rig.ecu.protection.cell, scenario),
    )


def _resistance_ohm(cell: CellParameters, scenario: Scenario) -> float:
    """The model's, half a second into a pulse. `cell` is a record."""
    state, current_a = new(CellState), float(cell.capacity_ah)
    start_cell(cell, state, 50.0, float(scenario.settings.cell.temperature_c))
    rested_v = float(state.condition.voltage_v)
    return max((rested_v - step_cell(cell, state, current_a, 0.5)) / current_a, 1e-5)
