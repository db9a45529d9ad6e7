import re
import shutil
import textwrap
import tomllib
from itertools import zip_longest
from pathlib import Path

import typer

from emulator.bundled import bundled_scenarios, bundled_strategies
from vehicle_models.presets import preset_files

_PRESET_KINDS = (
    "trucks",
    "routes",
    "cells",
    "chemistries",
    "ageing",
    "testers",
    "instruments",
    "pulse-profiles",
    "engines",
    "chambers",
)
_TITLES = {"ageing": "ageing laws"}
_NAME_WIDTH = 27


def list() -> None:
    """List the bundled scenarios and presets."""
    groups = {
        "scenarios": bundled_scenarios(),
        "strategies": bundled_strategies(),
        **{kind: preset_files(kind) for kind in _PRESET_KINDS},
    }
    width = max(shutil.get_terminal_size((200, 24)).columns - _NAME_WIDTH - 3, 40)
    for kind, files in groups.items():
        typer.echo(_TITLES.get(kind, kind).capitalize().replace("-", " "))
        for name, path in files.items():
            lines = textwrap.wrap(_first_sentence(path), width) or [""]
            for label, line in zip_longest([name], lines, fillvalue=""):
                typer.echo(f"  {label:<{_NAME_WIDTH}}{line}".rstrip())


def _first_sentence(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    data = tomllib.loads(text) if path.suffix == ".toml" else {}
    comment = text.splitlines()[0].strip('#" ') if text.startswith(("#", '"""')) else ""
    return re.split(
        r"(?<=\w\w\.)(?<! al\.)\s|(?<=\)\.)\s", data.get("description") or comment or data.get("origin", "")
    )[0]
