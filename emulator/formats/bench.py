"""A bench file: which BMU a run drives, and which real buses it may open."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from emulator.errors import hint
from emulator.formats.toml_file import TomlFile, read_toml
from vehicle_models.records import Parameters

_BUS_KEYS = ("interface", "channel", "bitrate", "options")
_KEYS_BY_KIND = {"virtual": (), "firmware": ("library",), "can": (*_BUS_KEYS, "profile", "wait_s")}
_NEEDED_BY_KIND = {"virtual": (), "firmware": ("library",), "can": ("interface", "channel")}


class BusTable(Parameters):
    interface: str = ""
    channel: str | int = ""
    bitrate: int = Field(default=250_000, ge=10_000, le=1_000_000)
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to the python-can driver as they are."""

    def __str__(self) -> str:
        return f"{self.interface} {self.channel}"


class BmuTable(BusTable):
    kind: Literal["virtual", "can", "firmware"] = "virtual"
    library: str = ""
    profile: str = ""
    wait_s: float = Field(default=10.0, ge=0.1, le=86_400)
    """For the first answer, at the start and after each sleep."""


class TruckBusTable(BusTable):
    kind: Literal["listen", "send"] = "listen"


class _BenchFile(Parameters):
    bmu: BmuTable = BmuTable()
    truck: TruckBusTable | None = None


@dataclass(frozen=True)
class Bench:
    """Without arguments, the bench of a run in virtual time."""

    bmu: BmuTable = field(default_factory=BmuTable)
    truck: TruckBusTable | None = None
    library: Path | None = None
    """The firmware, when that is the BMU."""
    file: Path | None = None

    @property
    def real_time(self) -> bool:
        return self.bmu.kind == "can" or self.truck is not None

    def input_files(self) -> list[Path]:
        return [path.resolve() for path in (self.file, self.library) if path]


def read_bench(path: Path | str) -> Bench:
    file = read_toml(Path(path).expanduser())
    given = file.validate(_BenchFile)
    _check_bmu(file, given.bmu)
    if given.truck is not None:
        _check_bus(file, "truck", given.truck)
    library = _named_file(file, "library", given.bmu.library) if given.bmu.library else None
    return Bench(given.bmu, given.truck, library, file.path)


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
    if problem := interface_problem(bus.interface):
        raise file.error([table, "interface"], problem)


def interface_problem(interface: str) -> str | None:
    from can import VALID_INTERFACES

    if interface in VALID_INTERFACES:
        return None
    return f'python-can has no interface "{interface}". {hint(interface, sorted(VALID_INTERFACES))}'


def _named_file(file: TomlFile, key: str, name: str) -> Path:
    path = (file.path.parent / Path(name).expanduser()).resolve()
    if not path.is_file():
        raise file.error(
            ["bmu", key], f'there is no file "{path}". Paths start from the bench file\'s folder.'
        )
    return path
