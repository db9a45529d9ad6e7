"""What `bench check` has found on one bus or instrument."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.scenario.bench import Bench
from emulator.world.interrupts import stopping_on_signals
from emulator.world.off import OffWatch


class Sender(NamedTuple):
    identifier: str
    name: str
    per_s: float


@dataclass
class BusFindings:
    title: str
    senders: list[Sender] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def stop_current(
    found: BusFindings, current_a: float, watch: OffWatch, cycle: Callable[[], list[float]], bench: Bench
) -> None:
    """Switch off a current that was found. `cycle` takes one tick, and gives the currents read in it."""
    with stopping_on_signals(lambda name: None, on_a_bench=True):
        for _ in watch.cycles(bench.bmu.off_wait_s):
            for reading_a in cycle():
                watch.note(reading_a)
            if notice := watch.notice():
                logging.getLogger("cellrig").warning(notice)
    outcome = "It is switched off now." if watch.confirmed else watch.alarm
    found.problems.append(
        f"{current_a:.2f} A was flowing, with no run to watch it. {outcome} Check the cell, and doubt its SOC."
    )
