"""A bench file: which BMU a run drives, and which real buses it may open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal, Protocol

from pydantic import Field

from emulator.bus.buses import BusSection
from emulator.bus.locks import SERVER_KEYS
from emulator.errors import hint
from emulator.files.cell_file import read_cell
from emulator.files.paths import user_path
from emulator.files.sensor_map import SensorMap, read_sensor_map
from emulator.files.toml.file import TomlFile, read_toml
from emulator.scenario.device import DeviceProfile
from emulator.scenario.instrument import Instrument
from emulator.scenario.instrument_profile import read_instruments
from emulator.scenario.lab import Lab, LabTables, read_lab
from emulator.scenario.scenario import Scenario
from vehicle_models.presets import preset_files
from vehicle_models.records import Parameters


@dataclass(frozen=True)
class Abilities:
    """What a kind of tester can do."""

    real_cell: bool = False
    """It runs in real time, its truth is unknown, and a mistake can do harm."""
    runs_in_tick: bool = False
    """It needs no frames, unless something watches them."""
    independent_phases: bool = False


class TesterKind(Protocol):
    """A class of tester, as far as a bench file and the check need it."""

    kind: ClassVar[str]
    abilities: ClassVar[Abilities]
    keys: ClassVar[tuple[str, ...]]
    required_keys: ClassVar[tuple[str, ...]]

    @classmethod
    def describe(cls, bench: "Bench") -> str: ...

    @classmethod
    def verify(cls, bench: "Bench", scenario: Scenario) -> None: ...


class BmuSection(BusSection):
    kind: str = "virtual"
    """One of "virtual", "can", "scpi" and "firmware"."""
    library: str = ""
    """For a firmware: its shared library or ELF file."""
    profile: str = ""
    """A device profile for CAN or a firmware; for SCPI, a bundled instrument or a profile file."""
    resource: str = ""
    """For SCPI: `TCPIP::host::port::SOCKET`, `ASRL/dev/ttyUSB0::INSTR`, or `ASRL3::INSTR` for COM3."""
    load_resource: str = ""
    """The same for a load beside a supply."""
    load_profile: str = ""
    """That load's profile."""
    baud_rate: int | None = Field(default=None, ge=300, le=10_000_000)
    """For an instrument on a serial port. By default, the profile's."""
    max_current_a: float | None = Field(default=None, ge=0.01, le=100_000)
    """The instrument's rating. By default, the profile's."""
    commands_per_s: float = Field(default=20.0, ge=2, le=100)
    """The most for an instrument. A slow one gets fewer."""
    wait_s: float = Field(default=15.0, ge=0.1, le=86_400)
    """How long the tester may take to answer, at the start and after each sleep."""
    off_wait_s: float = Field(default=30.0, ge=0.1, le=86_400)
    """How long Off is repeated while the feedback does not confirm it."""
    assumed_temperature_c: float | None = Field(default=None, ge=-40, le=70)
    """For a tester that measures none. Nothing then watches the cell's temperature."""


class TruckBusSection(BusSection):
    kind: Literal["listen", "send"] = "listen"
    """Whether to listen to a truck, or to send the model's or the log's frames."""


class SensorBusSection(BusSection):
    """A battery sensor, which is only listened to. It takes the place of the scenario's monitor."""

    signal_map: str
    """The map of its signals."""


class BenchCell(Parameters):
    """The cell that is on the bench, for scenarios that name none."""

    preset: str = "lfp-ahr32113"
    """A bundled cell, or a cell file."""
    capacity_ah: float | None = Field(default=None, ge=0.001, le=10_000)
    """Scales it."""
    simulated: bool = False
    """True for `cellrig bmu serve`, so that tests may inject any bus fault."""


class _BenchFile(LabTables):
    cell: BenchCell | None = None
    """The cell on this bench. A scenario that names none takes it, and one for another is refused."""
    bmu: BmuSection = BmuSection()
    """The tester."""
    truck: TruckBusSection | None = None
    """A real truck's bus, or one to send the modelled truck on."""
    sensor: SensorBusSection | None = None
    """A battery sensor, which is only listened to. It takes the place of the scenario's monitor."""


