"""How the run and the firmware's process take turns, without Python.

Each leaves its message in a word of shared memory. The other watches that word for a moment, and then sleeps on
its pipe until it is woken by a byte, or by the end of the first. Watching pays only while both have a core,
so after each wait in vain it is left out for longer.
"""

import ctypes
import os
import time
from functools import cache
from typing import Annotated, Any

import numpy as np

from vehicle_models.records import Address, Record, Room, Rows, Shape, new_rows
from vehicle_models.runtime import compiled, outlined
from vehicle_models.runtime.calls import compile_for
from vehicle_models.runtime.system import call_words, poll_word, swap_word

_EMPTY, _ASLEEP, TICK, DONE, LEAVE, GONE = range(6)
"""The run asks for a TICK or to LEAVE, and the other is DONE. GONE is a pipe that has been closed."""
_WATCH_S = 60e-6
_MOST_SKIPPED = 2048
_MOST_INTERRUPTIONS = 100_000
# Each word has a cache line to itself.
_WORDS_APART = 16


class Turns(Record):
    words: Annotated[Room, Shape(3 * _WORDS_APART)]


class End(Record):
    own_at: Address
    other_at: Address
    read_fd: int
    write_fd: int
    read_at: Address
    write_at: Address
    release_gil_at: Address
    take_gil_at: Address
    byte_at: Address
    byte: int
    asleep: bool
    polls: int
    penalty: int
    to_skip: int


def new_end(turns: Rows, is_run: bool, read_fd: int, write_fd: int) -> Rows:
    """An `End`, as an array of one, for the shared `Turns`."""
    ends, words = new_rows(End, 1), turns["words"][0]
    end, sides = ends[0], [words[side * _WORDS_APART :].ctypes.data for side in (1, 2)]
    end.own_at, end.other_at = sides if is_run else sides[::-1]
    end.read_fd, end.write_fd, end.byte_at, end.polls = read_fd, write_fd, ends["byte"].ctypes.data, _polls()
    library, prefix = (ctypes.CDLL("ucrtbase"), "_") if os.name == "nt" else (ctypes.CDLL(None), "")
    end.read_at, end.write_at = _address(library[f"{prefix}read"]), _address(library[f"{prefix}write"])
    end.release_gil_at = _address(ctypes.pythonapi.PyEval_SaveThread)
    end.take_gil_at = _address(ctypes.pythonapi.PyEval_RestoreThread)
    compile_for(send_away, ends)
    return ends


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@cache
def _polls() -> int:
    """So many take `_WATCH_S` on this processor."""
    word, trial, times_s = np.zeros(1, np.int64), 2000, []
    for _ in range(5):
        start_s = time.perf_counter()
        _watch(word.ctypes.data, trial)
        times_s.append(time.perf_counter() - start_s)
    return round(trial * _WATCH_S / min(times_s))


@compiled
def hand_over(end: End, message: int) -> None:
    if swap_word(end.other_at, message) == _ASLEEP:
        call_words(end.write_at, (end.write_fd, end.byte_at, 1))


@compiled
def send_away(ends: Rows) -> None:
    hand_over(ends[0], LEAVE)


@outlined
def await_turn(end: End) -> int:
    """Give the other's message."""
    if end.to_skip:
        end.to_skip -= 1
    elif _watch(end.own_at, end.polls):
        end.penalty = max(end.penalty - 1, 0)
    else:
        end.to_skip, end.penalty = end.penalty, min(2 * end.penalty + 1, _MOST_SKIPPED)
    message: int = swap_word(end.own_at, _ASLEEP)
    if message == _EMPTY and not _sleep(end):
        return GONE
    woken_by: int = swap_word(end.own_at, _EMPTY)
    return message or woken_by


@compiled
def _watch(word_at: int, polls: int) -> bool:
    while polls and poll_word(word_at) == _EMPTY:
        polls -= 1
    return polls > 0


@compiled
def _sleep(end: End) -> bool:
    """Other threads run meanwhile, such as the one that ends a hung firmware."""
    end.asleep = True
    thread, count = call_words(end.release_gil_at, (0,)), -1
    for _ in range(_MOST_INTERRUPTIONS):
        count = int(np.int32(call_words(end.read_at, (end.read_fd, end.byte_at, 1))))
        if count >= 0:
            break
    call_words(end.take_gil_at, (thread,))
    end.asleep = False
    return count == 1
