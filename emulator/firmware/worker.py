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
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emulator.firmware.board import Board, Ports, serve_ticks
from emulator.firmware.debugger import is_debugging, wait_for_debugger
from emulator.firmware.ending import Ending
from emulator.firmware.interface import (
    ALL_FUNCTIONS,
    CLOCK,
    CLOCK_AT,
    FUNCTIONS,
    IN_LOADING,
    IN_START,
    IN_UNLOADING,
    IN_USE_CLOCK,
    IN_USE_STORAGE,
    IN_VERSION,
    INTERFACE_VERSION,
    OUTSIDE,
    RATINGS_AT,
    STORAGE_AT,
    STRUCTS_BYTES,
    Unusable,
)
from emulator.firmware.library import Library
from emulator.firmware.printing import Sink, keep_printed
from emulator.firmware.storage import Storage
from emulator.firmware.turns import new_end
from vehicle_models.records import Rows, dtype_of, new_rows
from vehicle_models.runtime.calls import CALLBACK, compile_for

if TYPE_CHECKING:
    from emulator.firmware.cortex_m3.machine import Machine

SERVE = b"\n"
"""Asks it to take turns with the run. Any other line is JSON: a method of `Firmware`, and its arguments."""
CODE_FILE = "code"
_BOARD_FILE = "board"
_ORPHAN_CPU_S, _TICKS_AT_ONCE = 20.0, 32
"""An image may take half a second for one tick of the world."""


def shared_board(folder: Path) -> Rows:
    """A Board, as an array of one, that is the same memory in every process."""
    kind = dtype_of(Board)
    with (folder / _BOARD_FILE).open("a+b") as file:
        if file.tell() == 0:
            file.write(bytes(kind.itemsize))
            file.flush()
        return np.frombuffer(mmap.mmap(file.fileno(), kind.itemsize), kind)


class Firmware:
    """A library or an image, from one power-up to the next."""

    def __init__(self, folder: Path, read_fd: int, write_fd: int) -> None:
        self.boards, self.ports = shared_board(folder), new_rows(Ports, 1)
        self._ends = new_end(self.boards["turns"], False, read_fd, write_fd)
        # Load the compiled code now, so that the wait for it is never taken for a hang.
        compile_for(serve_ticks, self.boards, self.ports, self._ends, _TICKS_AT_ONCE)
        self._folder, self._board, self._storage = folder, self.boards[0], Storage(self.boards)
        self._structs = np.frombuffer(mmap.mmap(-1, STRUCTS_BYTES), np.uint8)
        self._program: Library | Machine | None = None
        self._log: Path | None = None
        self._sink, self._on_printed = Sink(folder), CALLBACK(self._keep_printed)
        ports = self.ports[0]
        ports.structs, ports.printed = self._structs.ctypes.data, self._sink.first_word.ctypes.data
        ports.keep_printed = ctypes.cast(self._on_printed, ctypes.c_void_p).value
        if is_debugging():
            wait_for_debugger(self._sink.terminal)

    def power_up(self, is_image: bool, ratings: list[int], needs: dict[str, str], log: str | None) -> None:
        """`needs` has the optional functions that it must define, each with the reason."""
        self.power_down()
        self._log, board = Path(log) if log else None, self._board
        board.tick = board.breach = 0
        program = self._program_for((self._folder / CODE_FILE).read_bytes(), is_image)
        self._structs[:] = 0
        self._structs[RATINGS_AT:].view(np.int32)[: len(ratings)] = ratings
        start_ms = int(board.clock_start_ms)
        self._structs[CLOCK_AT:].view(CLOCK)[0] = start_ms * 1000 % 2**32, start_ms % 2**32
        try:
            board.place = IN_LOADING
            program.load()
            board.place = IN_VERSION
            _check(program, needs)
            functions = [program.address_of(name) or 0 for name in ALL_FUNCTIONS]
            self.ports["functions"], self.ports["their_structs"] = functions, program.structs_at
            for place, at in ((IN_USE_CLOCK, CLOCK_AT), (IN_USE_STORAGE, STORAGE_AT), (IN_START, RATINGS_AT)):
                if functions[place]:
                    board.place = place
                    program.call(functions[place], program.structs_at + at)
        finally:
            board.place = OUTSIDE
            self._keep_printed()

    def serve(self) -> None:
        while serve_ticks(self.boards, self.ports, self._ends, _TICKS_AT_ONCE):
            _limit_cpu_time()

    def power_down(self) -> None:
        if self._program is not None:
            self._board.place = IN_UNLOADING
            self._program.unload()
            self._board.place = OUTSIDE
            self._keep_printed()

    def _program_for(self, code: bytes, is_image: bool) -> "Library | Machine":
        if self._program is None or self._program.code != code:
            self._program, self.ports["core"]["engine"] = None, 0
            ending = Ending(self._folder)
            if is_image:
                from emulator.firmware.cortex_m3.machine import Machine

                self._program = Machine(code, self.ports["core"], self._structs, self._storage, ending)
            else:
                self._program = Library(code, self._folder, self._structs, self._storage, ending)
        return self._program

    def _keep_printed(self, _: int = 0) -> None:
        keep_printed(self._log, self._board.time_s, self._sink.take(), self._sink.terminal)


def _check(program: "Library | Machine", needs: dict[str, str]) -> None:
    """The version first, as another version may have other functions."""
    asks_version = program.address_of(FUNCTIONS[IN_VERSION])
    if asks_version and (version := program.call(asks_version, 0)) != INTERFACE_VERSION:
        raise Unusable(
            f"this library has interface version {version}, and this cellrig has version "
            f"{INTERFACE_VERSION}. Build it against the cellrig_bmu.h that `cellrig firmware new` writes."
        )
    if missing := [name for name in FUNCTIONS if not program.address_of(name)]:
        raise Unusable(
            f"this library lacks the symbol{'s' * (len(missing) > 1)} {', '.join(missing)}. "
            f"Include cellrig_bmu.h, and define the five functions that it requires. {program.missing_advice}".strip()
        )
    for name, need in needs.items():
        if not program.address_of(name):
            raise Unusable(
                f"{need} needs {name}, which this library does not export. Define it with the cellrig_bmu.h "
                f"that `cellrig firmware new` writes. {program.missing_advice}".strip()
            )


def _limit_cpu_time() -> None:
    """The run ends a hung firmware. This does, if the run itself has been killed."""
    if hasattr(signal, "setitimer") and not is_debugging():
        signal.setitimer(signal.ITIMER_VIRTUAL, _ORPHAN_CPU_S)


def serve(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The firmware must not reach the two pipes.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    firmware = Firmware(folder, requests.fileno(), answers.fileno())
    for request in requests:
        _limit_cpu_time()
        try:
            if request == SERVE:
                firmware.serve()
            else:
                method, *arguments = json.loads(request)
                getattr(firmware, method)(*arguments)
        except Unusable as error:
            answers.write(json.dumps(str(error)).encode())
        answers.write(b"\n")


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        serve(Path(sys.argv[1]))
    # The run may have been killed. After an exception it is alive, and reads the traceback in this folder.
    shutil.rmtree(sys.argv[1], ignore_errors=True)
