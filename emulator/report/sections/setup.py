"""What is needed to repeat the run."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Html
from emulator.report.run import Run

ORDER = 90

_MODELS = {"truck": "Truck", "route": "Route", "cell": "Cell", "starter": "Starter pack"}
_SOFTWARE = {"strategy": "Strategy", "estimator": "Estimator", "seed": "Seed", "version": "cellrig"}


def blocks(run: Run) -> Iterator[Html]:
    known = [
        {label: run.used(key) for key, label in keys.items() if run.used(key)}
        for keys in (_MODELS, _SOFTWARE)
    ]
    lists = [page.facts(values) for values in known if values]
    scenario = None
    if path := run.file("scenario.toml"):
        scenario = page.details(path.name, page.code(path.read_text(encoding="utf-8", errors="replace")))
    if lists or scenario:
        yield page.section("Set-up", page.columns(*lists), scenario)
