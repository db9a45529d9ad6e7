"""A bench file: which BMU a run drives, and which real buses it may open."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from emulator.bus.device import DeviceProfile
from emulator.errors import InputError, hint
from emulator.formats.cell_file import read_cell
from emulator.formats.paths import user_path
from emulator.formats.sensor_map import SensorMap, read_sensor_map
from emulator.formats.toml_file import TomlFile, read_toml
from vehicle_models.presets import preset_files
from vehicle_models.records import Parameters

_BUS_KEYS = ("interface", "channel", "bitrate", "options")
_SERVER_KEYS = ("host", "port")
_KEYS_BY_KIND = {
    "virtual": (),
    "firmware": ("library",),
    "can": (*_BUS_KEYS, "profile", "wait_s", "assumed_temperature_c"),
}
_NEEDED_BY_KIND = {"virtual": (), "firmware": ("library",), "can": ("interface", "channel")}


class BusTable(Parameters):
    interface: str = ""
    channel: str | int = ""
    bitrate: int = Field(default=250_000, ge=10_000, le=1_000_000)
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to the python-can driver as they are."""

    def __str__(self) -> str:
        return f"{self.interface} {self.channel}"

    def is_same_bus(self, other: "BusTable") -> bool:
        return all(self.options.get(key) == other.options.get(key) for key in _SERVER_KEYS) and str(
            self
        ) == str(other)


class BmuTable(BusTable):
    kind: Literal["virtual", "can", "firmware"] = "virtual"
    library: str = ""
    profile: str = ""
    wait_s: float = Field(default=15.0, ge=0.1, le=86_400)
    """For the first answer, at the start and after each sleep."""
    assumed_temperature_c: float | None = Field(default=None, ge=-40, le=70)
    """For a BMU that measures no temperature."""


class TruckBusTable(BusTable):
    kind: Literal["listen", "send"] = "listen"


class SensorBusTable(BusTable):
    """A battery sensor, which is only listened to. It takes the place of the scenario's monitor."""

    signal_map: str


class BenchCell(Parameters):
    """The cell that is on the bench, for tests that bring no cell of their own."""

    preset: str = "lfp-ahr32113"
    capacity_ah: float | None = Field(default=None, ge=0.001, le=10_000)
    simulated: bool = False
    """True for `cellrig bmu serve`, which no test can harm."""


class _BenchFile(Parameters):
    cell: BenchCell | None = None
    bmu: BmuTable = BmuTable()
    truck: TruckBusTable | None = None
    sensor: SensorBusTable | None = None


@dataclass(frozen=True)
class Bench:
    """Without arguments, the bench of a run in virtual time."""

    bmu: BmuTable = field(default_factory=BmuTable)
    truck: TruckBusTable | None = None
    library: Path | None = None
    """The firmware, when that is the BMU."""
    profile: DeviceProfile | None = None
    file: Path | None = None
    cell: BenchCell | None = None
    sensor: SensorBusTable | None = None
    sensor_map: SensorMap | None = None

    @property
    def real_time(self) -> bool:
        return self.bmu.kind == "can" or self.truck is not None or self.sensor is not None

    def input_files(self) -> list[Path]:
        mapping = self.sensor_map.files if self.sensor_map else ()
        return [path.resolve() for path in (self.file, self.library, *mapping) if path]


def read_bench(path: Path | str) -> Bench:
    file = read_toml(user_path(path))
    given = file.validate(_BenchFile)
    _check_bmu(file, given.bmu)
    if given.truck is not None:
        _check_truck(file, given.truck, given.bmu)
    library = _named_file(file, "library", given.bmu.library) if given.bmu.library else None
    profile, cell = _profile(file, given.bmu), _cell(file, given.cell)
    return Bench(
        given.bmu,
        given.truck,
        library,
        profile,
        file.path,
        cell,
        given.sensor,
        _sensor_map(file, given.sensor),
    )


def _sensor_map(file: TomlFile, sensor: SensorBusTable | None) -> SensorMap | None:
    if sensor is None:
        return None
    _check_bus(file, "sensor", sensor)
    with file.blaming("sensor", "signal_map"):
        return read_sensor_map(user_path(sensor.signal_map, file.path.parent))


def _cell(file: TomlFile, cell: BenchCell | None) -> BenchCell | None:
    if cell is None or cell.preset in preset_files("cells"):
        return cell
    try:
        read_cell(cell.preset, file.path.parent)
    except InputError as error:
        raise file.error(["cell", "preset"], str(error)) from None
    return cell.model_copy(update={"preset": str(user_path(cell.preset, file.path.parent).resolve())})


def _profile(file: TomlFile, bmu: BmuTable) -> DeviceProfile | None:
    if not bmu.profile:
        return None
    from emulator.formats.device_profile import read_device_profile

    profile = read_device_profile(_named_file(file, "profile", bmu.profile))
    measured = "temperature_c" in profile.feedback
    if not measured and bmu.assumed_temperature_c is None:
        raise file.error(
            ["bmu", "profile"],
            "this profile has no temperature_c in [feedback]. Map one, or accept that nothing watches the "
            "cell's temperature by adding assumed_temperature_c = 25 to [bmu].",
        )
    if measured and bmu.assumed_temperature_c is not None:
        raise file.error(
            ["bmu", "assumed_temperature_c"], "the profile maps a measured one. Remove this key."
        )
    return profile


def _check_truck(file: TomlFile, truck: TruckBusTable, bmu: BmuTable) -> None:
    _check_bus(file, "truck", truck)
    if truck.is_same_bus(bmu) and truck.kind == "listen":
        raise file.error(
            ["truck", "channel"],
            "the BMU is on this bus too, but a truck's is only listened to. Use two buses.",
        )
    if truck.is_same_bus(bmu) and truck.bitrate != bmu.bitrate:
        raise file.error(["truck", "bitrate"], f"the BMU is on this bus too. Use its bitrate, {bmu.bitrate}.")


def _check_bmu(file: TomlFile, bmu: BmuTable) -> None:
    for key in file.data.get("bmu", {}):
        if key != "kind" and key not in _KEYS_BY_KIND[bmu.kind]:
            kind = next(kind for kind, keys in _KEYS_BY_KIND.items() if key in keys)
            raise file.error(["bmu", key], f'"{key}" needs kind = "{kind}" in [bmu]. Set that, or remove it.')
    for key in _NEEDED_BY_KIND[bmu.kind]:
        if getattr(bmu, key) == "":
            raise file.error(["bmu", "kind"], f'kind = "{bmu.kind}" needs "{key}". Add it to [bmu].')
    if bmu.kind == "can":
        _check_bus(file, "bmu", bmu)


def _check_bus(file: TomlFile, table: str, bus: BusTable) -> None:
    for key in ("interface", "channel"):
        if getattr(bus, key) == "":
            raise file.error([table], f'[{table}] needs "{key}". Add it, as python-can names it.')
    if problem := bus_problem(bus):
        raise file.error([table, "interface"], problem)


def bus_problem(bus: BusTable) -> str | None:
    from can import VALID_INTERFACES

    if bus.interface not in VALID_INTERFACES:
        return (
            f'python-can has no interface "{bus.interface}". {hint(bus.interface, sorted(VALID_INTERFACES))}'
        )
    if bus.interface == "socketcand" and not all(key in bus.options for key in _SERVER_KEYS):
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
