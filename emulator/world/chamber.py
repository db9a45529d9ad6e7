"""A climate chamber round the cell: what it is asked for, and the wait for the cell. Modelled or real."""

from typing import Any, Protocol

from emulator.ecu.request import OFF
from emulator.procedures.cycling import heating_to, request
from emulator.procedures.station import Procedure, Station
from emulator.scenario.chamber_section import ChamberSection
from emulator.scenario.climate import COLDEST_C, HOTTEST_C
from emulator.scenario.sections import CellSection
from emulator.world.rig import ticks_of
from emulator.world.simulation import Simulation
from emulator.world.stops import RunStopped
from vehicle_models.units import S_PER_H, TICK_S

AIR_BAND_K = 3.0
"""Air that is this near to its set point is there."""
_RAMP_STEP_S, _LOOK_EVERY_S = 10.0, 0.5


class Air(Protocol):
    """A chamber's air, and its set point."""

    name: str
    limits_c: tuple[float, float]
    step_s: float
    """How often a changing climate is passed on to it."""

    @property
    def air_c(self) -> float: ...

    @property
    def has_taken(self) -> bool:
        """Whether the last set point is known to act."""

    def set(self, set_point_c: float) -> None: ...

    def figures(self) -> dict[str, Any]: ...


class ModelledAir:
    """It moves to its set point at a steady rate. Its only state is the plant's air, which checkpoints hold."""

    name, limits_c, has_taken = "modelled", (COLDEST_C, HOTTEST_C), True

    def __init__(self, run: Simulation, rate_k_min: float) -> None:
        self.step_s = run.scenario.climate.step_s
        self._env, self._plant, self._step_k = run.env, run.rig.plant, rate_k_min * _RAMP_STEP_S / 60
        self._set_point_c, self._ramping = self.air_c, False

    @property
    def air_c(self) -> float:
        return float(self._plant.own_ambient_c)

    def set(self, set_point_c: float) -> None:
        self._set_point_c = set_point_c
        if not self._ramping and not self._move():
            self._ramping = True
            self._env.process(self._ramp())

    def figures(self) -> dict[str, Any]:
        return {}

    def _move(self) -> bool:
        """Take one step, and say whether the air is there."""
        air_c = self.air_c
        self._plant.own_ambient_c = min(max(self._set_point_c, air_c - self._step_k), air_c + self._step_k)
        return self.air_c == self._set_point_c

    def _ramp(self) -> Procedure:
        while self._ramping:
            yield self._env.timeout(ticks_of(_RAMP_STEP_S))
            self._ramping = not self._move()


class Chamber:
    """Follows the climate, unless a test holds it at a temperature of its own."""

    def __init__(self, run: Simulation, air: Air) -> None:
        self._run, self._air, cell = run, air, run.scenario.limits
        self._settings = run.scenario.settings.chamber or ChamberSection()
        self._lowest_c = max(air.limits_c[0], cell.min_temperature_c)
        self._highest_c = min(air.limits_c[1], cell.max_temperature_c)
        self._held_c: float | None = None
        self._set_c: list[float] = []
        """The lowest and the highest set point so far."""
        self._has_left_climate = self._was_limited = False
        run.sections.append(self._figures)
        run.env.process(self._follow_climate())

    def begin(self, station: Station) -> Procedure:
        """Before time zero, bring the cell to where the scenario starts, if that names a temperature."""
        scenario = self._run.scenario
        is_named = (
            not scenario.climate.is_steady
            or scenario.settings.climate.ambient_c is not None
            or scenario.settings.cell.temperature_c != CellSection().temperature_c
        )
        self._has_left_climate = is_named
        yield from self.return_to_climate(station)

    def return_to_climate(self, station: Station) -> Procedure:
        if self._has_left_climate:
            tolerance_c, most_h = self._settings.temperature_tolerance_c, self._settings.max_wait_h
            yield from self.hold(station, self._climate_c(), tolerance_c, most_h)
            self.release()
            self._has_left_climate = False

    def hold(self, station: Station, temperature_c: float, tolerance_c: float, most_h: float) -> Procedure:
        """Go to a temperature, and wait until the cell itself is there. Raises RunStopped if it never is."""
        run, air, from_tick = self._run, self._air, self._run.env.now
        self._held_c, self._has_left_climate = temperature_c, True
        self._aim()
        step_name, run.step_name = run.step_name, f"waiting for the cell to reach {temperature_c:g} °C"
        request(station, OFF)
        with heating_to(station, None):
            while not self._is_at(temperature_c, tolerance_c):
                if (run.env.now - from_tick) * TICK_S >= most_h * S_PER_H:
                    raise RunStopped(
                        "temperature-not-reached",
                        f"The cell did not reach {temperature_c:g} °C in {most_h:g} h: it is at "
                        f"{self._cell_c:.1f} °C, and the chamber's air at {air.air_c:.1f} °C. Check that the cell "
                        "and its sensor are inside, or raise max_wait_h or temperature_tolerance_c.",
                    )
                yield from station.run(_LOOK_EVERY_S)
        run.step_name, waited_s = step_name, (run.env.now - from_tick) * TICK_S
        run.log(
            "chamber",
            f"The cell is at {self._cell_c:.1f} °C, after {waited_s:,.0f} s at a set point of {temperature_c:g} °C.",
            set_point_c=temperature_c,
            air_c=air.air_c,
            cell_c=self._cell_c,
            waited_s=waited_s,
        )

    def release(self) -> None:
        self._held_c = None
        self._aim()

    @property
    def _cell_c(self) -> float:
        return float(self._run.ecu.feedback.conditions.cell_temperature_c)

    def _is_at(self, temperature_c: float, tolerance_c: float) -> bool:
        """A cell that only passes through a temperature, in air that is far from it, does not stay there."""
        air_is_there = abs(self._air.air_c - temperature_c) <= max(tolerance_c, AIR_BAND_K)
        return self._air.has_taken and air_is_there and abs(self._cell_c - temperature_c) <= tolerance_c

    def _follow_climate(self) -> Procedure:
        run = self._run
        yield run.started
        self._aim()
        while not run.scenario.climate.is_steady:
            yield run.env.timeout(run.ticks_to_next(self._air.step_s))
            self._aim()

    def _climate_c(self) -> float:
        """Each step holds the temperature of its middle, to the tenth that a chamber takes."""
        run, step_s = self._run, self._air.step_s
        time_s = (run.now_s // step_s + 0.5) * step_s if run.started.triggered else run.now_s
        wanted_c = round(run.scenario.climate.ambient_c(time_s), 1)
        allowed_c = self._allowed_c(wanted_c)
        if allowed_c != wanted_c and not self._was_limited:
            self._was_limited = True
            run.warn(
                "chamber-limited",
                f"The climate asks for {wanted_c:g} °C, but the chamber is held within {self._lowest_c:g} to "
                f"{self._highest_c:g} °C, by its own limits and the cell's. Narrow [climate].",
            )
        return allowed_c

    def _allowed_c(self, temperature_c: float) -> float:
        return min(max(temperature_c, self._lowest_c), self._highest_c)

    def _aim(self) -> None:
        if self._run.stop is None:
            set_point_c = self._climate_c() if self._held_c is None else self._allowed_c(self._held_c)
            self._set_c = [pick([set_point_c, *self._set_c]) for pick in (min, max)]
            self._air.set(set_point_c)

    def _figures(self) -> dict[str, Any]:
        extremes = dict(zip(("min_set_point_c", "max_set_point_c"), self._set_c, strict=False))
        return {"chamber": {"name": self._air.name, **extremes, **self._air.figures()}}
