"""A scenario: its file laid over the presets that it names, with everything that it refers to checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from emulator.bundled import bundled_scenarios
from emulator.ecu.ecu import EcuSetup
from emulator.errors import InputError, hint
from emulator.files.can_logs.can_log import check_truck_log
from emulator.files.cell_file import read_cell
from emulator.files.law_file import LawFile
from emulator.files.paths import user_path
from emulator.files.route import read_route
from emulator.files.signal_map import SignalMapFile, read_signal_map
from emulator.files.toml.file import Override, TomlFile, child_at, deep_merge, parse_override, read_toml
from emulator.procedures.plan import Plan
from emulator.results.kept_inputs import stand_ins
from emulator.results.run_folder import SCENARIO
from emulator.scenario.ageing_section import LAW_KEYS, law_of
from emulator.scenario.cases import expand_cases
from emulator.scenario.climate import Climate, read_climate
from emulator.scenario.estimator_section import read_estimator
from emulator.scenario.expectations import anchor_references
from emulator.scenario.feasibility import check_scenario, check_starter
from emulator.scenario.file_keys import CODE_KEYS, FILE_KEYS, is_bundled, named_files, with_paths
from emulator.scenario.presets import named_cell, over_presets
from emulator.scenario.sections import (
    FORMAT,
    PHASE_SECTIONS,
    PhaseList,
    PhaseSection,
    ScenarioFile,
    TruckSection,
)
from emulator.scenario.strategy_section import read_strategy
from emulator.scenario.truck_files import REPLACED_KEYS, TruckFiles, read_truck_files
from emulator.user_code.loading import files_of
from vehicle_models.cells.cell import CellLimits, CellParameters
from vehicle_models.truck.route import Route

# What an override takes the place of.
_DISPLACED = {
    "truck.route": ("truck.log",),
    "truck.log": ("truck.route",),
    "truck.vecto": ("truck.preset",),
    "truck.preset": ("truck.vecto",),
    "ageing.preset": LAW_KEYS,
    **REPLACED_KEYS,
}


@dataclass(frozen=True)
class Phase:
    """One of the BMU's phases, running independently with a cell of its own."""

    place: int
    name: str
    cycled: bool


