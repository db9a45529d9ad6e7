"""VECTO's own tables. Their columns go by name, or else by place, and their units are fixed."""

import csv
import re
from pathlib import Path

from emulator.errors import InputError
from emulator.files.tables.headers import STARTS_AS_NUMBER, VECTO_REMARK
from emulator.files.tables.table import Column, Table, TableOptions, read_table
from emulator.files.tables.units import name_key
from emulator.files.text import read_text

# For each ending: our name of each column in VECTO's order, with VECTO's name.
LAYOUTS = {
    ".vfld": {"speed_rpm": "engine speed", "torque_nm": "full load torque", "drag_nm": "motoring torque"},
    ".vmap": {"speed_rpm": "engine speed", "torque_nm": "torque", "fuel_gh": "fuel consumption"},
    ".vtlm": {"speed_rpm": "input speed", "torque_nm": "input torque", "loss_nm": "torque loss"},
    ".vrlm": {"speed_rpm": "retarder speed", "loss_nm": "torque loss"},
    ".vgbs": {"torque_nm": "engine torque", "down_rpm": "downshift rpm", "up_rpm": "upshift rpm"},
    ".vacc": {"speed_kmh": "v", "acceleration_m_s2": "acc", "deceleration_m_s2": "dec"},
    ".vcdv": {"speed_kmh": "v", "factor": "Cd"},
    ".vemp": {"speed_rpm": "n", "torque_nm": "T_drive", "braking_nm": "T_recuperation"},
    ".vemo": {"speed_rpm": "n", "torque_nm": "T", "power_kw": "P_el"},
    ".vbatv": {"soc_pct": "SOC", "voltage_v": "V"},
}
_UNIT = re.compile(r"\[.*?\]|\(.*?\)|[<>]")


class _Options(TableOptions):
    def spelled(self, key: str, value: str) -> str:
        return "a header, commas between the cells and decimal points, as VECTO writes it"

    def either(self, key: str) -> str:
        return self.spelled(key, "")


def read_vecto_table(path: Path, kind: str) -> Table:
    """Read a table laid out as those with the ending `kind`."""
    layout = LAYOUTS[kind]
    mark, titles = _titles(path, list(layout.values()))
    keys = [name_key(_UNIT.sub("", title)) for title in titles]
    if all(name_key(name) in keys for name in layout.values()):
        titles = [titles[keys.index(name_key(name))] for name in layout.values()]
    # Under names with no unit, so that none is converted.
    chosen = {f"column{at}": title for at, title in enumerate(titles[: len(layout)], start=1)}
    options = _Options.model_validate(chosen | {"decimal": "point" if mark == "," else None})
    table = read_table(path, [Column(name) for name in chosen], options)
    columns = {ours: table[name] for ours, name in zip(layout, chosen, strict=True)}
    return Table(path, columns, table.lines, (), table.header, {})


def _titles(path: Path, names: list[str]) -> tuple[str, list[str]]:
    """The mark between the cells, and the first row that could be a header. Failing that, a remark that could."""
    found = []
    for line in read_text(path).split("\n"):
        if STARTS_AS_NUMBER.match(line):
            break
        mark = next((mark for mark in "\t;|" if line.count(mark) >= len(names) - 1), ",")
        cells = [
            cell.strip()
            for cell in next(csv.reader([line[:2000]], delimiter=mark, skipinitialspace=True), [])
        ]
        if len(cells) >= len(names) and all(cells[: len(names)]):
            found.append((mark, cells))
    plain = [one for one in found if not one[1][0].startswith(("#", VECTO_REMARK))]
    if not found:
        raise InputError(
            f"{path}: a header of {len(names)} columns must come first, as in {','.join(names)}. "
            "Add it, or check that this is the right file."
        )
    return plain[0] if plain else found[-1]
