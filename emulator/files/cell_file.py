"""Cell files: the bundled presets, what `cellrig cell fit` writes, and those written by hand."""

from pathlib import Path
from typing import Any

from emulator.files.output import write_text
from emulator.files.paths import preset_or_file
from emulator.files.toml.file import read_toml
from emulator.files.toml.syntax import write_toml
from vehicle_models.cells.cell import CellParameters

FORMAT = 1
_PLACEHOLDERS = "currents_are_placeholders = true"
_PLACEHOLDERS_ADVICE = (
    "# Enter the data sheet's max_discharge_a and max_charge_a above, then remove the next line."
)


def cell_path(name_or_path: str, folder: Path) -> Path:
    """The file of a bundled preset, or the file at a path that may be relative to `folder`."""
    return preset_or_file(name_or_path, folder, "cells", "cell")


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
