"""A study on this machine's cores."""

import os
import signal
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from emulator.api import finish, simulate
from emulator.assembly import VIRTUAL_BENCH
from emulator.bundled import bundled_strategies
from emulator.errors import CellrigError
from emulator.scenario.check import check_run
from emulator.scenario.scenario import Scenario, read_scenario
from emulator.studies.design import Design
from emulator.studies.job import Beat, Outcome, run_one
from emulator.studies.pool import QUICKEST_START, Pool

_REHEARSED_STEPS = ["drive for 1 s", "park for 2 s", "rest for 1 s"]


class Stopped(KeyboardInterrupt):
    def __init__(self, signal_name: str) -> None:
        self.signal = signal.Signals[signal_name]


@dataclass(frozen=True)
class Local:
    design: Design
    keep_all: bool
    jobs: int | None

    def run(
        self, numbers: Sequence[int], probes: Sequence[Scenario], scratch: Path
    ) -> Generator[Outcome | None, None, None]:
        for data in rehearsals(probes):
            _rehearse(data, scratch)
        # A function object may keep values of its own, which must not pass from one run to the next.
        reuse = QUICKEST_START != "fork" or not self.design.functions
        with closing(Pool(self._work, scratch, self.jobs or usable_cores(), QUICKEST_START, reuse)) as pool:
            yield from pool.run((number, number) for number in numbers)

    def _work(self, number: int, scratch: Path, beat: Beat) -> Outcome:
        load = partial(self.design.load, self.design.point(number))
        return run_one(number, load, self.keep_all, scratch, beat)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rehearsals(probes: Iterable[Scenario]) -> list[dict[str, Any]]:
    """Scenarios of a few seconds that compile what these need, and never call a user's strategy."""
    found = {}
    for scenario in (one for probe in probes for one in (probe, *probe.other_phases)):
        given, data = scenario.settings, replace(scenario, other_phases=()).resolved()
        strategy = {"name": given.strategy.name} if given.strategy.name in bundled_strategies() else {}
        kind = (given.estimator.name, str(strategy), given.truck.log is None, scenario.cell.chemistry)
        tables = {name: data[name] for name in ("truck", "cell", "tester", "estimator", "ageing")}
        found[kind] = tables | {"steps": _REHEARSED_STEPS, "strategy": strategy}
    return list(found.values())


def _rehearse(data: dict[str, Any], scratch: Path) -> None:
    # If it fails, so will the runs, and they say why.
    with suppress(CellrigError), TemporaryDirectory(dir=scratch) as name:
        result = finish(simulate(check_run(read_scenario(data), VIRTUAL_BENCH), Path(name)), report=False)
        if result.status == "interrupted":
            raise Stopped(result.summary["cause_code"])