@dataclass(frozen=True)
class Bench:
    """A validated bench file, as `load_bench` gives it and `run` takes it. Loading it opens no hardware.

    Attributes:
        real_time: Whether a run on it follows the wall clock. All other attributes are internal.
    """

    tester: type[TesterKind]
    bmu: BmuSection = field(default_factory=BmuSection)
    truck: TruckBusSection | None = None
    library: Path | None = None
    """The firmware, when that is the BMU."""
    profile: DeviceProfile | None = None
    file: Path | None = None
    cell: BenchCell | None = None
    sensor: SensorBusSection | None = None
    sensor_map: SensorMap | None = None
    instruments: tuple[Instrument, ...] = ()
    """The one that is the tester; or a supply, then a load."""
    lab: Lab = field(default_factory=Lab)

    @property
    def real_time(self) -> bool:
        has_bus = self.truck is not None or self.sensor is not None
        return self.tester.abilities.real_cell or has_bus or self.lab.has_instruments

    @property
    def listens(self) -> bool:
        """Whether the truck is a live one."""
        return self.truck is not None and self.truck.kind == "listen"

    @property
    def rating_a(self) -> float:
        """The most current that the instruments take, if this file or a profile says."""
        theirs_a = (one.max_current_a or math.inf for one in self.instruments)
        return self.bmu.max_current_a or min(theirs_a, default=math.inf)

    @property
    def commands(self) -> str:
        """What a run sends to its tester, as a name for the lock on a bus that several testers may share."""
        ids = [target.page[0] for target in self.profile.command.values()] if self.profile else []
        return f"commands {min(ids):X}" if ids else "commands"

    def input_files(self) -> list[Path]:
        mapping = self.sensor_map.files if self.sensor_map else ()
        profiles = [one.file for one in self.instruments]
        profiles += [self.profile.file, self.profile.dbc_file] if self.profile else []
        return [
            path.resolve() for path in (self.file, self.library, *mapping, *profiles, *self.lab.files) if path
        ]


def read_bench(path: Path | str, testers: Mapping[str, type[TesterKind]]) -> Bench:
    file = read_toml(user_path(path))
    given = file.validate(_BenchFile)
    _check_bmu(file, given.bmu, testers)
    if given.truck is not None:
        _check_truck(file, given.truck, given.bmu)
    library = _named_file(file, "library", given.bmu.library) if given.bmu.library else None
    profile, cell, sensor_map = (
        _profile(file, given.bmu),
        _cell(file, given.cell),
        _sensor_map(file, given.sensor),
    )
    tester = testers[given.bmu.kind]
    return Bench(
        tester,
        given.bmu,
        given.truck,
        library,
        profile,
        file.path,
        cell,
        given.sensor,
        sensor_map,
        instruments=_instruments(file, given),
        lab=read_lab(file, given, tester.abilities.real_cell),
    )


def _instruments(file: TomlFile, given: _BenchFile) -> tuple[Instrument, ...]:
    if not given.bmu.resource:
        return ()
    instruments = read_instruments(file, given.bmu)
    if given.bmu.assumed_temperature_c is None and not given.thermometer:
        raise file.error(
            ["bmu"],
            "a SCPI instrument does not measure the cell's temperature. Add a [thermometer], or accept that nothing "
            "watches it by adding assumed_temperature_c = 25 to [bmu].",
        )
    return instruments


def _sensor_map(file: TomlFile, sensor: SensorBusSection | None) -> SensorMap | None:
    if sensor is None:
        return None
    _check_bus(file, "sensor", sensor)
    with file.blaming("sensor", "signal_map"):
        return read_sensor_map(user_path(sensor.signal_map, file.path.parent))


def _cell(file: TomlFile, cell: BenchCell | None) -> BenchCell | None:
    if cell is None or cell.preset in preset_files("cells"):
        return cell
    with file.blaming("cell", "preset"):
        read_cell(cell.preset, file.path.parent)
    return cell.model_copy(update={"preset": str(user_path(cell.preset, file.path.parent).resolve())})


