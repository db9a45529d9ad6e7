"""The frames of the BMU's bus, kept until a run's summary has taken those that explain a failure."""

from pathlib import Path

import numpy as np

from emulator.bus.frames import NOTED_FRAME, Frame
from emulator.results.run_folder import FRAME_SPOOL

_BLOCK_FRAMES = 1 << 16


def frames_before(folder: Path, time_s: float, count: int) -> list[tuple[float, Frame]]:
    """The last frames up to a time, oldest first. Those before time zero have a negative time.

    Only a run with expectations keeps more than its last few hundred.
    """
    path = folder / FRAME_SPOOL
    total = path.stat().st_size // NOTED_FRAME.itemsize if path.is_file() else 0

    def read(start: int, end: int) -> np.ndarray:
        return np.fromfile(path, NOTED_FRAME, end - start, offset=start * NOTED_FRAME.itemsize)

    # From the end, because a resumed run's frames follow those that it has gone back on.
    for end in range(total, 0, -_BLOCK_FRAMES):
        start = max(end - _BLOCK_FRAMES, 0)
        times_us = read(start, end)["time_us"]
        is_first_wait = np.logical_and.accumulate(times_us < 0) & (start == 0)
        found = np.flatnonzero(is_first_wait | ((times_us >= 0) & (times_us <= time_s * 1e6 + 0.5)))
        if len(found):
            last = start + int(found[-1]) + 1
            rows = read(max(last - count, 0), last).tolist()
            return [(us / 1e6, Frame(can_id, data, length)) for us, data, can_id, length, _ in rows]
    return []
