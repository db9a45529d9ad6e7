"""A run's report.html, made from its folder alone. To add to it, add a module to `sections`."""

import importlib
import pkgutil
from pathlib import Path

from emulator.report import sections
from emulator.report.page import write_page
from emulator.report.run import Run


def write_report(folder: Path) -> Path:
    found = pkgutil.iter_modules(sections.__path__, f"{sections.__name__}.")
    run = Run(folder, sorted((importlib.import_module(one.name) for one in found), key=lambda one: one.ORDER))
    names = [f"{key.capitalize()}: {run.used(key)}" for key in ("truck", "route", "cell") if run.used(key)]
    names += [f"BMU: {run.text('bmu')}"] if run.text("bmu") else []
    title = run.text("name") or folder.resolve().name
    return write_page(folder / "report.html", title, run.parts("blocks"), subtitle=" · ".join(names))