@dataclass(frozen=True)
class Scenario:
    """A validated scenario with all that it refers to, as `load_scenario` gives it and `run` takes it.

    Attributes:
        name: The scenario's `name` key, or else its file's name. All other attributes are internal.
    """

    settings: ScenarioFile
    folder: Path
    """What the paths in `settings` are relative to."""
    cell: CellParameters
    route: Route | None
    signal_map: SignalMapFile | None
    climate: Climate
    starter_battery: CellParameters | None
    file: Path | None
    document: TomlFile = field(compare=False, repr=False)
    truck_files: TruckFiles = field(compare=False, repr=False)
    ageing_law: LawFile | None = field(compare=False, repr=False)
    """None for a simple law, which `settings` holds whole."""
    phase: Phase | None = None
    other_phases: tuple["Scenario", ...] = ()

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def run_folder(self) -> Path | None:
        """The folder whose copies of the inputs it uses, if there are any."""
        return self.file.parent if self.file and self.file.name == SCENARIO else None

    @property
    def truck_notes(self) -> list[str]:
        """What was assumed or left out in reading a VECTO job and maps."""
        return self.truck_files.notes

    @property
    def ambient_c(self) -> float:
        return self.climate.ambient_c(0.0)

    @property
    def limits(self) -> CellLimits:
        """The cell's, narrowed to what the tester can do."""
        own, tester = self.cell.limits, self.settings.tester
        most_a = tester.phase_limit_a if self.phase else tester.max_current_a
        narrowed = {
            "min_voltage_v": max(own.min_voltage_v, tester.min_voltage_v),
            "max_voltage_v": min(own.max_voltage_v, tester.max_voltage_v),
            "max_discharge_a": min(own.max_discharge_a, most_a),
            "max_charge_a": min(own.max_charge_a, most_a),
        }
        return own.model_copy(update=narrowed)

    @property
    def current_floor_a(self) -> float:
        """Up to this, a current that the tester reads counts as zero."""
        return self.settings.tester.max_current_a * self.settings.safety.current_floor_pct / 100

    @property
    def plan(self) -> Plan:
        given = self.settings
        tests = given.capacity_test, given.pulse_test, given.calibration
        return Plan(
            self.cell, self.limits, *tests, given.calendar, cycled=not self.phase or self.phase.cycled
        )

    @property
    def laden_truck(self) -> TruckSection:
        """The truck with what the hybrid adds to its mass, which in the open loop is nothing."""
        truck, added_kg = self.settings.truck, self.settings.hybrid.added_mass_kg(self.cell)
        return truck.model_copy(update={"mass_kg": truck.mass_kg + added_kg})

    @property
    def ecu_setup(self) -> EcuSetup:
        given = self.settings
        return EcuSetup(
            cell=self.cell,
            limits=self.limits,
            rated_current_a=given.tester.max_current_a,
            truck=self.laden_truck,
            hybrid=given.hybrid,
            strategy=given.strategy,
            estimator=given.estimator,
            calibration=given.calibration,
            heater=given.heater,
            safety=given.safety,
        )

    def path_of(self, name: str) -> Path:
        return user_path(name, self.folder).resolve()

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, and full paths, so that it runs the same from anywhere.

        What a VECTO job or a map gives is left to that file.
        """
        data = self._own_keys()
        if not self.other_phases:
            return data
        shared = {key: value for key, value in data.items() if key not in PHASE_SECTIONS}
        return shared | {"phase": [scenario._phase_keys() for scenario in (self, *self.other_phases)]}

    def _phase_keys(self) -> dict[str, Any]:
        assert self.phase is not None
        tables = {key: value for key, value in self._own_keys().items() if key in PHASE_SECTIONS}
        return {"name": self.phase.name, "cycled": self.phase.cycled, **tables}

    def _own_keys(self) -> dict[str, Any]:
        data = self.truck_files.without_theirs(
            self.settings.model_dump(exclude_none=True), self.document.data
        )
        for (table, key), path in self._named_files().items():
            data[table][key] = str(path)
        return data

    def input_files(self) -> list[Path]:
        named = named_files(self.resolved())
        files = [file for key, path in named.items() for file in self.files_with(key, Path(path))]
        return [*files, *([self.file.resolve()] if self.file else [])]

    def files_with(self, key: str, path: Path) -> dict[Path, Path]:
        """Give the file that a key names and those that it leads to, each with its place among the others."""
        if tuple(key.split(".")[-2:]) in CODE_KEYS:
            return files_of(path)
        if key == "truck.vecto":
            return dict(self.truck_files.job_files)
        if key == "truck.signal_map" and self.signal_map:
            return {path: path} | self._dbc_place
        return {path: path}

    @cached_property
    def _dbc_place(self) -> dict[Path, Path]:
        assert self.signal_map is not None
        path = self.path_of(self.settings.truck.signal_map or "")
        named = Path(os.path.normpath(user_path(read_toml(path).data["dbc"], path.parent)))
        return {self.signal_map.dbc_path.resolve(): named}

    def _named_files(self) -> dict[tuple[str, str], Path]:
        names = {keys: getattr(getattr(self.settings, keys[0]), keys[1], None) for keys in FILE_KEYS}
        return {
            keys: self.path_of(name) for keys, name in names.items() if name and not is_bundled(keys, name)
        }


def scenario_path(name_or_path: str | Path) -> Path:
    """A file, the scenario of a run folder, or a bundled name."""
    path, bundled = user_path(name_or_path), bundled_scenarios()
    if path.is_file():
        return path
    if str(name_or_path) in bundled:
        return bundled[str(name_or_path)]
    if (path / SCENARIO).is_file():
        return path / SCENARIO
    if path.suffix or len(path.parts) != 1:
        return path
    raise InputError(f'There is no scenario file or bundled scenario "{path}". {hint(str(path), bundled)}')


def read_scenario(
    source: str | Path | Mapping[str, Any], overrides: Sequence[Override | str] = ()
) -> Scenario:
    """Read and validate a scenario. A path in an override is relative to the current folder."""
    if isinstance(source, Mapping):
        return _read(TomlFile.from_data(source, "scenario"), None, overrides)
    path = scenario_path(source)
    file = read_toml(path)
    if path.name == SCENARIO and (copies := stand_ins(path.parent)):
        file.data = with_paths(file.data, lambda key, named: str(copies.get((key, named), named)))
    return _read(file, path, overrides)


def with_overrides(scenario: Scenario, overrides: Sequence[Override]) -> Scenario:
    """Read a scenario without phases again, with further keys changed."""
    return _read(replace(scenario.document), scenario.file, overrides)


def same_overrides(scenario: Scenario) -> list[Override]:
    """Give the overrides that a scenario was read with, to lay them over another."""
    file = scenario.document
    dotted = {keys: [str(key + 1 if isinstance(key, int) else key) for key in keys] for keys in file.settings}
    return [
        Override(".".join(dotted[keys]), child_at(file.data, keys), at) for keys, at in file.settings.items()
    ]


def _read(file: TomlFile, own_file: Path | None, overrides: Sequence[Override | str]) -> Scenario:
    file.data.pop("sweep", None)  # for `cellrig sweep` alone
    for override in overrides:
        _override(file, parse_override(override) if isinstance(override, str) else override)
    _check_format(file)
    expand_cases(file)
    anchor_references(file)
    if "phase" not in file.data:
        return _scenario(file, own_file)
    phases = file.validate(PhaseList, {"phase": file.data["phase"]}).phase
    first, *others = (_phase_scenario(file, own_file, place, phase) for place, phase in enumerate(phases))
    return replace(first, other_phases=tuple(others))


def _phase_scenario(file: TomlFile, own_file: Path | None, place: int, phase: PhaseSection) -> Scenario:
    """The phase's tables over the scenario's, with errors that name the lines they came from."""
    data = deep_merge(file.data, phase.model_dump(include=set(PHASE_SECTIONS), exclude_defaults=True))
    del data["phase"]
    merged = replace(file, data=data, laid_over=("phase", place))
    return _scenario(merged, own_file, Phase(place, phase.name or f"phase {place + 1}", phase.cycled))


def _scenario(file: TomlFile, own_file: Path | None, phase: Phase | None = None) -> Scenario:
    cell, files = named_cell(file), read_truck_files(file)
    data = over_presets(file, cell, files)
    files.check(file, ScenarioFile, data)
    settings = file.validate(ScenarioFile, data)
    strategy = read_strategy(file, settings.strategy, settings.steps, settings.days)
    settings = settings.model_copy(update={"strategy": strategy})
    if settings.cell.limits is not None:
        cell = cell.model_copy(update={"limits": settings.cell.limits})
    with file.blaming("climate", "file"):
        climate = read_climate(settings.climate, file.path.parent, settings.cell.temperature_c)
    with file.blaming("starter", "battery"):
        battery = read_cell(settings.starter.battery, file.path.parent) if settings.starter else None
    estimator = read_estimator(file, ("estimator",), settings.estimator, cell)
    monitor = settings.monitor and read_estimator(file, ("monitor",), settings.monitor, battery or cell)
    settings = settings.model_copy(update={"estimator": estimator, "monitor": monitor})
    route, signal_map = _truck_inputs(file, settings.truck)
    if route and route.auxiliary_kw:
        settings = settings.model_copy(update={"truck": _with_cycle_load(file, settings.truck, route, files)})
    folder, law = file.path.parent.resolve(), law_of(file, settings.ageing)
    scenario = Scenario(
        settings, folder, cell, route, signal_map, climate, battery, own_file, file, files, law, phase
    )
    check_scenario(file, settings, scenario.plan)
    check_starter(file, settings, battery)
    return scenario


def _truck_inputs(file: TomlFile, truck: TruckSection) -> tuple[Route | None, SignalMapFile | None]:
    folder, route, signal_map = file.path.parent, None, None
    if truck.route is not None:
        with file.blaming("truck", "route"):
            route = read_route(truck.route, folder, truck.read)
    if truck.signal_map is not None:
        with file.blaming("truck", "signal_map"):
            signal_map = read_signal_map(user_path(truck.signal_map, folder))
    if truck.log is not None:
        with file.blaming("truck", "log"):
            check_truck_log(user_path(truck.log, folder), truck, signal_map)
    return route, signal_map


def _with_cycle_load(file: TomlFile, truck: TruckSection, route: Route, files: TruckFiles) -> TruckSection:
    """A job's auxiliaries include those of its cycle. A preset's, or the scenario's own, are complete."""
    said, key = (
        f"The route's Padd, {route.auxiliary_kw:.3g} kW on average,",
        "truck.engine.auxiliary_power_kw",
    )
    if truck.vecto is None or child_at(file.data, key.split(".")) is not None:
        files.notes.append(f"{said} is not used: {key} is {truck.engine.auxiliary_power_kw:g}.")
        return truck
    files.notes.append(f"{said} is added to the auxiliaries as a steady load.")
    keys = {**dict(truck.engine), "auxiliary_power_kw": truck.engine.auxiliary_power_kw + route.auxiliary_kw}
    return truck.model_copy(update={"engine": file.validate(type(truck.engine), keys, ("truck", "engine"))})


def _without_key(data: Any, keys: Sequence[str]) -> Any:
    if not isinstance(data, dict) or keys[0] not in data:
        return data
    rest = {keys[0]: _without_key(data[keys[0]], keys[1:])} if keys[1:] else {}
    return {key: value for key, value in data.items() if key != keys[0]} | rest


def _override(file: TomlFile, override: Override) -> None:
    key = override.key
    for other in _DISPLACED.get(key, ()):
        # Of two overrides that contradict each other, neither is dropped in silence.
        is_set = any(keys[: other.count(".") + 1] == tuple(other.split(".")) for keys in file.settings)
        if key in ("truck.route", "truck.log") or not (is_set or file.setting_of(*other.split("."))):
            file.data = _without_key(file.data, other.split("."))
    file.override(override)
    table, _, name = key.partition(".")
    if (table, name) in FILE_KEYS and isinstance(given := file.data[table][name], str):
        path = user_path(given)
        if not is_bundled((table, name), given) and (path.suffix or path.is_file()):
            file.data[table][name] = str(path.resolve())


def _check_format(file: TomlFile) -> None:
    version = file.data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise file.error(
            ["format"], f"this cellrig reads scenario format {FORMAT}, not {version}. Upgrade it."
        )
