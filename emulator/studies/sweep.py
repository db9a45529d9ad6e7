"""Running a study: the runs that its folder still lacks, and then its results."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NoReturn

from emulator.errors import InputError
from emulator.results.run_folder import fresh_folder
from emulator.studies.cluster import Cluster
from emulator.studies.design import Design
from emulator.studies.folder import StudyFolder
from emulator.studies.local import Local, Stopped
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
    probes = design.probe()
    folder = StudyFolder(out or fresh_folder(f"{design.file.path.stem}-study"), design, keep_signals)
    with ExitStack() as resources:
        runner: Local | Cluster = Local(design, keep_signals, jobs)
        if scheduler is not None:
            runner = resources.enter_context(closing(Cluster(design, keep_signals, scheduler)))
        resources.callback(folder.close)
        folder.open(overwrite, [path for probe in probes for path in probe.input_files()])
        results = Results(design, folder.path, folder.rows, probes[0].name)
        resources.callback(write_results, results)
        progress(len(folder.rows))
        if missing := [number for number in range(1, len(design) + 1) if number not in folder.rows]:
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
    return results


def _stop(signal_name: str) -> NoReturn:
    raise Stopped(signal_name)
