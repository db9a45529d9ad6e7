"""What a bench file names besides tester and buses: a chamber, second opinions, notifying and pausing."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from emulator.bus.modbus import modbus_problem
from emulator.bus.visa import Line, resource_problem
from emulator.files.toml.file import TomlFile
from emulator.procedures.steps import CapacityTest, PulseTest
from emulator.scenario.chamber_profile import (
    ChamberProfile,
    TemperatureUnit,
    profile_path,
    read_chamber_profile,
)
from emulator.scenario.climate import COLDEST_C, HOTTEST_C
from emulator.scenario.points import LineEnd, Point
from emulator.scenario.scenario import Scenario
from vehicle_models.records import Parameters

METERS = ("voltmeter", "thermometer", "stop_input")


class Connection(Parameters):
    resource: str
    """`TCPIP::host::port::SOCKET`, or a serial port as `ASRL/dev/ttyUSB0::INSTR`, on which Modbus is RTU."""
    baud_rate: int = Field(default=9600, ge=300, le=4_000_000)
    """With 8 data bits, no parity and one stop bit."""
    device_id: int = Field(default=1, ge=0, le=255)
    """Its Modbus address."""
    timeout_s: float = Field(default=2.0, ge=0.02, le=60)
    """How long a reply may take."""
    period_s: float = Field(default=0.5, ge=0.02, le=60)
    """How often it is read."""
    silence_s: float = Field(default=5.0, ge=0.1, le=3600)
    """So long without a sound reading stops the run."""

    @model_validator(mode="after")
    def _is_asked_in_time(self) -> Self:
        if self.silence_s < 2 * self.period_s:
            raise ValueError(f"silence_s must be at least twice period_s, which is {self.period_s:g} s.")
        return self


class BenchChamber(Connection):
    profile: str
    """A bundled chamber, or a profile file."""
    silence_s: float = Field(default=15.0, ge=0.1, le=3600)
    """So long without a sound reading stops the run."""
    unit: TemperatureUnit | None = None
    """For a chamber that does not tell it. Without one here or in the profile, °C."""
    min_temperature_c: float = Field(default=COLDEST_C, ge=-100, le=200)
    """The lowest that the chamber can do."""
    max_temperature_c: float = Field(default=HOTTEST_C, ge=-100, le=200)
    """The highest."""
    stuck_s: float = Field(default=1200.0, ge=0.1, le=86_400)
    """The air must come 0.5 K nearer to the set point in this time."""
    end_temperature_c: float = Field(default=25.0, ge=COLDEST_C, le=HOTTEST_C)
    """It is left running at this."""
    stop_at_end: bool = False
    """Leaves it stopped instead."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_temperature_c >= self.max_temperature_c:
            raise ValueError("min_temperature_c must be below max_temperature_c.")
        return self


class Meter(Connection, Point):
    send_end: LineEnd = "\n"
    """The end of a line that is sent."""
    reply_end: LineEnd = "\n"
    """The end of a reply."""


class Voltmeter(Meter):
    tolerance_v: float | None = Field(default=None, gt=0, le=5)
    """By how much it may differ from the tester. By default, twice the scenario's voltage tolerance."""


class Thermometer(Meter):
    unit: Literal["C", "F", "K"] = "C"
    """For a reply that names none."""
    tolerance_c: float = Field(default=5.0, gt=0, le=50)
    """By how much it may differ from the tester."""


class StopInput(Meter):
    period_s: float = Field(default=0.1, ge=0.02, le=60)
    """How often it is read."""
    ok_value: float
    """Any other reading stops the run."""

    def is_ok(self, value: float) -> bool:
        return math.isclose(value, self.ok_value)


def _as_list(value: Any) -> Any:
    """No message may quote the value."""
    urls = [value] if isinstance(value, str) else value
    if not isinstance(urls, list) or not all(isinstance(url, str) and url.strip() for url in urls):
        raise ValueError("give a list of Apprise URLs, each in quotes.")
    return urls


class NotifySection(Parameters):
    urls: Annotated[list[SecretStr], BeforeValidator(_as_list)] = Field(default_factory=list)
    """One Apprise URL, or a list."""
    urls_env: str | None = None
    """The name of an environment variable that holds more of them, with spaces between."""
    every_h: float = Field(default=24.0, ge=0.0001, le=8760)
    """The time between two lines of state, by the wall clock."""
    wait_s: float = Field(default=10.0, ge=0, le=600)
    """How long the end of a run waits for its messages to leave."""


class PauseSection(Parameters):
    times: int = Field(default=3, ge=0, le=1000)
    """The most pauses since the run was last started."""
    wait_s: float = Field(default=600.0, ge=0.1, le=604_800)
    """How long one pause may last."""


class LabTables(Parameters):
    chamber: BenchChamber | None = None
    """A climate chamber."""
    voltmeter: Voltmeter | None = None
    """A second opinion on the cell's voltage."""
    thermometer: Thermometer | None = None
    """A second opinion on the cell's temperature, or the only one."""
    stop_input: StopInput | None = None
    """An input that stops the run."""
    notify: NotifySection | None = None
    """Messages on faults, on the end, and once a day."""
    pause: PauseSection | None = None
    """Lets a lost link pause the run, and not end it."""


