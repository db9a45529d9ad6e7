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
    vecto: str | None = None
    fuel_map: str | None = None
    fuel_map_read: TableOptions | None = None
    full_load: str | None = None
    full_load_read: TableOptions | None = None
    route: str | None = None
    log: str | None = None
    signal_map: str | None = None
    read: TableOptions | None = None
    """Settles what a route's table leaves open."""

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
    motor_map_read: TableOptions | None = None
    motor_full_load: str | None = None
    motor_full_load_read: TableOptions | None = None


class CellSection(Parameters):
    preset: str = "lfp-ahr32113"
    soc_pct: float = Field(default=55.0, ge=0, le=100)
    temperature_c: Celsius = 25.0
    capacity_ah: float | None = Field(default=None, ge=0.001, le=10_000)
    """Scales the cell, as if a share or several of it were in parallel."""
    resistance_factor: float = Field(default=1.0, ge=0.1, le=10)
    health_pct: float = Field(default=100.0, ge=10, le=100)
    """The capacity that is left at the start. The ECU is not told."""
    limits: CellLimits | None = None


class TesterSection(Ratings):
    """Any key of the preset may be set beside these."""

    preset: str
    ideal_sensors: bool = False


class TimingSection(Parameters):
    record_every_s: float | None = Field(default=None, ge=0.01, le=3600)
    """Without it, 0.1 s; or longer for many `days`, but not in tests."""
    slow_tick_s: float = Field(default=0.01, ge=0.01, le=60)
    """For rests and set currents, when nothing watches the bus."""
    parked_tick_s: float = Field(default=10.0, ge=0.01, le=3600)


class PhaseSection(Parameters):
    """Its tables are checked once they have been laid over the scenario's."""

    name: str = Field(default="", max_length=200)
    cycled: bool = True
    cell: dict[str, Any] | None = None
    strategy: dict[str, Any] | None = None
    hybrid: dict[str, Any] | None = None
    estimator: dict[str, Any] | None = None
    ageing: dict[str, Any] | None = None


PHASE_SECTIONS = ("cell", "strategy", "hybrid", "estimator", "ageing")


class PhaseList(Parameters):
    phase: list[PhaseSection] = Field(min_length=2, max_length=PHASES)


class ScenarioFile(Parameters):
    format: int = Field(default=FORMAT, ge=1)
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    seed: int = Field(default=1, ge=0, lt=2**63)
    steps: list[StepSentence] = Field(default=[Drive()], min_length=1, max_length=MAX_STEPS)
    days: int | None = Field(default=None, ge=1, le=MAX_DAYS)
    truck: TruckSection
    cell: CellSection = CellSection()
    strategy: StrategySettings = StrategySettings()
    hybrid: HybridSection = HybridSection()
    estimator: EstimatorSettings = EstimatorSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    capacity_test: CapacityTestSettings = CapacityTestSettings()
    pulse_test: PulseTestSettings
    calendar: Calendar = Calendar()
    ageing: AgeingSection
    climate: ClimateSection = ClimateSection()
    chamber: ChamberSection | None = None
    heater: HeaterSettings = HeaterSettings()
    tester: TesterSection
    firmware: FirmwareSection = FirmwareSection()
    safety: SafetySettings = SafetySettings()
    starter: StarterSection | None = None
    monitor: MonitorSection | None = None
    judge: JudgeSection | None = None
    timing: TimingSection = TimingSection()
    fault: list[Fault] = Field(default=[], max_length=MAX_STEPS)
    expect: list[Expectation] = Field(default=[], max_length=MAX_STEPS)
    case: list[Case] | None = None
    long: str | None = Field(default=None, min_length=1)
    """Why this test takes long, so that `cellrig test` leaves it out on a slow bench."""
    virtual_only: str | None = Field(default=None, min_length=1)
    """Why `cellrig test` must skip this scenario on a real bench."""
