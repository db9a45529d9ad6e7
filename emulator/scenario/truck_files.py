"""The user's own truck: what a VECTO job and tables of maps give a scenario."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from emulator.files import maps
from emulator.files.maps import Keys
from emulator.files.paths import user_path
from emulator.files.tables.table import Table, TableOptions
from emulator.files.toml.file import TomlFile, child_at, deep_merge
from emulator.files.toml.messages import first_problem
from emulator.files.vecto.job import read_job
from emulator.files.vecto.tables import read_vecto_table
from vehicle_models.truck.motor import MotorParameters

# Each key that names a table, with the forms that this may have and the ending of VECTO's own.
_TABLES = {
    "truck.full_load": (maps.FULL_LOAD, ".vfld"),
    "truck.fuel_map": (maps.FUEL_MAP, ".vmap"),
    "hybrid.motor_full_load": (maps.MOTOR_FULL_LOAD, ".vemp"),
    "hybrid.motor_map": (maps.MOTOR_MAP, ".vemo"),
}
REPLACED_KEYS = {
    "truck.full_load": ("truck.engine.full_load_speed_rpm", "truck.engine.full_load_pct"),
    "truck.fuel_map": ("truck.engine.fuel",),
    "hybrid.motor_full_load": ("hybrid.motor.max_torque_nm", "hybrid.motor.max_power_kw"),
    "hybrid.motor_map": ("hybrid.motor.copper_loss_kw", "hybrid.motor.proportional_loss_pct"),
}
"""What cannot be given beside each table."""
# Written down even in part, these would count as the user's own choice.
_WHOLE_TABLES = ("fuel", "friction", "mass", "engine_off")


@dataclass
class TruckFiles:
    tables: dict[str, Keys] = field(default_factory=dict)
    """What the files say, to be laid under the scenario's own tables."""
    notes: list[str] = field(default_factory=list)
    job_files: dict[Path, Path] = field(default_factory=dict)
    first_cycle: Path | None = None

    def without_theirs(self, resolved: Keys, own: Mapping[str, Any]) -> Keys:
        """Leave out the keys that only the files gave. Written down, they would replace the files' maps."""
        return _without(resolved, {name: self.tables.get(name, {}) for name in ("truck", "hybrid")}, own)

    def check(self, file: TomlFile, model: type[BaseModel], data: Keys) -> None:
        """Say so if a value that cannot be used came from the files."""
        try:
            if self.tables:
                model.model_validate(data)
        except ValidationError as failure:
            keys, message = first_problem(failure, model, data, ())
            if child_at(self.tables, keys) is not None and child_at(file.data, keys) is None:
                key = next(key for key in ("truck.vecto", *_TABLES) if _path(file, key))
                raise file.error(
                    key.split("."),
                    f"as read from the truck's files, {message.rstrip('.')}. Correct them, or set that key here.",
                ) from None

    def lay(self, *keys: str, values: Keys) -> None:
        for key in reversed(keys):
            values = {key: values}
        self.tables = deep_merge(self.tables, values)


def _without(resolved: Keys, theirs: Mapping[str, Any], own: Mapping[str, Any]) -> Keys:
    kept = {}
    for key, value in resolved.items():
        if isinstance(value, dict) and key in theirs and (key in own or key not in _WHOLE_TABLES):
            kept[key] = _without(value, theirs[key], own.get(key, {}))
        elif key in own or key not in theirs:
            kept[key] = value
    return kept


def read_truck_files(file: TomlFile) -> TruckFiles:
    found = TruckFiles()
    if _path(file, "truck.vecto") and "preset" in file.data["truck"]:
        raise file.error(["truck", "preset"], "give a preset or a vecto job in [truck], not both.")
    with _table(file, "truck.full_load", found) as table:
        curve = maps.full_load(table) if table else None
    if path := _path(file, "truck.vecto"):
        copies = next((folder for folder in path.parents if folder.name == "truck.vecto"), None)
        with file.blaming("truck", "vecto"):
            job = read_job(path, file.data, curve, copies)
        found = TruckFiles(job.tables, [*job.notes, *found.notes], job.files, job.first_cycle)
    elif curve:
        found.lay("truck", "engine", values=curve.keys())
    with _table(file, "truck.fuel_map", found) as table:
        if table:
            found.lay("truck", "engine", values={"fuel_map_g_h": maps.fuel_map(table)})
    with _table(file, "hybrid.motor_full_load", found) as table:
        if table:
            found.lay("hybrid", "motor", values=maps.motor_limit(table, found.notes))
    with _table(file, "hybrid.motor_map", found) as table:
        if table:
            found.lay("hybrid", "motor", values={"loss_map_w": maps.motor_loss_map(table, found.notes)})
    _complete_engine(file, child_at(found.tables, ("truck", "engine")) or {})
    _complete_motor(file, child_at(found.tables, ("hybrid", "motor")) or {})
    return found


def _complete_engine(file: TomlFile, engine: Keys) -> None:
    """A law that a map replaces is given a value that nothing reads."""
    if fuel_g_h := engine.get("fuel_map_g_h"):
        engine["fuel"] = {"constant_g_kwh": 200.0}
        if "drag_curve_nm" not in engine and (drag_nm := maps.drag_in(fuel_g_h)).given:
            engine["drag_curve_nm"] = drag_nm
    if child_at(file.data, ("truck", "engine", "friction")) is not None:
        engine.pop("drag_curve_nm", None)
    elif "drag_curve_nm" in engine:
        engine["friction"] = {"constant_nm_l": 10.0, "by_speed_nm_l": 0.0, "by_speed_squared_nm_l": 0.0}


def _complete_motor(file: TomlFile, motor: Keys) -> None:
    if loss_w := motor.get("loss_map_w"):
        own = child_at(file.data, ("hybrid", "motor")) or {}
        sized = file.validate(
            MotorParameters, deep_merge(motor, own) if isinstance(own, dict) else own, ("hybrid", "motor")
        )
        motor |= maps.fitted_losses(loss_w, sized.max_torque_nm, sized.max_power_kw)


def _path(file: TomlFile, key: str) -> Path | None:
    name = child_at(file.data, key.split("."))
    if name is not None and not (isinstance(name, str) and name):
        raise file.error(key.split("."), f"{key} must be a file's name, in quotes.")
    return None if name is None else user_path(name, file.path.parent).resolve()


@contextmanager
def _table(file: TomlFile, key: str, found: TruckFiles) -> Iterator[Table | None]:
    """The table that a key names, if it is given. An error in using it is blamed on that key."""
    if not (path := _path(file, key)):
        yield None
        return
    for other in REPLACED_KEYS[key]:
        if child_at(file.data, other.split(".")) is not None:
            raise file.error(other.split("."), f"{key} takes the place of {other}. Remove one of them.")
    (forms, ending), read_keys = _TABLES[key], f"{key}_read".split(".")
    options = file.validate(TableOptions, under=read_keys)
    with file.blaming(*key.split(".")):
        is_vecto = path.suffix.lower() == ending and not options.model_dump()
        table = (
            read_vecto_table(path, ending) if is_vecto else maps.read_map(path, forms, options, read_keys[1])
        )
        found.notes += [f"{path.name}: {note}" for note in table.notes]
        yield table