@dataclass(frozen=True)
class Lab:
    tables: LabTables = field(default_factory=LabTables)
    profile: ChamberProfile | None = None
    files: tuple[Path, ...] = ()
    urls: tuple[str, ...] = field(default=(), repr=False)

    @property
    def thermometer(self) -> Thermometer | None:
        return self.tables.thermometer

    @property
    def meters(self) -> dict[str, Meter]:
        return {name: meter for name in METERS if (meter := getattr(self.tables, name))}

    @property
    def has_instruments(self) -> bool:
        return bool(self.tables.chamber or self.meters)

    def lacks_chamber(self, scenario: Scenario) -> bool:
        """Whether a scenario models a chamber, which the bench does not have."""
        modelled = scenario.settings.chamber
        return modelled is not None and modelled.enabled and self.tables.chamber is None

    def refusals(self, scenario: Scenario) -> Iterator[str]:
        """Say why a scenario cannot run with this chamber."""
        chamber, given, limits = self.tables.chamber, scenario.settings, scenario.limits
        if given.starter and (chamber or (given.chamber and given.chamber.enabled)):
            yield "The pack of [starter] stands in the cell's air, so a chamber would act on it too. Remove one."
        if chamber is None:
            return
        lowest_c, highest_c = chamber.min_temperature_c, chamber.max_temperature_c
        span = f"The chamber goes from {lowest_c:g} to {highest_c:g} °C"
        if lowest_c > limits.max_temperature_c or highest_c < limits.min_temperature_c:
            yield f"{span}, which is outside the cell's limits."
        scheduled = (CapacityTest(), given.capacity_test), (PulseTest(), given.pulse_test)
        tests = [test for test, settings in scheduled if settings.every_h or settings.first_h is not None]
        plan = scenario.plan
        for step in (*given.steps, *tests):
            wanted_c = step.own_temperature_c(plan)
            if wanted_c is not None and not lowest_c <= wanted_c <= highest_c:
                yield f'{span}, and "{step}" needs {wanted_c:g} °C.'


def read_lab(file: TomlFile, given: LabTables, real_cell: bool) -> Lab:
    """`given` is the validated file. Nothing is opened."""
    profile, files = None, []
    if given.chamber:
        with file.blaming("chamber", "profile"):
            files = [profile_path(given.chamber.profile, file.path.parent)]
            profile = read_chamber_profile(files[0])
    lab = Lab(given, profile, tuple(files), _urls(file, given.notify) if given.notify else ())
    _check_resources(file, lab)
    _check_temperature(file, given)
    if given.pause and not real_cell:
        raise file.error(["pause"], "a simulated BMU has no link to lose. Remove [pause].")
    return lab


def _check_resources(file: TomlFile, lab: Lab) -> None:
    chamber, bmu = lab.tables.chamber, file.data.get("bmu", {})
    testers = [Line(bmu[key]).lock_name for key in ("resource", "load_resource") if key in bmu]
    ways: dict[str, tuple[Connection, bool]] = {
        name: (one, one.is_modbus) for name, one in lab.meters.items()
    }
    if chamber and lab.profile:
        ways = {"chamber": (chamber, lab.profile.air.is_modbus), **ways}
    seen: dict[str, tuple[str, bool]] = {}
    for name, (connection, is_modbus) in ways.items():
        keys, place = [name, "resource"], Line(connection.resource).lock_name
        if problem := (modbus_problem if is_modbus else resource_problem)(connection.resource):
            raise file.error(keys, problem)
        if place in testers:
            raise file.error(keys, f"this is the tester's own resource. [{name}] needs another instrument.")
        first, first_is_modbus = seen.setdefault(place, (name, is_modbus))
        if first_is_modbus != is_modbus:
            way = "a register" if first_is_modbus else "a query"
            raise file.error(keys, f"[{first}] is on this resource too, and is read by {way}. Use that here.")


def _check_temperature(file: TomlFile, given: LabTables) -> None:
    keys = ["bmu", "assumed_temperature_c"]
    if keys[1] not in file.data.get("bmu", {}):
        return
    if given.thermometer:
        raise file.error(keys, "[thermometer] measures the cell's temperature. Remove this key.")
    if given.chamber:
        raise file.error(
            keys,
            "in a chamber the cell's temperature cannot be assumed: the run waits for it, and limits the charge by "
            "it. Replace this key with a [thermometer] on the cell. It may be a second input of the chamber.",
        )


def _urls(file: TomlFile, notify: NotifySection) -> tuple[str, ...]:
    """No message may quote a value of this table: a URL may have been put in the wrong key."""
    if not find_spec("apprise"):
        raise file.error(["notify"], '[notify] needs Apprise. Install it with: pip install "cellrig[notify]"')
    urls = [url.get_secret_value().strip() for url in notify.urls]
    if (name := notify.urls_env) is not None:
        if not re.fullmatch(r"\w+", name):
            raise file.error(
                ["notify", "urls_env"], "urls_env is the name of an environment variable. Put a URL in urls."
            )
        if not (more := os.environ.get(name, "").split()):
            raise file.error(
                ["notify", "urls_env"],
                "the environment variable named here is not set. Set it to an Apprise URL.",
            )
        urls += more
    if not urls:
        raise file.error(["notify"], "[notify] has nobody to tell. Add urls or urls_env.")
    return tuple(urls)
