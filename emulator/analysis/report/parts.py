"""Finds the modules in `sections`, and collects what they give."""

import importlib
import pkgutil
from typing import Any, Literal

from emulator.analysis.report import sections
from emulator.analysis.report.run import Run


def parts(kind: Literal["blocks", "key_figures", "panels", "bands", "marks", "views"], run: Run) -> list[Any]:
    """All that the sections' functions of this name yield, in the sections' order."""
    names = (found.name for found in pkgutil.iter_modules(sections.__path__))
    modules = [importlib.import_module(f"{sections.__name__}.{name}") for name in names]
    modules.sort(key=lambda module: module.ORDER)
    return [part for module in modules if hasattr(module, kind) for part in getattr(module, kind)(run)]
