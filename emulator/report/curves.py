"""A run's signals, thinned as they are read."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.report.spans import DRIVE, Span
from emulator.report.thinning import Floats, bucket_starts, extreme_rows
from emulator.results.signal_batches import signal_batches

# A plot is about 1,000 pixels wide. A drive is what people zoom into furthest.
_BUCKETS = 1200
_DRIVE_BUCKETS = 3000
_BUCKETS_FOR_ALL_DRIVES = 9000


class Curve(NamedTuple):
    time_s: Floats
    values: Floats


def read_curves(
    folder: Path, names: Sequence[str], spans: Sequence[Span], featured: Sequence[Span]
) -> dict[str, Curve]:
    edges_s = _bucket_edges_s(spans, featured)
    pieces: dict[str, list[Curve]] = defaultdict(list)
    for batch in signal_batches(folder, ("time_s", *names)):
        time_s = batch["time_s"].astype(np.float64)
        starts = bucket_starts(time_s, edges_s)
        for name in batch.keys() & names:
            values = batch[name].astype(np.float64)
            rows = extreme_rows(values, starts)
            pieces[name].append(Curve(time_s[rows], values[rows]))
    curves = {name: _joined(parts, edges_s) for name, parts in pieces.items()}
    return {name: curve for name, curve in curves.items() if np.isfinite(curve.values).any()}


def _joined(pieces: list[Curve], edges_s: Floats) -> Curve:
    """One curve, thinned again, since a bucket may lie across batches."""
    time_s, values = (np.concatenate(columns) for columns in zip(*pieces, strict=True))
    rows = extreme_rows(values, bucket_starts(time_s, edges_s))
    return Curve(time_s[rows], values[rows])


def _bucket_edges_s(spans: Sequence[Span], featured: Sequence[Span]) -> Floats:
    """Even buckets over the whole run, with each featured span's finer ones in their place."""
    whole = Span(spans[0].mode if len(spans) == 1 else "", spans[0].start_s, spans[-1].end_s)
    drives = sum(span.mode == DRIVE for span in (whole, *featured))
    per_drive = max(_BUCKETS, min(_DRIVE_BUCKETS, _BUCKETS_FOR_ALL_DRIVES // max(drives, 1)))
    edges_s = np.empty(0)
    for span in (whole, *featured):
        outside = edges_s[(edges_s < span.start_s) | (edges_s > span.end_s)]
        inside = np.linspace(span.start_s, span.end_s, per_drive if span.mode == DRIVE else _BUCKETS)
        edges_s = np.union1d(outside, inside)
    return edges_s
