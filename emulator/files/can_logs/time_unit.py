"""The unit of a log's times, where the file does not give one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.j1939.identifiers import pgn_mask
from emulator.files.can_logs.tally import LogFrame, Tally

FRAMES_SAMPLED = 2000
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
# The years 2001 to 2096. In ms that is also 12 to 46 days of µs, so the frames' periods are asked first.
_EPOCH_S = (1e9, 4e9)
# A truck's fastest frame comes every 10 to 100 ms, and some loggers keep one a second.
LONGEST_PERIOD_S = 4.0


def evident_unit_s(frames: Sequence[LogFrame]) -> float | None:
    """The unit that the periods of a truck's frames show, or else the size of a time since 1970."""
    known = [can_id_of(message) for message in bundled_dbc("truck").messages]
    groups = {can_id & pgn_mask(can_id) for can_id in known}
    period = shortest_period(frame for frame in frames if frame[2] & pgn_mask(frame[2]) in groups)
    size = float(np.median([frame[0] for frame in frames])) if frames else 0.0
    by_size = next((unit for unit in _UNITS if _EPOCH_S[0] <= size * unit < _EPOCH_S[1]), None)
    if not period or (by_size and 1e-3 <= period * by_size < LONGEST_PERIOD_S):
        return by_size if by_size != 1 else None
    return next((unit for unit in _UNITS if period * unit < LONGEST_PERIOD_S), None)


def shortest_period(frames: Iterable[LogFrame]) -> float:
    """The median step of the identifier that repeats fastest, in the file's unit; zero if none repeats."""
    times = defaultdict(list)
    for time, channel, can_id, _ in frames:
        times[channel, can_id].append(time)
    most = max(map(len, times.values()), default=0)
    periods = [np.median(np.abs(np.diff(one))) for one in times.values() if len(one) > max(most // 2, 1)]
    return float(min(periods, default=0.0))


def note_unit(unit_s: float, tally: Tally) -> None:
    if unit_s != 1 and unit_s in _UNITS:
        tally.remarks.append(f"The log's times were read as {_UNITS[unit_s]}.")
