"""Cell files: the bundled presets, what `cellrig cell fit` writes, and those written by hand."""

from pathlib import Path
from typing import Any

from emulator.errors import InputError, hint
from emulator.files.output import write_text
from emulator.files.paths import user_path
from emulator.files.toml.file import read_toml
from emulator.files.toml.syntax import write_toml
from vehicle_models.cells.cell import CellParameters
from vehicle_models.presets import preset_files

FORMAT = 1
_PLACEHOLDERS = "currents_are_placeholders = true"
_PLACEHOLDERS_ADVICE = (
    "# Enter the data sheet's max_discharge_a and max_charge_a above, then remove the next line."
)


def cell_path(name_or_path: str, folder: Path) -> Path:
    """The file of a bundled preset, or the file at a path that may be relative to `folder`."""
    presets = preset_files("cells")
    if name_or_path in presets:
        return presets[name_or_path]
    path = user_path(name_or_path, folder)
    if path.is_file():
        return path
    if path.suffix.lower() == ".toml" or len(Path(name_or_path).parts) > 1:
        raise InputError(f"{path}: there is no such cell file. Check the path, or name a preset.")
    raise InputError(f'There is no cell preset or file "{name_or_path}". {hint(name_or_path, presets)}')


def read_cell(name_or_path: str, folder: Path) -> CellParameters:
    file = read_toml(cell_path(name_or_path, folder))
    data = {"name": file.path.stem, **file.data}
    version = data.pop("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        fix = f"Upgrade cellrig, or write format = {FORMAT} if the file is your own."
        raise file.error(["format"], f"this version reads cell format {FORMAT}, not {version!r}. {fix}")
    return file.validate(CellParameters, data)


def cell_data(cell: CellParameters) -> dict[str, Any]:
    """The cell as plain data, from which `CellParameters.model_validate` makes an equal cell."""
    other_model = "lead_acid" if cell.is_circuit else "circuit"
    return cell.model_dump(exclude={other_model}, exclude_none=True)


def write_cell(path: Path, cell: CellParameters) -> None:
    text = write_toml({"format": FORMAT, **cell_data(cell)})
    write_text(path, text.replace(f"\n{_PLACEHOLDERS}", f"\n{_PLACEHOLDERS_ADVICE}\n{_PLACEHOLDERS}"))
