"""The keys of a scenario file."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from emulator.bmu.ratings import Ratings
from emulator.bus.bmu_messages import PHASES
from emulator.ecu.bcon import CalibrationSettings
from emulator.ecu.heater import HeaterSettings
from emulator.ecu.hybrid import HybridSettings
from emulator.ecu.safety import SafetySettings
from emulator.ecu.strategy import StrategySettings
from emulator.estimators.estimator import EstimatorSettings
from emulator.files.limits import MAX_DAYS, MAX_STEPS
from emulator.files.tables.table import TableOptions
from emulator.procedures.plan import Calendar, CapacityTestSettings, PulseTestSettings
from emulator.procedures.sentences import parse_step
from emulator.procedures.steps import Drive, Step
from emulator.scenario.ageing_section import AgeingSection
from emulator.scenario.cases import Case
from emulator.scenario.chamber_section import ChamberSection
from emulator.scenario.climate import Celsius, ClimateSection
from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault
from emulator.scenario.firmware_section import FirmwareSection
from emulator.scenario.judge_section import JudgeSection
from emulator.scenario.monitor_section import MonitorSection
from emulator.scenario.starter_section import StarterSection
from vehicle_models.cells.cell import CellLimits
from vehicle_models.records import Parameters
from vehicle_models.truck.parameters import TruckParameters

FORMAT = 1


def _as_step(value: Any) -> Step:
    if isinstance(value, Step):
        return value
    if not isinstance(value, str):
        raise ValueError('a step is a sentence in quotes, such as "rest for 30 min".')
    return parse_step(value)


StepSentence = Annotated[Step, PlainValidator(_as_step), PlainSerializer(str)]


class TruckSection(TruckParameters):
    """Any key of the preset or the VECTO job may be set beside these."""

    preset: str | None = None
    """A bundled truck."""
    vecto: str | None = None
    """A VECTO job file, in place of the preset."""
    fuel_map: str | None = None
    """A table of the engine's fuel rate by speed and torque."""
    fuel_map_read: TableOptions | None = None
    """Options for reading that table."""
    full_load: str | None = None
    """A table of the engine's full-load torque by speed."""
    full_load_read: TableOptions | None = None
    """Options for reading that table."""
    route: str | None = None
    """A bundled route, or a file."""
    log: str | None = None
    """A CAN log to replay, in place of the route."""
    signal_map: str | None = None
    """A signal map, for a log without J1939."""
    read: TableOptions | None = None
    """Options for reading the route's table."""

    def label(self) -> str:
        return self.preset or self.name

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.route is not None and self.log is not None:
            raise ValueError("give a route or a log, not both.")
        if self.signal_map is not None and self.route is not None:
            raise ValueError("a signal_map describes a log or a live bus, not a route. Remove one of them.")
        return self


class HybridSection(HybridSettings):
    motor_map: str | None = None
    """A table of the motor's power or loss by speed and torque."""
    motor_map_read: TableOptions | None = None
    """Options for reading that table."""
    motor_full_load: str | None = None
    """A table of the motor's torque limit by speed."""
    motor_full_load_read: TableOptions | None = None
    """Options for reading that table."""


class CellSection(Parameters):
    preset: str = "lfp-ahr32113"
    """A bundled cell, or a cell file."""
    soc_pct: float = Field(default=55.0, ge=0, le=100)
    """At the start."""
    temperature_c: Celsius = 25.0
    """At the start."""
    capacity_ah: float | None = Field(default=None, ge=0.001, le=10_000)
    """Scales the cell, as if a share or several of it were in parallel."""
    resistance_factor: float = Field(default=1.0, ge=0.1, le=10)
    """Multiplies every resistance."""
    health_pct: float = Field(default=100.0, ge=10, le=100)
    """The capacity that is left at the start. The ECU is not told."""
    limits: CellLimits | None = None
    """Changes any of the cell's limits."""


class TesterSection(Ratings):
    """Any key of the preset may be set beside these."""

    preset: str
    """A bundled tester. By default, the smallest that suits the cell."""
    ideal_sensors: bool = False
    """Readings have no error or noise."""


class TimingSection(Parameters):
    record_every_s: float | None = Field(default=None, ge=0.01, le=3600)
    """The time between rows. By default 0.1 s, or longer for many `days`, but not in tests."""
    slow_tick_s: float = Field(default=0.01, ge=0.01, le=60)
    """The step in rests and at set currents, when nothing watches the bus. It is shortened to end at each row."""
    parked_tick_s: float = Field(default=10.0, ge=0.01, le=3600)
    """The step, and the time between rows, while parked."""


