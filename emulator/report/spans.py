"""The stretches of a run in one mode, and those that get a zoom button and finer points."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.results.signal_batches import signal_batches

DRIVE = "drive"
MAX_FEATURED = 12
_CLOSE_UP_S = 600.0


class Span(NamedTuple):
    mode: str
    start_s: float
    end_s: float
    label: str = ""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def read_spans(folder: Path) -> list[Span]:
    modes: list[str] = []
    starts_s: list[float] = []
    end_s = 0.0
    for batch in signal_batches(folder, ("time_s", "mode")):
        time_s = batch.get("time_s", np.empty(0))
        if not len(time_s):
            continue
        mode = batch.get("mode", np.full(len(time_s), ""))
        for row in (0, *np.flatnonzero(mode[1:] != mode[:-1]) + 1):
            if modes[-1:] != [name := str(mode[row] or "")]:
                modes.append(name)
                starts_s.append(float(time_s[row]))
        end_s = float(time_s[-1])
    return _labelled(list(map(Span, modes, starts_s, [*starts_s[1:], end_s])))


def _labelled(spans: list[Span]) -> list[Span]:
    """Names such as "Rest", or "Drive 2" for a mode that comes more than once."""
    totals, seen = Counter(span.mode for span in spans), Counter[str]()
    labelled = []
    for span in spans:
        seen[span.mode] += 1
        count = f" {seen[span.mode]}" if totals[span.mode] > 1 else ""
        labelled.append(span._replace(label=span.mode[:1].upper() + span.mode[1:] + count))
    return labelled


def featured(spans: list[Span]) -> list[Span]:
    """Every span or, if there are many, each mode's first and last; and a close-up of the first drive."""
    chosen = [span for span in spans if span.length_s > 0 and span.mode]
    if len(chosen) > MAX_FEATURED:
        firsts = {span.mode: span for span in reversed(chosen)}
        lasts = {span.mode: span for span in chosen}
        chosen = list(dict.fromkeys([*firsts.values(), *lasts.values()]))[:MAX_FEATURED]
    drive = min((span for span in chosen if span.mode == DRIVE), key=lambda span: span.start_s, default=None)
    if len(spans) == 1:
        chosen = []
    if drive and drive.length_s > 2 * _CLOSE_UP_S:
        label = f"{drive.label}, first {_CLOSE_UP_S / 60:g} min"
        chosen.append(Span(DRIVE, drive.start_s, drive.start_s + _CLOSE_UP_S, label))
    return sorted(chosen, key=lambda span: (span.start_s, -span.end_s))
