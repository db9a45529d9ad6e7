"""Trucks, cells, testers and routes, as data."""

import tomllib
from pathlib import Path
from typing import Any


def preset_files(kind: str) -> dict[str, Path]:
    """The bundled files of one kind ("trucks", "cells", "routes", ...), by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / kind).iterdir()) if path.is_file()}


def preset_data(kind: str, name: str) -> dict[str, Any]:
    return tomllib.loads(preset_files(kind)[name].read_text(encoding="utf-8"))