class PhaseSection(Parameters):
    """Its tables are checked once they have been laid over the scenario's."""

    name: str = Field(default="", max_length=200)
    """For the report."""
    cycled: bool = True
    """False gives this cell no current in a drive. Tests and other steps still run."""
    cell: dict[str, Any] | None = None
    """Keys of `[cell]` that differ for this phase."""
    strategy: dict[str, Any] | None = None
    """The same for `[strategy]`."""
    hybrid: dict[str, Any] | None = None
    """The same for `[hybrid]`."""
    estimator: dict[str, Any] | None = None
    """The same for `[estimator]`."""
    ageing: dict[str, Any] | None = None
    """The same for `[ageing]`."""


PHASE_SECTIONS = ("cell", "strategy", "hybrid", "estimator", "ageing")


class PhaseList(Parameters):
    phase: list[PhaseSection] = Field(min_length=2, max_length=PHASES)
    """Two to four of these give each of the tester's phases a cell of its own."""


class ScenarioFile(Parameters):
    format: int = Field(default=FORMAT, ge=1)
    """The version of the file's format."""
    name: str = Field(min_length=1, max_length=200)
    """For the run folder and the report. By default, the file's name."""
    description: str = ""
    """Shown by `cellrig list` and in the report."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    """Draws the sensors' errors and noise."""
    steps: list[StepSentence] = Field(default=[Drive()], min_length=1, max_length=MAX_STEPS)
    """What the cell goes through, as sentences."""
    days: int | None = Field(default=None, ge=1, le=MAX_DAYS)
    """Runs the steps once a day for so many days, and parks for the rest of each."""
    truck: TruckSection
    """The truck and what it drives: a route, or a recorded log. Any key of the preset may be set."""
    cell: CellSection = CellSection()
    """The cell under test."""
    strategy: StrategySettings = StrategySettings()
    """What chooses the motor's torque, and the SOC window that the ECU keeps."""
    hybrid: HybridSection = HybridSection()
    """The emulated pack and motor."""
    estimator: EstimatorSettings = EstimatorSettings()
    """How the ECU estimates the SOC."""
    calibration: CalibrationSettings = CalibrationSettings()
    """When and how the ECU leaves the hybrid to calibrate the SOC at rest."""
    capacity_test: CapacityTestSettings = CapacityTestSettings()
    """Currents are text such as "1C" or "5 A". Those left out follow the chemistry."""
    pulse_test: PulseTestSettings
    """The profile gives the SOCs, times and shares that are left out."""
    calendar: Calendar = Calendar()
    """On which of the `days` the steps run. Day 1 is a Monday."""
    ageing: AgeingSection
    """Ageing is on with `days`, or with this table. Any key of the law may be set."""
    climate: ClimateSection = ClimateSection()
    """The air round the cell."""
    chamber: ChamberSection | None = None
    """Adds a modelled climate chamber, so that a test or the climate can also cool the cell."""
    heater: HeaterSettings = HeaterSettings()
    """The heater in the cell's housing."""
    tester: TesterSection
    """The ratings of the tester, and the hardware of the virtual one. Any key of the preset may be set."""
    firmware: FirmwareSection = FirmwareSection()
    """For a firmware in the loop."""
    safety: SafetySettings = SafetySettings()
    """When the ECU stops a run."""
    starter: StarterSection | None = None
    """Adds the truck's 24 V system."""
    monitor: MonitorSection | None = None
    """Adds a battery monitor: an estimator with sensors of its own."""
    judge: JudgeSection | None = None
    """Judges the monitor or a battery sensor."""
    timing: TimingSection = TimingSection()
    """How often rows are recorded, and the steps of time outside a drive."""
    fault: list[Fault] = Field(default=[], max_length=MAX_STEPS)
    """A fault to inject."""
    expect: list[Expectation] = Field(default=[], max_length=MAX_STEPS)
    """An expectation. It has one of the keys from `always` to `reference`."""
    case: list[Case] | None = None
    long: str | None = Field(default=None, min_length=1)
    """Why this test takes long, so that `cellrig test` leaves it out on a slow bench."""
    virtual_only: str | None = Field(default=None, min_length=1)
    """Why `cellrig test` must skip this scenario on a real bench."""
