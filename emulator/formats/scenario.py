"""A scenario: its file laid over the presets that it names, with everything that it refers to checked."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from emulator.bundled import bundled_scenarios
from emulator.bus.truck_inputs import SignalMap
from emulator.ecu.ecu import EcuSetup
from emulator.errors import InputError, hint
from emulator.formats.can_log import check_truck_log
from emulator.formats.cell_file import read_cell
from emulator.formats.climate import Climate, read_climate
from emulator.formats.expectations import anchor_references
from emulator.formats.route import read_route
from emulator.formats.scenario_tables import FORMAT, CellTable, ScenarioFile, TesterTable, TruckTable
from emulator.formats.signal_map import read_signal_map
from emulator.formats.toml_file import Key, TomlFile, deep_merge, read_toml
from emulator.procedures.plan import Plan
from vehicle_models.cells.cell import CellLimits, CellParameters, scaled
from vehicle_models.presets import preset_files
from vehicle_models.truck.route import Route

_TESTERS_BY_VOLTAGE = ("cell-160a", "battery-12v-200a", "pack-24v-1000a")
# The keys that name a file, each with the kind of preset that it may name instead.
_FILE_KEYS = {
    ("truck", "route"): "routes",
    ("truck", "log"): None,
    ("truck", "signal_map"): None,
    ("cell", "preset"): "cells",
    ("climate", "file"): None,
}


@dataclass(frozen=True)
class Scenario:
    """What `load_scenario` gives and `run` takes."""

    settings: ScenarioFile
    folder: Path
    """What the paths in `settings` are relative to."""
    cell: CellParameters
    route: Route | None
    signal_map: SignalMap | None
    climate: Climate
    file: Path | None

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def ambient_c(self) -> float:
        return self.climate.ambient_c(0.0)

    @property
    def limits(self) -> CellLimits:
        """The cell's, narrowed to what the tester can do."""
        own, tester = self.cell.limits, self.settings.tester
        narrowed = {
            "min_voltage_v": max(own.min_voltage_v, tester.min_voltage_v),
            "max_voltage_v": min(own.max_voltage_v, tester.max_voltage_v),
            "max_discharge_a": min(own.max_discharge_a, tester.max_current_a),
            "max_charge_a": min(own.max_charge_a, tester.max_current_a),
        }
        return own.model_copy(update=narrowed)

    @property
    def plan(self) -> Plan:
        given = self.settings
        return Plan(
            self.cell, self.limits, given.capacity_test, given.pulse_test, given.calibration, given.calendar
        )

    @property
    def ecu_setup(self) -> EcuSetup:
        given = self.settings
        return EcuSetup(
            cell=self.cell,
            limits=self.limits,
            rated_current_a=given.tester.max_current_a,
            truck=given.truck,
            hybrid=given.hybrid,
            strategy=given.strategy,
            estimator=given.estimator,
            calibration=given.calibration,
            heater=given.heater,
            safety=given.safety,
        )

    def path_of(self, name: str) -> Path:
        return (self.folder / Path(name).expanduser()).resolve()

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, and full paths, so that it runs the same from anywhere."""
        data = self.settings.model_dump(exclude_none=True)
        for (table, key), path in self._named_files().items():
            data[table][key] = str(path)
        return data

    def input_files(self) -> list[Path]:
        references = [Path(one.reference) for one in self.settings.expect if one.reference]
        return [*self._named_files().values(), *references, *([self.file.resolve()] if self.file else [])]

    def _named_files(self) -> dict[tuple[str, str], Path]:
        names = {keys: getattr(getattr(self.settings, keys[0]), keys[1]) for keys in _FILE_KEYS}
        return {
            keys: self.path_of(name) for keys, name in names.items() if name and not _is_bundled(keys, name)
        }


def _is_bundled(keys: tuple[str, str], name: str) -> bool:
    return (kind := _FILE_KEYS[keys]) is not None and name in preset_files(kind)


def scenario_path(name_or_path: str | Path) -> Path:
    """A file, the scenario of a run folder, or a bundled name."""
    path, bundled = Path(name_or_path).expanduser(), bundled_scenarios()
    if path.is_file():
        return path
    if str(name_or_path) in bundled:
        return bundled[str(name_or_path)]
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    if path.suffix or len(path.parts) != 1:
        return path
    raise InputError(f'There is no scenario file or bundled scenario "{path}". {hint(str(path), bundled)}')


def read_scenario(source: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Scenario:
    """`overrides` are written as for `--set`. A path in one is relative to the current folder."""
    own_file = None if isinstance(source, Mapping) else scenario_path(source)
    file = (
        read_toml(own_file) if own_file else TomlFile.from_data(cast(Mapping[str, Any], source), "scenario")
    )
    for override in overrides:
        _override(file, override)
    _check_format(file)
    anchor_references(file)
    cell = _cell(file)
    settings = file.validate(ScenarioFile, _over_presets(file, cell))
    if settings.cell.limits is not None:
        cell = cell.model_copy(update={"limits": settings.cell.limits})
    with _blaming(file, "climate", "file"):
        climate = read_climate(settings.climate, file.path.parent, settings.cell.temperature_c)
    route, signal_map = _truck_inputs(file, settings.truck)
    scenario = Scenario(settings, file.path.parent.resolve(), cell, route, signal_map, climate, own_file)
    _check(file, scenario)
    return scenario


def _truck_inputs(file: TomlFile, truck: TruckTable) -> tuple[Route | None, SignalMap | None]:
    folder, route, signal_map = file.path.parent, None, None
    if truck.route is not None:
        with _blaming(file, "truck", "route"):
            route = read_route(truck.route, folder, truck.read)
    if truck.signal_map is not None:
        with _blaming(file, "truck", "signal_map"):
            signal_map = read_signal_map(folder / Path(truck.signal_map).expanduser())
    if truck.log is not None:
        with _blaming(file, "truck", "log"):
            check_truck_log(folder / Path(truck.log).expanduser(), truck, signal_map)
    return route, signal_map


def _override(file: TomlFile, override: str) -> None:
    key = override.partition("=")[0].strip()
    truck = file.data.get("truck")
    if key in ("truck.route", "truck.log") and isinstance(truck, dict):
        truck.pop("log" if key == "truck.route" else "route", None)
    file.override(override)
    table, _, name = key.partition(".")
    if (table, name) in _FILE_KEYS and isinstance(given := file.data[table][name], str):
        path = Path(given).expanduser()
        if not _is_bundled((table, name), given) and (path.suffix or path.is_file()):
            file.data[table][name] = str(path.resolve())


def _check_format(file: TomlFile) -> None:
    version = file.data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise file.error(
            ["format"], f"this cellrig reads scenario format {FORMAT}, not {version}. Upgrade it."
        )


@contextmanager
def _blaming(file: TomlFile, *keys: Key) -> Iterator[None]:
    """Say which line of the scenario led to an error."""
    try:
        yield
    except (InputError, ValueError) as error:
        raise file.error(keys, str(error)) from None


def _table(file: TomlFile, name: str) -> dict[str, Any]:
    table = file.data.get(name, {})
    if not isinstance(table, dict):
        raise file.error([name], f'"{name}" must be a table. Write [{name}] on a line, and its keys below.')
    return table


def _cell(file: TomlFile) -> CellParameters:
    table = file.validate(CellTable, {**_table(file, "cell"), "limits": None}, under=["cell"])
    with _blaming(file, "cell", "preset"):
        cell = read_cell(table.preset, file.path.parent)
    if table.capacity_ah is None and table.resistance_factor == 1:
        return cell
    return scaled(cell, table.capacity_ah, table.resistance_factor)


def _over_presets(file: TomlFile, cell: CellParameters) -> dict[str, Any]:
    data = {"name": file.path.stem, **file.data}
    data["truck"] = _over_preset(file, "truck", "preset", "trucks", "distribution-18t")
    if not {"route", "log", "signal_map"} & set(data["truck"]):
        data["truck"]["route"] = "city"
    data["pulse_test"] = _over_preset(file, "pulse_test", "profile", "pulse-profiles", "eucar-style")
    data["tester"] = _over_preset(file, "tester", "preset", "testers", fitting_tester(cell))
    wanted = "days" in data or "ageing" in data
    data["ageing"] = deep_merge(
        {"enabled": wanted, **_preset("ageing", cell.chemistry)}, _table(file, "ageing")
    )
    if "limits" in _table(file, "cell"):
        data["cell"] = deep_merge({"limits": cell.limits.model_dump(exclude_none=True)}, data["cell"])
    return data


def _over_preset(file: TomlFile, table: str, key: str, kind: str, default: str) -> dict[str, Any]:
    given, presets = _table(file, table), preset_files(kind)
    name = given.get(key, default)
    if not isinstance(name, str) or name not in presets:
        raise file.error([table, key], f'unknown {key} "{name}" in [{table}]. {hint(str(name), presets)}')
    return deep_merge(_preset(kind, name), {key: name, **given})


def _preset(kind: str, name: str) -> dict[str, Any]:
    return tomllib.loads(preset_files(kind)[name].read_text(encoding="utf-8"))


def fitting_tester(cell: CellParameters) -> str:
    """The smallest tester preset that reaches the cell's nominal voltage."""
    fitting = (
        name
        for name in _TESTERS_BY_VOLTAGE
        if _preset("testers", name)["max_voltage_v"] > cell.nominal_voltage_v
    )
    return next(fitting, _TESTERS_BY_VOLTAGE[-1])


