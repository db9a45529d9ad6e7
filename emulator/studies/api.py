"""Running a study from Python."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator.api import pass_signal_on, python_overrides
from emulator.errors import InputError
from emulator.scenario.scenario import Scenario, same_overrides
from emulator.studies.design import make_design
from emulator.studies.fleet import fleets_of, write_fleets
from emulator.studies.results import result_columns
from emulator.studies.sweep import run_study
from emulator.studies.variation import from_python
from emulator.user_code.function_object import with_functions_named


@dataclass(frozen=True)
class Study:
    """A study that has ended, as `sweep` gives it.

    Attributes:
        folder: The study's folder.
        rows: What results.csv holds, as a dictionary for each run, which `pandas.DataFrame` takes. Each has
            `run`, the varied keys, `status`, `cause`, the summary's numbers and `warnings`. A figure that a
            run lacks is NaN.
    """

    folder: Path
    rows: list[dict[str, Any]] = field(repr=False)


def sweep(
    scenario: Scenario | str | Path | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any] | str] | None = None,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    samples: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_signals: bool = False,
    report: bool = True,
    overwrite: bool = False,
) -> Study:
    """Run a scenario over a grid or a sample of values, write the study's folder and return its Study.

    A run that goes wrong does not raise: its row has the `status` and the `cause`. After Ctrl-C or SIGTERM
    results.csv is written and the signal is passed on; the same call with the same `out` carries on.
    On Windows and macOS, a script must call this under `if __name__ == "__main__":`.

    Args:
        scenario: What `load_scenario` takes, or what it gave.
        vary: By dotted key, a list of values or a distribution, as in `{"cell.soc_pct": [40, 55],
            "truck.mass_kg": "uniform(10000, 18000)"}`. Those of "strategy.name" may be functions.
            It is laid over the scenario's `[sweep]` table.
        out: The study's folder. By default a new one under runs/.
        overrides: Values by dotted key that are the same in every run.
        samples: How many to draw: the size of a fleet.
        jobs: Runs at a time, each in a process of its own. By default one for each core.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        keep_signals: Keep each run's whole folder, not only its summary.
        report: Write report.html.
        overwrite: Replace another study that is in `out`.

    Raises:
        InputError: If no run of the study is valid, or `out` holds something else. Nothing is written then.
        BenchError: If the scheduler is lost.
    """
    if not isinstance(vary, Mapping | None):
        raise InputError('vary: give a dictionary, as in {"cell.soc_pct": [40, 55, 70]}.')
    variations = [from_python(key, given) for key, given in (vary or {}).items()]
    settings, source = python_overrides(overrides), with_functions_named(scenario)
    if isinstance(scenario, Scenario):
        if scenario.phase:
            raise InputError(
                "A study of [[phase]] tables needs the scenario's file or dictionary. Give that."
            )
        source = scenario.file or with_functions_named(scenario.document.data)
        replaced = {one.key for one in variations} | {one.key for one in settings}
        earlier = (
            one for one in same_overrides(scenario) if one.key not in replaced and one.value is not None
        )
        settings = [*(one._replace(value=with_functions_named(one.value)) for one in earlier), *settings]
    results = run_study(
        make_design(source, variations, settings, samples),
        None if out is None else Path(out),
        jobs=jobs,
        scheduler=scheduler,
        keep_signals=keep_signals,
        overwrite=overwrite,
    )
    fleets = fleets_of(results)
    write_fleets(results, fleets)
    if report:
        from emulator.studies.report import write_report

        write_report(results, fleets)
    pass_signal_on(results.stopped_by.name if results.stopped_by else "")
    columns = result_columns(results, missing=float("nan"))
    return Study(
        results.folder, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    )
