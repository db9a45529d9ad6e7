"""A recorded CAN log of any format that we read, as a stream of frames."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from emulator.bus.frames import EXTENDED, TimedFrame
from emulator.bus.j1939.inputs import SignalMap
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.errors import InputError, RunWarning
from emulator.files.can_logs import blf, frame_table, mf4
from emulator.files.can_logs.audit import Audit
from emulator.files.can_logs.lines import FORMATS
from emulator.files.can_logs.sections import read_text_log
from emulator.files.can_logs.tally import LogFrame, Tally
from emulator.files.can_logs.timeline import ChannelFrame, Timeline
from emulator.files.limits import MAX_LOG_BYTES, MAX_LOG_CHANNELS, MAX_LOG_DAYS
from emulator.files.text import open_binary, too_large
from vehicle_models.records import Rows, new_rows
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import S_PER_DAY, S_PER_H

_CHUNK_FRAMES = 4096
_LATEST_TIME_S = 1e11
_US_PER_S = 1_000_000
_CHECKED_FRAMES = 50_000
# Gaps are played in full. Beyond a day they must be in some proportion to what was recorded.
_FREE_SILENCE_S = S_PER_DAY
_MOST_SILENCE_RATIO = 200
# A logger may lose a line or a time now and then.
_TOLERATED_UNREADABLE_SHARE = 0.01
_TOLERATED_JUMPS = 2
_TOLERATED_JUMPS_PER_H = 60


class CanLog:
    """`counts`, `notes`, `warnings` and `fuel_l` describe the latest reading, as far as it has come."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._start()

    def _start(self) -> None:
        self._tally, self._timeline = Tally(), Timeline()
        self._audit, self._end_s = Audit(), 0.0
        self._channels: dict[str, int] = {}
        self._first_ids: Counter[int] = Counter()
        self._frame_count = 0

    def frames(self) -> Iterator[Rows]:
        """`TimedFrame` rows from time zero, in order, without the copies that other channels carry."""
        self._start()
        for chunk in self._timeline.arrange(self._chunks()):
            if not len(chunk):
                continue
            if chunk["time_us"][-1] > MAX_LOG_DAYS * S_PER_DAY * _US_PER_S:
                raise InputError(
                    f"{self.path}: the log spans more than the limit of {MAX_LOG_DAYS} days. "
                    "Check the logger's clock, or split the file."
                )
            frames = new_rows(TimedFrame, len(chunk))
            for name in frames.dtype.names or ():
                frames[name] = chunk[name]
            self._frame_count += len(frames)
            self._end_s = frames["time_us"][-1] / _US_PER_S
            self._first_ids = self._first_ids or Counter(frames["can_id"].tolist())
            yield frames

    def signals(self, receiver: TruckReceiver) -> Iterator[Rows]:
        """`receiver.replay` of the frames, but a log with no truck signals is an InputError."""
        for chunk in receiver.replay(self._playable_frames()):
            self._audit.follow(chunk)
            yield chunk
        self._refuse_if_no_truck(receiver)

    def check(self, receiver: TruckReceiver) -> None:
        """Raise InputError unless the log can drive. Reads only its start, once that has truck signals."""
        frames = self._playable_frames()
        any(receiver.has_heard_a_truck() for _ in receiver.replay(frames))
        self._refuse_if_no_truck(receiver)
        any(self._frame_count >= _CHECKED_FRAMES for _ in frames)

    def fuel_l(self, laps: Mapping[float, int] | None = None) -> float | None:
        """The truck's own fuel, if the log gives it: over so many laps of each duration in seconds, or once."""
        return self._audit.fuel_l({math.inf: 1} if laps is None else laps)

    def warnings(self, until_s: float = math.inf) -> list[RunWarning]:
        """Reasons to doubt the signals up to that time."""
        counts, found = self.counts(), self._audit.warnings(until_s)
        if counts["cut"] and until_s >= self._end_s:
            message = (
                f"The log is cut short or damaged after {self._end_s:,.1f} s, so the drive may lack its end."
            )
            found.append(RunWarning("log-cut", f"{message} Copy it from the logger again."))
        if counts["unreadable"] > _TOLERATED_UNREADABLE_SHARE * counts["frames"]:
            line = self._tally.first_unreadable_line
            found.append(
                RunWarning(
                    "log-unreadable",
                    f"{_counted(counts['unreadable'], 'line')} could not be read, beside "
                    f"{_counted(counts['frames'], 'frame')}, so signals may be missing. "
                    f"Look at {f'line {line}' if line else 'the times'}, or export the log again.",
                )
            )
        if counts["jumps"] > max(_TOLERATED_JUMPS, _TOLERATED_JUMPS_PER_H * self._end_s / S_PER_H):
            found.append(
                RunWarning(
                    "log-time-jumps",
                    f"The log's time makes {counts['jumps']:,} jumps, so its durations are in doubt. "
                    "Check the logger's clock, and that the frames are in the order of their times.",
                )
            )
        return found

    def counts(self) -> dict[str, int]:
        tally, clock = self._tally, self._timeline.clock
        return {
            "frames": self._frame_count,
            "channels": len(self._channels),
            "duplicates": self._timeline.duplicates,
            "gaps": int(clock.gaps),
            "jumps": int(clock.jumps),
            "reordered": int(clock.reordered),
            "error_frames": tally.error_frames,
            "remote_frames": tally.remote_frames,
            "unreadable": tally.unreadable,
            "cut": int(tally.cut),
        }

    def notes(self) -> list[str]:
        counts, line = self.counts(), self._tally.first_unreadable_line
        gaps_s = self._timeline.clock.gaps_us / _US_PER_S
        sentences = {
            "cut": "The log was cut short or damaged; the frames before that point were kept.",
            "unreadable": "Skipped {} in the log" + (f", the first at line {line}." if line else "."),
            "gaps": f"The log has {{}} with no frames, {gaps_s:,.1f} s in all.",
            "jumps": "The log's time made {}; the frames were kept in the file's order.",
            "reordered": "Sorted {} that the logger wrote late.",
            "duplicates": "Dropped {} whose identifier another channel also carried.",
            "error_frames": "The log holds {}.",
        }
        nouns = {"unreadable": "unreadable line", "reordered": "frame", "duplicates": "duplicate frame"}
        return self._tally.remarks + [
            sentence.format(_counted(counts[key], nouns.get(key, key.replace("_", " ").removesuffix("s"))))
            for key, sentence in sentences.items()
            if counts[key]
        ]

    def _refuse_if_no_truck(self, receiver: TruckReceiver) -> None:
        if not receiver.has_heard_a_truck():
            raise InputError(
                f"{self.path}: no truck signals found. {self._contents()} {self._advice(receiver)}"
            )

    def _playable_frames(self) -> Iterator[Rows]:
        checked = False
        for frames in self.frames():
            if not checked and self._timeline.clock.gaps_us > _FREE_SILENCE_S * _US_PER_S:
                CanLog(self.path)._refuse_if_mostly_silent()
                checked = True
            self._audit.counters.hear(frames)
            yield frames

    def _refuse_if_mostly_silent(self) -> None:
        """Reads the whole log, which is quick beside playing a day of silence."""
        for _ in self.frames():
            pass
        clock = self._timeline.clock
        silent_s = clock.gaps_us / _US_PER_S
        recorded_s = self._end_s - silent_s + clock.gaps  # A second for a frame that stands alone.
        if silent_s > _MOST_SILENCE_RATIO * recorded_s:
            raise InputError(
                f"{self.path}: the log has {_counted(int(clock.gaps), 'gap')} of {silent_s / S_PER_DAY:,.1f} days in "
                f"all, around only {recorded_s:,.0f} s of frames. Check the logger's clock and the unit of its "
                "times, or split the file at the gaps."
            )

    def _chunks(self) -> Iterator[Rows]:
        frames = read_frames(self.path, self._tally)
        while batch := list(islice(frames, _CHUNK_FRAMES)):
            yield self._as_rows(batch)

    def _as_rows(self, batch: list[LogFrame]) -> Rows:
        # zip(*batch) would make an iterator a frame, which keeps the garbage collector busy.
        times, channels, can_ids, payloads = (list(map(itemgetter(part), batch)) for part in range(4))
        numbers = {name: self._channel_number(name) for name in dict.fromkeys(channels)}
        times_s = np.array(times)
        sane = np.abs(times_s) < _LATEST_TIME_S
        rows = new_rows(ChannelFrame, len(batch))
        rows["time_us"] = np.rint(np.where(sane, times_s, 0.0) * _US_PER_S)
        rows["can_id"] = can_ids
        rows["data"] = np.array(payloads, "S8").view("<i8")
        rows["length"] = np.minimum(list(map(len, payloads)), 8)
        rows["channel"] = list(map(numbers.__getitem__, channels))
        self._tally.unreadable += len(rows) - int(sane.sum())
        return rows.compress(sane)

    def _channel_number(self, name: str) -> int:
        if len(self._channels) < MAX_LOG_CHANNELS:
            self._channels.setdefault(name, len(self._channels))
        return self._channels.get(name, MAX_LOG_CHANNELS - 1)

    def _contents(self) -> str:
        if not self._frame_count:
            found = "It holds no data frames."
        else:
            commonest = _identifiers(can_id for can_id, _ in self._first_ids.most_common(5))
            found = f"It holds {_counted(self._frame_count, 'frame')}, with identifiers such as {commonest}."
        return " ".join([found, *self.notes()])

    def _advice(self, receiver: TruckReceiver) -> str:
        tally = self._tally
        if tally.kind and (not self._frame_count or tally.unreadable > self._frame_count):
            return f"It was taken for {tally.kind}. If it is something else, save it as {FORMATS}."
        if not self._frame_count:
            return "Check the logger's bit rate and channel."
        if receiver.signal_map is not None:
            return "Check that the signal map and its DBC file are this vehicle's."
        if not any(can_id & EXTENDED for can_id in self._first_ids):
            return "These are 11-bit identifiers, so this bus is not J1939. Give a signal map."
        return (
            "Record J1939 frames such as CCVS1, EEC1 and EEC2 with the ignition on, "
            "or give a signal map for a vehicle that does not use J1939."
        )


def check_truck_log(path: Path | str, truck: TruckParameters, signal_map: SignalMap | None = None) -> None:
    CanLog(path).check(TruckReceiver(truck, signal_map))


def read_frames(path: Path, tally: Tally) -> Iterator[LogFrame]:
    """Yield every data frame, with the file's own times and order. Its content tells its format."""
    with open_binary(path) as stream:
        if path.stat().st_size > MAX_LOG_BYTES:
            raise too_large(path, MAX_LOG_BYTES)
        start = stream.peek(8)
        if start.startswith(blf.SIGNATURE):
            yield from blf.read_blf(stream, tally)
        elif start.startswith(mf4.SIGNATURES):
            yield from mf4.read_mf4(path, start.startswith(mf4.UNFINISHED_SIGNATURE), tally)
        elif start.startswith(frame_table.SIGNATURES):
            yield from frame_table.read_packed_table(path, tally)
        else:
            yield from read_text_log(path, tally)


def _identifiers(can_ids: Iterable[int]) -> str:
    return ", ".join(f"{can_id & ~EXTENDED:0{8 if can_id & EXTENDED else 3}X}" for can_id in can_ids)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
