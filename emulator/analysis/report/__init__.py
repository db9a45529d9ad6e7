"""A run's report.html, made from its folder alone. To add to it, add a module to `sections`."""

from pathlib import Path

from emulator.analysis.page import write_page
from emulator.analysis.report.parts import parts
from emulator.analysis.report.run import Run


def write_report(folder: Path) -> Path:
    run = Run(folder)
    names = (f"{key.capitalize()}: {run.used(key)}" for key in ("truck", "route", "cell") if run.used(key))
    title = run.text("name") or folder.resolve().name
    return write_page(folder / "report.html", title, parts("blocks", run), subtitle=" · ".join(names))
