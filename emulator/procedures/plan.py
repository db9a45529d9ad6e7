"""The settings of the capacity test and the pulse test, and all else that procedures are told."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

from emulator.ecu.bcon import CalibrationSettings
from emulator.procedures.quantities import Current, parse_current
from vehicle_models.cells.cell import CellLimits, CellParameters
from vehicle_models.cells.chemistry import UsualRates
from vehicle_models.records import Parameters

_SLOWEST_SWEEP_H = 10_000


def _as_current(value: Any) -> Current:
    if isinstance(value, Current):
        return value
    if not isinstance(value, str):
        raise ValueError('write a current with its unit, in quotes, such as "10 A", "1C" or "C/20".')
    return parse_current(value)


CurrentText = Annotated[Current, PlainValidator(_as_current), PlainSerializer(str)]
Seconds = Annotated[float, Field(ge=0.01, le=86_400)]


class CellTestSettings(Parameters):
    """A current that is left out follows the cell's chemistry."""

    current: CurrentText | None = None
    """For the discharge to empty: 1C for LFP, C/20 for lead-acid."""
    charge_current: CurrentText | None = None
    """For the charge: 1C for LFP, C/5 for lead-acid."""
    rest_min: float = Field(default=10.0, ge=0, le=10_000)
    """Before the discharge of a capacity test, and before each set of pulses."""
    restore_soc: bool = True
    """Returns to the SOC from before the test."""
    temperature_c: float | None = Field(default=None, ge=-40, le=60)
    """The test first heats, or waits, until the cell is there."""
    temperature_tolerance_c: float = Field(default=1.0, gt=0)
    """How near it must come."""
    max_wait_h: float = Field(default=4.0, gt=0, le=1000)
    """The longest wait for that."""
    every_h: float | None = Field(default=None, ge=0.01)
    """Schedules the test. It starts when the truck stands between laps or steps, or out of a rest or park."""
    first_h: float | None = Field(default=None, ge=0)
    """When the first scheduled one is due."""


class CapacityTestSettings(CellTestSettings):
    full_current: CurrentText | None = None
    """The constant-voltage charge ends below this (C/20 for LFP, C/200 for lead-acid), or after 24 h."""


class PulseTestSettings(CellTestSettings):
    profile: str
    """A bundled one: "eucar-style" or "hppc"."""
    origin: str = ""
    """Where the profile's figures come from."""
    pulse_current: CurrentText | None = None
    """Of the discharge pulse: 10C for LFP, 1C for lead-acid."""
    soc_pct: list[Annotated[float, Field(gt=0, le=100)]] = Field(min_length=1, max_length=100)
    """Where the pulses are given."""
    discharge_s: Seconds
    """The length of the discharge pulse."""
    rest_s: Seconds
    """The rest after it."""
    charge_s: Seconds
    """The length of the charge pulse."""
    charge_share: float = Field(gt=0, le=10)
    """Its current, as a share of `pulse_current`."""
    measure_after_s: list[Seconds] = Field(min_length=1, max_length=100)
    """The times into a pulse at which the resistance is given."""


class Calendar(Parameters):
    """On which of a scenario's `days` its steps are run. Day 1 is a Monday; on other days the truck is parked."""

    working_days_per_week: int = Field(default=7, ge=1, le=7)
    """Counted from Monday."""
    holidays: list[Annotated[int, Field(ge=1, le=365)]] = Field(default_factory=list)
    """Days of each year, from 1."""
    start_hour: float = Field(default=0.0, ge=0, lt=24)
    """When the steps begin."""

    def is_working(self, days_passed: int) -> bool:
        return days_passed % 7 < self.working_days_per_week and days_passed % 365 + 1 not in self.holidays


@dataclass(frozen=True)
class Plan:
    cell: CellParameters
    limits: CellLimits
    """The cell's, narrowed to what the tester can do."""
    capacity_test: CapacityTestSettings
    pulse_test: PulseTestSettings
    calibration: CalibrationSettings
    calendar: Calendar
    cycled: bool = True
    """Whether the cell carries the hybrid's current in a drive."""

    @property
    def usual(self) -> UsualRates:
        return self.cell.defaults.rates

    @property
    def empty_voltage_v(self) -> float:
        return max(self.cell.limits.end_of_discharge_v, self.limits.min_voltage_v)

    @property
    def full_voltage_v(self) -> float:
        return min(self.cell.limits.end_of_charge_v, self.limits.max_voltage_v)

    def amperes(self, current: Current) -> float:
        return current.amperes(self.cell.capacity_ah)

    def discharge_a(self, current: Current | None, usual_c: float) -> float:
        return min(self.amperes(current or Current(c=usual_c)), self.limits.max_discharge_a)

    def charge_a(self, current: Current | None, usual_c: float) -> float:
        return min(self.amperes(current or Current(c=usual_c)), self.limits.max_charge_a)

    def check_current(self, current: Current, charging: bool) -> None:
        most_a = self.limits.max_charge_a if charging else self.limits.max_discharge_a
        if self.amperes(current) > most_a * (1 + 1e-9):
            way = "charge" if charging else "discharge"
            raise ValueError(
                f"{self.amperes(current):g} A is more than this cell and tester allow on {way}. "
                f"Use at most {most_a:g} A."
            )

    def check_gets_there(self, current: Current) -> None:
        """For a current that flows until the cell reaches some state, however long that takes."""
        if self.amperes(current) * _SLOWEST_SWEEP_H < self.cell.capacity_ah * (1 - 1e-9):
            raise ValueError(
                f"{current} would take over a year to fill or empty this cell. Use at least C/{_SLOWEST_SWEEP_H}."
            )

    def check_temperature(self, temperature_c: float | None) -> None:
        coldest_c, hottest_c = self.limits.min_temperature_c, self.limits.max_temperature_c
        if temperature_c is not None and not coldest_c <= temperature_c < hottest_c:
            raise ValueError(
                f"{temperature_c:g} °C is outside the cell's limits. Use {coldest_c:g} to under {hottest_c:g} °C."
            )

    def check_voltage(self, voltage_v: float) -> None:
        lowest_v, highest_v = self.limits.min_voltage_v, self.limits.max_voltage_v
        if not lowest_v <= voltage_v <= highest_v:
            raise ValueError(
                f"{voltage_v:g} V is outside the limits of {self.cell.name} on this tester. "
                f"Use {lowest_v:g} to {highest_v:g} V."
            )