def _profile(file: TomlFile, bmu: BmuSection) -> DeviceProfile | None:
    if bmu.library and not bmu.profile and bmu.assumed_temperature_c is not None:
        raise file.error(
            ["bmu", "assumed_temperature_c"], "a firmware takes this only with a profile. Remove it."
        )
    if not bmu.profile or bmu.resource:
        return None
    from emulator.scenario.device_profile import read_device_profile

    profile = read_device_profile(_named_file(file, "profile", bmu.profile))
    measured = "temperature_c" in profile.feedback
    if not measured and bmu.assumed_temperature_c is None and "thermometer" not in file.data:
        raise file.error(
            ["bmu", "profile"],
            "this profile has no temperature_c in [feedback]. Map one, add a [thermometer], or accept that "
            "nothing watches the cell's temperature by adding assumed_temperature_c = 25 to [bmu].",
        )
    if measured and bmu.assumed_temperature_c is not None:
        raise file.error(
            ["bmu", "assumed_temperature_c"], "the profile maps a measured one. Remove this key."
        )
    return profile


def _check_truck(file: TomlFile, truck: TruckBusSection, bmu: BmuSection) -> None:
    _check_bus(file, "truck", truck)
    if truck.is_same_bus(bmu) and truck.kind == "listen":
        raise file.error(
            ["truck", "channel"],
            "the BMU is on this bus too, but a truck's is only listened to. Use two buses.",
        )
    if truck.is_same_bus(bmu) and truck.bitrate != bmu.bitrate:
        raise file.error(["truck", "bitrate"], f"the BMU is on this bus too. Use its bitrate, {bmu.bitrate}.")


def _check_bmu(file: TomlFile, bmu: BmuSection, testers: Mapping[str, type[TesterKind]]) -> None:
    if bmu.kind not in testers:
        raise file.error(["bmu", "kind"], f'kind in [bmu] cannot be "{bmu.kind}". {hint(bmu.kind, testers)}')
    for key in file.data.get("bmu", {}):
        if key != "kind" and key not in testers[bmu.kind].keys:
            kind = next(kind for kind, tester in testers.items() if key in tester.keys)
            raise file.error(["bmu", key], f'"{key}" needs kind = "{kind}" in [bmu]. Set that, or remove it.')
    for key in testers[bmu.kind].required_keys:
        if getattr(bmu, key) == "":
            raise file.error(["bmu", "kind"], f'kind = "{bmu.kind}" needs "{key}". Add it to [bmu].')
    if bmu.interface:
        _check_bus(file, "bmu", bmu)


def _check_bus(file: TomlFile, table: str, bus: BusSection) -> None:
    for key in ("interface", "channel"):
        if getattr(bus, key) == "":
            raise file.error([table], f'[{table}] needs "{key}". Add it, as python-can names it.')
    if problem := bus_problem(bus):
        raise file.error([table, "interface"], problem)


def bus_problem(bus: BusSection) -> str | None:
    from can import VALID_INTERFACES

    if bus.interface not in VALID_INTERFACES:
        return (
            f'python-can has no interface "{bus.interface}". {hint(bus.interface, sorted(VALID_INTERFACES))}'
        )
    if bus.interface == "socketcand" and not all(key in bus.options for key in SERVER_KEYS):
        return "socketcand needs the options host and port. Add those of its server."
    for key in {"interface", "channel", "bitrate", "ignore_config"} & set(bus.options):
        return f'"{key}" is not an option of the driver. Remove it from the options.'
    return None


def _named_file(file: TomlFile, key: str, name: str) -> Path:
    path = user_path(name, file.path.parent).resolve()
    if not path.is_file():
        build = ' "cellrig firmware build" makes one.' if key == "library" else ""
        raise file.error(
            ["bmu", key], f'there is no file "{path}". Paths start from the bench file\'s folder.{build}'
        )
    return path
