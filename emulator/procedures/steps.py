"""The steps of a scenario. Each prints as the sentence that parses back to it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from emulator.ecu import request as ask
from emulator.ecu.ecu import refresh_limits
from emulator.errors import RunWarning
from emulator.procedures import cycling
from emulator.procedures.calibration import calibrate
from emulator.procedures.capacity_test import capacity_test
from emulator.procedures.plan import Plan
from emulator.procedures.pulse_test import pulse_test
from emulator.procedures.quantities import Current, duration_text
from emulator.procedures.station import Procedure, Station
from vehicle_models.units import S_PER_DAY, TICK_S

_LONGEST_S = 36_500 * S_PER_DAY
_NEAR_PCT, _NOTHING = 5.0, 0.001


class Step(ABC):
    @abstractmethod
    def perform(self, station: Station) -> Procedure: ...

    def check(self, plan: Plan) -> None:  # noqa: B027
        """Raise ValueError if the cell or the tester cannot do this step."""

    def own_temperature_c(self, plan: Plan) -> float | None:
        """Give the temperature to which it first brings the cell, if it has one."""
        return None


def _check_duration(duration_s: float | None) -> None:
    if duration_s is not None and not TICK_S <= duration_s <= _LONGEST_S:
        raise ValueError("a duration must be from 10 ms to 100 years.")


def _for(duration_s: float | None) -> str:
    return "" if duration_s is None else f" for {duration_text(duration_s)}"


def _ends(duration_s: float | None, until: str | None) -> str:
    joint = "" if duration_s is None else " or"
    return _for(duration_s) + (f"{joint} until {until}" if until else "")


@dataclass(frozen=True)
class Drive(Step):
    """The step `drive`: the cell carries the hybrid's current while the truck drives its route or log.

    Args:
        duration_s: Drive it over and over for so long. Without it, once.

    Raises:
        ValueError: For a duration under 10 ms or over 100 years.
    """

    duration_s: float | None = None

    def __post_init__(self) -> None:
        _check_duration(self.duration_s)

    def __str__(self) -> str:
        return "drive" + _for(self.duration_s)

    def perform(self, station: Station) -> Procedure:
        if station.starter and station.starter.stranded:
            station.warn("drive-left-out", "A drive was left out, because the engine had not started.")
            return
        end_s = station.driven_s + (self.duration_s or math.inf)
        while True:
            station.start_lap(end_s - station.driven_s)
            yield from follow_truck(station)
            if self.duration_s is None or station.driven_s > end_s - TICK_S / 2:
                return
            yield from station.schedule.run_due(station)


def follow_truck(station: Station) -> Procedure:
    """Be the hybrid's cell until the truck's lap ends."""
    while station.driving:
        station.set_mode("drive")
        cycling.request(station, ask.HYBRID if station.plan.cycled else ask.OFF)
        refresh_limits(station.ecu)
        yield from station.run(math.inf, to_lap_end=True)
        if station.ecu.bcon.calibration_due:
            yield from calibrate(station, "the voltage limits were hit repeatedly")


@dataclass(frozen=True)
class Rest(Step):
    """The step `rest`: no current, with ECU and BMU awake. Scheduled tests take their time out of it.

    Args:
        duration_s: From 0.01 s to 100 years.

    Raises:
        ValueError: For a duration outside that.
    """

    duration_s: float
    _verb: ClassVar[str] = "rest"

    def __post_init__(self) -> None:
        _check_duration(self.duration_s)

    def __str__(self) -> str:
        return self._verb + _for(self.duration_s)

    def perform(self, station: Station) -> Procedure:
        end_s = station.now_s + self.duration_s
        while station.now_s < end_s - TICK_S / 2:
            yield from self._wait(station, min(end_s, station.schedule.next_s) - station.now_s)
            if station.now_s < end_s - TICK_S / 2:
                yield from station.schedule.run_due(station)

    def _wait(self, station: Station, duration_s: float) -> Procedure:
        station.set_mode("rest")
        yield from cycling.rest(station, duration_s)


@dataclass(frozen=True)
class Park(Rest):
    """The step `park`: no current, with ECU and BMU asleep, so no frames, no heater and no counting.

    Args:
        duration_s: From 0.01 s to 100 years.

    Raises:
        ValueError: For a duration outside that.
    """

    _verb: ClassVar[str] = "park"
    _occupied: ClassVar[bool] = False

    def _wait(self, station: Station, duration_s: float) -> Procedure:
        station.set_mode("park")
        if station.starter:
            station.starter.stand(self._occupied)
        yield from cycling.sleep(station, duration_s)
        if station.starter:
            station.starter.stand(occupied=False)


@dataclass(frozen=True)
class StayInCab(Park):
    """The step `stay in the cab`: parked, with lights, fridge and heater on the pack of [starter].

    Args:
        duration_s: From 0.01 s to 100 years.

    Raises:
        ValueError: For a duration outside that.
    """

    _verb: ClassVar[str] = "stay in the cab"
    _occupied: ClassVar[bool] = True


@dataclass(frozen=True)
class Crank(Step):
    """The step `crank`: try to start the engine from the pack of [starter]. It takes no arguments.

    The BMU sleeps through it, because its supply collapses. After a failed start, drives are left out.
    """

    def __str__(self) -> str:
        return "crank"

    def perform(self, station: Station) -> Procedure:
        assert station.starter is not None
        station.set_mode("crank")
        yield from cycling.sleep(station, math.ceil(station.starter.crank()))


@dataclass(frozen=True)
class Discharge(Step):
    """The step `discharge`: constant current out of the cell, until the first of the given ends.

    At the cell's voltage limit it goes on in constant voltage.

    Args:
        current: Its size.
        duration_s: End after so long.
        until_v: End at this voltage.
        until_soc_pct: End at this state of charge, as the ECU estimates it.

    Raises:
        ValueError: Without any end, or with both a voltage and a state of charge.
    """

    current: Current
    duration_s: float | None = None
    until_v: float | None = None
    until_soc_pct: float | None = None
    _verb: ClassVar[str] = "discharge"
    _sign: ClassVar[int] = 1

    def __post_init__(self) -> None:
        _check_duration(self.duration_s)
        if self.duration_s is None and self.until_v is None and self.until_soc_pct is None:
            raise ValueError('it never ends. Add "for" and a duration, or "until" and a voltage or SOC.')
        if self.until_v is not None and self.until_soc_pct is not None:
            raise ValueError("give a voltage or an SOC to end at, not both.")
        if self.until_soc_pct is not None and not 0 <= self.until_soc_pct <= 100:
            raise ValueError("an SOC must be from 0 to 100 %.")

    def __str__(self) -> str:
        soc = None if self.until_soc_pct is None else f"{self.until_soc_pct:.12g} %"
        until = soc if self.until_v is None else f"{self.until_v:.12g} V"
        return f"{self._verb} at {self.current}{_ends(self.duration_s, until)}"

    def check(self, plan: Plan) -> None:
        plan.check_current(self.current, charging=self._sign < 0)
        if self.duration_s is None:
            plan.check_gets_there(self.current)
        if self.until_v is not None:
            plan.check_voltage(self.until_v)

    def perform(self, station: Station) -> Procedure:
        station.set_mode(self._verb)
        current_a, capacity_ah = (
            self._sign * station.plan.amperes(self.current),
            station.plan.cell.capacity_ah,
        )
        if self.until_v is not None:
            yield from cycling.to_voltage(station, current_a, self.until_v, self.duration_s)
        else:
            goal = ask.NO_GOAL if self.until_soc_pct is None else ask.SOC_REACHED
            until = cycling.Until(goal, self.until_soc_pct or 0.0)
            yield from cycling.constant_current(station, current_a, until, duration_s=self.duration_s)
        # It is no surprise when the cell already was where the step would take it.
        aim_pct = self.until_soc_pct if self.until_soc_pct is not None else 50 - 50 * self._sign
        far = abs(station.ecu.bcon.estimator.soc_pct - aim_pct) > _NEAR_PCT
        if (
            station.ecu.request.reached
            and far
            and abs(station.ecu.request.passed_ah) < _NOTHING * capacity_ah
        ):
            station.warn(*ended_at_once(self))


def ended_at_once(step: Step) -> RunWarning:
    return RunWarning(
        "step-ended-at-once",
        f'The step "{step}" ends at once, because the cell is past its end as soon as the current flows. '
        "Check its direction, its end and the size of its current.",
    )


@dataclass(frozen=True)
class Charge(Discharge):
    """The step `charge`: constant current into the cell, until the first of the given ends.

    At the cell's voltage limit it goes on in constant voltage.

    Args:
        current: Its size.
        duration_s: End after so long.
        until_v: End at this voltage.
        until_soc_pct: End at this state of charge, as the ECU estimates it.

    Raises:
        ValueError: Without any end, or with both a voltage and a state of charge.
    """

    _verb: ClassVar[str] = "charge"
    _sign: ClassVar[int] = -1


@dataclass(frozen=True)
class Hold(Step):
    """The step `hold`: constant voltage, by charging or discharging, until the first of the given ends.

    Args:
        voltage_v: Within the cell's limits.
        duration_s: End after so long.
        until: End when the current has fallen to this.
        at_most: The most that may flow. Without it, the cell's limit.

    Raises:
        ValueError: Without any end.
    """

    voltage_v: float
    duration_s: float | None = None
    until: Current | None = None
    at_most: Current | None = None

    def __post_init__(self) -> None:
        _check_duration(self.duration_s)
        if self.duration_s is None and self.until is None:
            raise ValueError('it never ends. Add "for" and a duration, or "until" and a current.')

    def __str__(self) -> str:
        most = f" with at most {self.at_most}" if self.at_most else ""
        return f"hold at {self.voltage_v:.12g} V{most}{_ends(self.duration_s, str(self.until or ''))}"

    def check(self, plan: Plan) -> None:
        plan.check_voltage(self.voltage_v)

    def perform(self, station: Station) -> Procedure:
        station.set_mode("hold")
        plan = station.plan
        most_a = plan.amperes(self.at_most) if self.at_most else plan.limits.max_discharge_a
        until_a = plan.amperes(self.until) if self.until else None
        yield from cycling.hold_voltage(station, self.voltage_v, most_a, until_a, self.duration_s)


@dataclass(frozen=True)
class _CellTest(Step):
    temperature_c: float | None = None
    _name: ClassVar[str]

    def __str__(self) -> str:
        return self._name + ("" if self.temperature_c is None else f" at {self.temperature_c:.12g} °C")

    def check(self, plan: Plan) -> None:
        plan.check_temperature(self.temperature_c)

    def _changes(self) -> dict[str, float]:
        return {} if self.temperature_c is None else {"temperature_c": self.temperature_c}


@dataclass(frozen=True)
class CapacityTest(_CellTest):
    """The step `capacity test`: a full charge, a rest, and a measured discharge to empty.

    Its settings are the scenario's [capacity_test], and its result is in the summary's `capacity_tests`.

    Args:
        temperature_c: Bring the cell to this temperature first.
    """

    _name: ClassVar[str] = "capacity test"

    def own_temperature_c(self, plan: Plan) -> float | None:
        return self._changes().get("temperature_c", plan.capacity_test.temperature_c)

    def perform(self, station: Station) -> Procedure:
        yield from capacity_test(station, station.plan.capacity_test.model_copy(update=self._changes()))


@dataclass(frozen=True)
class PulseTest(_CellTest):
    """The step `pulse test`: from empty, a discharge and a charge pulse at each of some states of charge.

    Its settings are the scenario's [pulse_test], and its result is in the summary's `pulse_tests`.

    Args:
        temperature_c: Bring the cell to this temperature first.
    """

    _name: ClassVar[str] = "pulse test"

    def own_temperature_c(self, plan: Plan) -> float | None:
        return self._changes().get("temperature_c", plan.pulse_test.temperature_c)

    def perform(self, station: Station) -> Procedure:
        yield from pulse_test(station, station.plan.pulse_test.model_copy(update=self._changes()))


@dataclass(frozen=True)
class Calibrate(Step):
    """The step `calibrate`: make the ECU read the state of charge from the resting voltage.

    The cell is first discharged out of the span in which its voltage is flat. It takes no arguments: its
    settings are the scenario's [calibration].
    """

    def __str__(self) -> str:
        return "calibrate"

    def perform(self, station: Station) -> Procedure:
        yield from calibrate(station, "asked for by a step")
