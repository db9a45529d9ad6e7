"""An estimator's settings, checked against the cell and against the user's function that they may name."""

from pathlib import Path
from typing import TypeVar

from emulator.errors import InputError
from emulator.estimators.estimator import MONITORS, EstimatorSettings
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile
from emulator.user_code.loading import files_of, split_name
from vehicle_models.cells.cell import CellParameters

Settings = TypeVar("Settings", bound=EstimatorSettings)


def read_estimator(
    file: TomlFile, table: tuple[str, ...], settings: Settings, cell: CellParameters
) -> Settings:
    """With a full path and every parameter. A user's function is compiled, so that its errors come now."""
    name_key, parts = (*table, "name"), split_name(settings.name)
    if settings.name in MONITORS and cell.is_circuit:
        raise file.error(
            name_key, f'"{settings.name}" is for lead-acid, and {cell.name} is not. Try "kalman".'
        )
    if parts is None:
        if settings.parameters:
            raise file.error([*table, "parameters"], 'these are for your own "file.py:name". Remove them.')
        return settings
    from emulator.estimators.user_method import UserEstimator

    folder = Path() if not table or file.setting_of(*name_key) is not None else file.path.parent
    name = f"{user_path(parts[0], folder).resolve()}:{parts[1]}"
    try:
        user = UserEstimator(name)
    except InputError as error:
        raise (file.error(name_key, str(error)) if table else error) from None
    given = file.validate(user.signature.parameters, settings.parameters, [*table, "parameters"])
    parameters = given.model_dump(by_alias=True)
    user.prepare(parameters)
    return settings.model_copy(update={"name": name, "parameters": parameters})


def estimator_files(*tables: EstimatorSettings | None) -> list[Path]:
    named = [Path(parts[0]) for table in tables if table and (parts := split_name(table.name))]
    return [file for path in named for file in files_of(path)]
