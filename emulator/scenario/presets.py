"""Laying a scenario's tables over the presets that they name."""

from typing import Any

from emulator.bmu.ratings import Ratings
from emulator.errors import hint
from emulator.files.cell_file import read_cell
from emulator.files.toml.file import TomlFile, deep_merge
from emulator.scenario.ageing_section import over_law
from emulator.scenario.sections import CellSection
from emulator.scenario.truck_files import TruckFiles
from vehicle_models.cells.cell import CellLimits, CellParameters, scaled
from vehicle_models.presets import preset_data, preset_files

_TESTERS_BY_VOLTAGE = ("cell-160a", "battery-12v-200a", "pack-24v-1000a")


def _table(file: TomlFile, name: str) -> dict[str, Any]:
    table = file.data.get(name, {})
    if not isinstance(table, dict):
        raise file.error([name], f'"{name}" must be a table. Write [{name}] on a line, and its keys below.')
    return table


def named_cell(file: TomlFile) -> CellParameters:
    table = file.validate(CellSection, {**_table(file, "cell"), "limits": None}, under=["cell"])
    with file.blaming("cell", "preset"):
        cell = read_cell(table.preset, file.path.parent)
    if table.capacity_ah is None and table.resistance_factor == 1:
        return cell
    return scaled(cell, table.capacity_ah, table.resistance_factor)


def over_presets(file: TomlFile, cell: CellParameters, files: TruckFiles) -> dict[str, Any]:
    """The scenario's own keys lie over what its files say, and that over the presets."""
    data, truck = {"name": file.path.stem, **file.data}, _table(file, "truck")
    data |= {name: deep_merge(theirs, _table(file, name)) for name, theirs in files.tables.items()}
    if "vecto" not in truck:
        preset = _over_preset(file, "truck", "preset", "trucks", "distribution-18t")
        data["truck"] = deep_merge(preset, data.get("truck", {}))
    if not {"route", "log", "signal_map"} & set(data["truck"]):
        data["truck"]["route"] = str(files.first_cycle or "city")
    data["pulse_test"] = _over_preset(file, "pulse_test", "profile", "pulse-profiles", "eucar-style")
    data["tester"] = _over_preset(file, "tester", "preset", "testers", fitting_tester(cell))
    data["ageing"] = over_law(file, _table(file, "ageing"), cell)
    if "limits" in _table(file, "cell"):
        data["cell"] = deep_merge({"limits": cell.limits.model_dump(exclude_none=True)}, data["cell"])
    return data


def _over_preset(file: TomlFile, table: str, key: str, kind: str, default: str) -> dict[str, Any]:
    given, presets = _table(file, table), preset_files(kind)
    name = given.get(key, default)
    if not isinstance(name, str) or name not in presets:
        raise file.error([table, key], f'unknown {key} "{name}" in [{table}]. {hint(str(name), presets)}')
    return deep_merge(preset_data(kind, name), {key: name, **given})


def fitting_tester(cell: CellParameters) -> str:
    """The smallest of the chemistry's testers that spans the cell's limits, or else that reaches its voltage."""
    if names := cell.defaults.testers:
        return next((name for name in names if _spans(name, cell.limits)), names[-1])
    fitting = (
        name
        for name in _TESTERS_BY_VOLTAGE
        if preset_data("testers", name)["max_voltage_v"] > cell.nominal_voltage_v
    )
    return next(fitting, _TESTERS_BY_VOLTAGE[-1])


def _spans(preset: str, limits: CellLimits) -> bool:
    tester = Ratings.model_validate(preset_data("testers", preset))
    in_range = tester.min_voltage_v < limits.min_voltage_v and limits.max_voltage_v < tester.max_voltage_v
    return in_range and tester.max_current_a >= max(limits.max_discharge_a, limits.max_charge_a)
