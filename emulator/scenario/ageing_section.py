"""The [ageing] table: a law's preset or file, with any of its keys set over it."""

from typing import Any

from pydantic import Field

from emulator.files.law_file import SIMPLE_TABLES, TABLES, LawFile, is_simple_preset, read_law
from emulator.files.toml.file import TomlFile, deep_merge
from vehicle_models.cells.ageing import Cycling, Resistance, Storage
from vehicle_models.cells.cell import CellParameters
from vehicle_models.cells.simple_ageing import CalendarLaw, CycleLaw
from vehicle_models.presets import preset_data
from vehicle_models.records import Parameters

SIMPLE_LFP = "lfp"
"""The default of release 0.1.0, which a scenario keeps by giving any of its keys."""
LAW_KEYS = tuple(f"ageing.{key}" for key in ("origin", *TABLES, *SIMPLE_TABLES))


class AgeingSection(Parameters):
    """It has either the first three tables, or the simple law's two."""

    enabled: bool
    """False turns ageing off."""
    preset: str
    """A bundled law, or a file from `cellrig cell fit-ageing`. By default, the chemistry's."""
    origin: str = ""
    """What the law rests on."""
    end_of_life_pct: float = Field(default=80.0, ge=10, lt=100)
    """The capacity at which the cell's life ends."""
    storage: Storage | None = None
    cycling: Cycling | None = None
    resistance: Resistance | None = None
    cycle: CycleLaw | None = None
    """The simple law's loss by cycling: B · exp(−(E − e·C) / RT) · Ah^z, at the rate C."""
    calendar: CalendarLaw | None = None
    """The simple law's loss by time: k · exp(−E/R · (1/T − 1/298.15)) · (a (SOC − 0.5)³ + b) · t^z."""


def over_law(file: TomlFile, given: dict[str, Any], cell: CellParameters) -> dict[str, Any]:
    """Lay the table's keys over those of the law that it names, or else of the chemistry's."""
    usual = cell.defaults.ageing
    if set(given) & set(SIMPLE_TABLES) and not is_simple_preset(usual):
        usual = SIMPLE_LFP
    name = given.get("preset", usual)
    if not isinstance(name, str):
        raise file.error(["ageing", "preset"], "preset must be a law's name or its file, in quotes.")
    if is_simple_preset(name):
        law = preset_data("ageing", name)
    else:
        with file.blaming("ageing", "preset"):
            law = read_law(name, file.path.parent).model_dump(include={"origin", *TABLES})
    own = [table for table in (*TABLES, *SIMPLE_TABLES) if table in law]
    for table in set(given) & {*TABLES, *SIMPLE_TABLES} - set(own):
        raise file.error(
            ["ageing", table],
            f'the law "{name}" has no [ageing.{table}]: its tables are {", ".join(own)}. '
            "Give the keys of one law only, and name that law in ageing.preset.",
        )
    wanted = "days" in file.data or "ageing" in file.data
    return deep_merge({"enabled": wanted, "preset": name, **law}, given)


def law_of(file: TomlFile, section: AgeingSection) -> LawFile | None:
    """Give the whole law with the section's keys, or None for a simple law."""
    if is_simple_preset(section.preset):
        return None
    law = read_law(section.preset, file.path.parent)
    return law.changed({table: getattr(section, table) for table in TABLES})
