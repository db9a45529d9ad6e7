"""The step that repeats those before it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from emulator.procedures.station import Procedure, Station
from emulator.procedures.steps import Step


@dataclass(frozen=True)
class Repeat(Step):
    """The step `repeat`: do the steps before it again.

    Args:
        steps: How many of them. An earlier repeat counts as one, which stands for all that it added.
        times: How many more times.

    Raises:
        ValueError: If either is under 1.
    """

    steps: int
    times: int

    def __post_init__(self) -> None:
        if self.steps < 1 or self.times < 1:
            raise ValueError("both numbers must be 1 or more.")

    def __str__(self) -> str:
        steps = "step" if self.steps == 1 else f"{self.steps} steps"
        return f"repeat the last {steps} {self.times} more time{'s' * (self.times > 1)}"

    def perform(self, station: Station) -> Procedure:
        raise TypeError("a repeat is written out before the steps are performed")


def parse_repeat(text: str) -> Repeat:
    """What follows "repeat the last"."""
    found = re.fullmatch(r"(?:step|(\d{1,9}) steps?) (\d{1,9}) (?:more )?times?", text)
    if not found:
        raise ValueError("say how many steps, and how many more times.")
    return Repeat(int(found[1] or 1), int(found[2]))


def written_out(steps: Sequence[Step], most_steps: float = math.inf) -> list[Step]:
    """With no repeat left. Raises ValueError for one that cannot be done."""
    done: list[Step] = []
    starts: list[int] = []
    for step in steps:
        added = [step]
        if isinstance(step, Repeat):
            if step.steps > len(starts):
                raise ValueError(f'"{step}" has only {len(starts)} before it. Repeat fewer, or move it down.')
            added = done[starts[-step.steps] :]
            if len(done) + len(added) * step.times > most_steps:
                raise ValueError(f'"{step}" makes more than {most_steps:,} steps in all. Repeat fewer times.')
            added *= step.times
        starts.append(len(done))
        done += added
    return done
