"""ASAM MDF 4 bus logs, read by python-can with asammdf."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.errors import InputError
from emulator.files.can_logs.mf4_cut import mended
from emulator.files.can_logs.tally import LogFrame, Tally

if TYPE_CHECKING:
    from can import MF4Reader

UNFINISHED_SIGNATURE = b"UnFinMF "
SIGNATURES = (b"MDF     ", UNFINISHED_SIGNATURE)
_FRAMES_AT_ONCE = 20_000


def read_mf4(path: Path, unfinished: bool, tally: Tally) -> Iterator[LogFrame]:
    with nullcontext() if unfinished else mended(path) as copy, _open(path, copy or path) as reader:
        tally.cut, count = copy is not None, 0
        if unfinished:
            tally.remarks.append(
                "The MF4 file is unfinalised, as some loggers leave it, so a cut would not show."
            )
        frames, ended = tally.data_frames(reader, flagged=False), False
        while not ended:
            batch: list[LogFrame] = []
            with _quiet():
                try:
                    batch.extend(islice(frames, _FRAMES_AT_ONCE))
                except Exception:  # asammdf lets through whatever its parsing raises.
                    tally.cut = True
            count, ended = count + len(batch), len(batch) < _FRAMES_AT_ONCE
            yield from batch
    if not count and not tally.cut:
        raise InputError(f"{path}: this MF4 file holds no raw CAN frames. Use the logger's own file.")


def _open(path: Path, readable: Path) -> "MF4Reader":
    from can import MF4Reader

    with _quiet():
        try:
            return MF4Reader(readable)
        except NotImplementedError:
            raise InputError(
                f'{path}: MF4 files need asammdf. Install it with "pip install asammdf".'
            ) from None
        except Exception:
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
