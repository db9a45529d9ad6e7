"""Trucks, cells, testers and routes, as data."""

from pathlib import Path


def preset_files(kind: str) -> dict[str, Path]:
    """The bundled files of one kind ("trucks", "cells", "routes", ...), by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / kind).iterdir()) if path.is_file()}
