"""ASAM MDF 4 bus logs, read with asammdf."""

import gc
import heapq
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from io import StringIO
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from emulator.bus.frames import EXTENDED
from emulator.errors import InputError
from emulator.formats.logs.mf4_cut import mended
from emulator.formats.logs.parser import HIGHEST_ID, HIGHEST_SHORT_ID
from emulator.formats.logs.tally import LogFrame, Tally

UNFINISHED_SIGNATURE = b"UnFinMF "
SIGNATURES = (b"MDF     ", UNFINISHED_SIGNATURE)
_RECORDS_AT_ONCE = 20_000


def read_mf4(path: Path, unfinished: bool, tally: Tally) -> Iterator[LogFrame]:
    with nullcontext() if unfinished else mended(path) as copy, _open(path, copy or path) as mdf:
        tally.cut = copy is not None
        tally.error_frames = sum(_groups(mdf, "CAN_ErrorFrame").values())
        tally.remote_frames = sum(_groups(mdf, "CAN_RemoteFrame").values())
        groups = _groups(mdf, "CAN_DataFrame")
        if not groups:
            raise InputError(f"{path}: this MF4 file holds no raw CAN frames. Use the logger's own file.")
        if unfinished:
            tally.remarks.append(
                "The MF4 file is unfinalised, as some loggers leave it, so a cut would not show."
            )
        # Each channel has groups of its own, one after the other.
        streams = [_group_frames(mdf, group, count, tally) for group, count in groups.items()]
        yield from heapq.merge(*streams, key=itemgetter(0))


def _open(path: Path, readable: Path) -> Any:
    try:
        from asammdf import MDF
    except ImportError:
        raise InputError(f'{path}: MF4 files need asammdf. Install it with "pip install asammdf".') from None
    with _quiet():
        try:
            return MDF(readable, process_bus_logging=False)
        except Exception:  # asammdf lets through whatever its parsing raises.
            pass
        gc.collect()
    raise InputError(
        f"{path}: this MF4 file is cut or damaged, and its index is lost. Copy it from the logger again."
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """On a damaged file asammdf prints tracebacks, and one more when the half-built reader is collected."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled, sys.unraisablehook = logger.disabled, True, lambda _: None
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        logger.disabled, sys.unraisablehook = was_disabled, hook


def _groups(mdf: Any, event: str) -> dict[int, int]:
    """The number of records in each group that has such events."""
    counts = {group: mdf.groups[group].channel_group.cycles_nr for group, _ in mdf.whereis(event)}
    return {group: count for group, count in counts.items() if count}


def _group_frames(mdf: Any, group: int, count: int, tally: Tally) -> Iterator[LogFrame]:
    for offset in range(0, count, _RECORDS_AT_ONCE):
        try:
            with _quiet():
                events = mdf.get("CAN_DataFrame", group, record_offset=offset, record_count=_RECORDS_AT_ONCE)
            frames = _frames(events.timestamps, events.samples)
        except Exception:
            frames = []
        yield from frames
        if len(frames) < min(_RECORDS_AT_ONCE, count - offset):
            tally.cut = True
            return


def _frames(times_s: Any, records: Any) -> list[LogFrame]:
    fields = {name.rpartition(".")[2]: records[name] for name in records.dtype.names}
    zeros = np.zeros(len(records), np.int64)
    numbers = fields["ID"].astype(np.int64)
    extended = (fields.get("IDE", zeros) != 0) | (numbers > HIGHEST_SHORT_ID)
    can_ids = numbers & HIGHEST_ID | extended * EXTENDED
    channels = fields.get("BusChannel", zeros).astype(np.int64).astype(str)
    width = fields["DataBytes"].shape[1]
    data = fields["DataBytes"].astype(np.uint8).tobytes()
    lengths = np.minimum(fields["DataLength" if "DataLength" in fields else "DLC"].astype(np.int64), width)
    payloads = [data[row * width : row * width + length] for row, length in enumerate(lengths.tolist())]
    return list(zip(times_s.tolist(), channels.tolist(), can_ids.tolist(), payloads, strict=True))
