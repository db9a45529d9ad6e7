"""The process in which firmware runs, so that it can crash or hang without harm to the run.

It answers each line of its input with one line, which is empty if all went well.
"""

import ctypes
import json
import mmap
import os
import shutil
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np

from emulator.firmware.board import Board, run_board
from emulator.firmware.interface import (
    FRAME,
    FUNCTIONS,
    IN_LOADING,
    IN_START,
    IN_VERSION,
    INPUTS,
    INTERFACE_VERSION,
    OUTPUTS,
    OUTSIDE,
)
from vehicle_models.records import Rows, dtype_of
from vehicle_models.runtime.calls import compile_for

RUN = b"\n"
"""Asks for one tick of the world. Any other line is JSON, and asks for a power-up."""
_BOARD_FILE = "board"
_ORPHAN_CPU_S = 20.0
# A firmware that writes a little past a struct then spoils nothing else.
_SPARE_STRUCTS = 64


def shared_board(folder: Path) -> Rows:
    """A Board, as an array of one, that is the same memory in every process."""
    kind = dtype_of(Board)
    with (folder / _BOARD_FILE).open("a+b") as file:
        if file.tell() == 0:
            file.write(bytes(kind.itemsize))
            file.flush()
        return np.frombuffer(mmap.mmap(file.fileno(), kind.itemsize), kind)


class _Unusable(Exception):
    pass


class _Firmware:
    def __init__(self, folder: Path) -> None:
        self._boards = shared_board(folder)
        self._functions = np.zeros(len(FUNCTIONS), np.uintp)
        self._structs = [np.zeros(_SPARE_STRUCTS, kind) for kind in (INPUTS, OUTPUTS, FRAME)]
        self._library: ctypes.CDLL | None = None
        # Load the compiled code now, so that the wait for it is never taken for a hang.
        compile_for(run_board, self._boards, self._functions, *self._structs)

    def run(self) -> None:
        run_board(self._boards, self._functions, *self._structs)

    def power_up(self, path: str, ratings: list[int]) -> None:
        board = self._boards[0]
        try:
            board.place = IN_LOADING
            library = self._load(path)
            board.place = IN_VERSION
            _check(library)
            self._functions[:] = [
                ctypes.cast(library[name], ctypes.c_void_p).value or 0 for name in FUNCTIONS
            ]
            for struct in self._structs:
                struct[:] = 0
            board.place = IN_START
            library.bmu_start.restype = None
            library.bmu_start((ctypes.c_int32 * len(ratings))(*ratings))
        finally:
            board.place = OUTSIDE

    def _load(self, path: str) -> ctypes.CDLL:
        if self._library is not None:
            _unload(self._library)
            self._library = None
        try:
            self._library = ctypes.CDLL(path)
        except OSError as error:
            reason = str(error).replace(f"{path}: ", "").rstrip(".")
            raise _Unusable(
                f"this cannot be loaded as a library: {reason}. "
                "Build it on this computer, from all of its sources, with: cellrig firmware build"
            ) from None
        return self._library


def _check(library: ctypes.CDLL) -> None:
    """The version first, as another version may have other functions."""
    missing = [name for name in FUNCTIONS if not hasattr(library, name)]
    if FUNCTIONS[IN_VERSION] not in missing:
        library.bmu_interface_version.restype = ctypes.c_uint32
        if (version := library.bmu_interface_version()) != INTERFACE_VERSION:
            raise _Unusable(
                f"this library has interface version {version}, and this cellrig has version "
                f"{INTERFACE_VERSION}. Build it against the cellrig_bmu.h that `cellrig firmware new` writes."
            )
    if missing:
        raise _Unusable(
            f"this library lacks the symbol{'s' * (len(missing) > 1)} {', '.join(missing)}. "
            "Include cellrig_bmu.h, and define every function that it declares."
        )


def _unload(library: Any) -> None:
    import _ctypes

    getattr(_ctypes, "FreeLibrary" if os.name == "nt" else "dlclose")(library._handle)


def _limit_cpu_time() -> None:
    """The run ends a hung firmware. This does, if the run itself has been killed."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_VIRTUAL, _ORPHAN_CPU_S)


def serve(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The firmware must not reach the two pipes. What it prints goes to the run's standard error.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    firmware = _Firmware(folder)
    for request in requests:
        _limit_cpu_time()
        try:
            if request == RUN:
                firmware.run()
            else:
                firmware.power_up(*json.loads(request))
        except _Unusable as error:
            answers.write(json.dumps(str(error)).encode())
        answers.write(b"\n")


if __name__ == "__main__":
    try:
        serve(Path(sys.argv[1]))
    except BrokenPipeError:
        pass
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
