"""Running a study: the runs that its folder still lacks, and then its results."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NoReturn

from emulator.errors import InputError
from emulator.files.folders import claim_folder
from emulator.scenario.scenario import Scenario
from emulator.studies.cluster import Cluster
from emulator.studies.design import Design
from emulator.studies.folder import StudyFolder
from emulator.studies.local import Local, Stopped
from emulator.studies.pool import QUICKEST_START
from emulator.studies.results import Results, write_results
from emulator.world.interrupts import stopping_on_signals


def run_study(
    design: Design,
    out: Path | None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_signals: bool = False,
    overwrite: bool = False,
    progress: Callable[[int], None] = lambda finished: None,
) -> Results:
    """However it ends, results.csv has a row for every run. `progress` is first told what was there before."""
    if jobs is not None and (jobs < 1 or scheduler is not None):
        cause = "give at least 1" if jobs < 1 else "with --scheduler the cluster decides this. Leave it out"
        raise InputError(f"--jobs {jobs}: {cause}.")
    for name in design.functions if scheduler is not None or QUICKEST_START != "fork" else ():
        if name.obstacle:
            raise InputError(
                f"The function {name.label} cannot be sent to another process: {name.obstacle}. "
                'Put it in a file and name it as "file.py:function", or call run for each value.'
            )
    probes = design.probe()
    with ExitStack() as whole:
        runner: Local | Cluster = Local(design, keep_signals, jobs)
        if scheduler is not None:
            runner = whole.enter_context(closing(Cluster(design, keep_signals, scheduler)))
        home = whole.enter_context(claim_folder(out, f"{design.file.path.stem}-study"))
        with closing(StudyFolder(home, design, keep_signals)) as folder:
            folder.open(overwrite, [path for probe in probes for path in probe.input_files()])
            results = Results(design, folder.path, folder.rows, probes[0].name)
            try:
                _run_missing(runner, probes, folder, results, progress)
            finally:
                write_results(results)
        folder.replace_old(not results.stopped_by and any(row.is_whole for row in folder.rows.values()))
        results.folder = folder.path
    return results


def _run_missing(
    runner: Local | Cluster,
    probes: list[Scenario],
    folder: StudyFolder,
    results: Results,
    progress: Callable[[int], None],
) -> None:
    progress(len(folder.rows))
    if missing := [number for number in range(1, len(results.design) + 1) if number not in folder.rows]:
        try:
            with (
                closing(runner.run(missing, probes, folder.scratch)) as outcomes,
                stopping_on_signals(_stop, on_a_bench=False),
            ):
                for outcome in outcomes:
                    if outcome:
                        folder.add(outcome)
                    progress(len(folder.rows))
        except Stopped as stop:
            results.stopped_by = stop.signal


def _stop(signal_name: str) -> NoReturn:
    raise Stopped(signal_name)