def _check(file: TomlFile, scenario: Scenario) -> None:
    settings, plan = scenario.settings, scenario.plan
    with _blaming(file, "tester", "preset"):
        _check_tester(settings.tester, scenario.cell)
    for place, step in enumerate(settings.steps):
        try:
            step.check(plan)
        except ValueError as error:
            raise file.error(["steps", place], f'in the step "{step}", {error}') from None
    for table, key, current, charging in (
        ("capacity_test", "current", settings.capacity_test.current, False),
        ("capacity_test", "charge_current", settings.capacity_test.charge_current, True),
        ("pulse_test", "current", settings.pulse_test.current, False),
        ("pulse_test", "charge_current", settings.pulse_test.charge_current, True),
        ("pulse_test", "pulse_current", settings.pulse_test.pulse_current, False),
    ):
        if current is not None:
            with _blaming(file, table, key):
                plan.check_current(current, charging)


def _check_tester(tester: TesterTable, cell: CellParameters) -> None:
    if not tester.min_voltage_v < cell.nominal_voltage_v < tester.max_voltage_v:
        raise ValueError(
            f'the tester "{tester.preset}" works from {tester.min_voltage_v:g} to {tester.max_voltage_v:g} V, '
            f"and {cell.name} has {cell.nominal_voltage_v:g} V. Name another preset in [tester], or another cell."
        )
