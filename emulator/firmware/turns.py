"""How the run and the firmware's process take turns, without Python.

Each leaves its message in a word of shared memory. The other watches that word for a moment, giving way if both are
on one core. Then it sleeps on its pipe, until it is woken by a byte or by the other's end. Watching does not pay
with a slow firmware, or where other work takes the cores. The run notes that, and has both leave it out for a while.
"""

import ctypes
import sys
from functools import cache
from typing import Annotated, Any

import numpy as np

from vehicle_models.records import Address, Record, Rows, Shape, dtype_of, new_rows
from vehicle_models.runtime import compiled, outlined
from vehicle_models.runtime.calls import compile_for
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.runtime.system import call_words, poll_word, swap_word

_EMPTY, _ASLEEP, TICK, DONE, LEAVE, GONE = range(6)
"""The run asks for a TICK or to LEAVE, and the other is DONE. GONE is a pipe that has been closed."""
_WATCH_NS, _MOST_WASTE_NS = 60_000, 200_000
_SLEEP_COSTS_NS = 12_000
"""The CPU time of a turn in which both sleep, beyond its work."""
_MOST_SKIPPED = 2048
_MOST_INTERRUPTIONS = 100_000
_TIME_UTC = 1


class _Letterbox(Record):
    message: int
    senders_core: int
    sender_watches: bool
    rest_of_cache_line: Annotated[list[int], Shape(13)]


class Turns(Record):
    """The memory that both share."""

    boxes: Annotated[list[_Letterbox], Shape(2)]


class _System(Record):
    """C functions. A system may be unable to tell the core."""

    read: Address
    write: Address
    clock: Address
    give_way: Address
    core: Address
    release_gil: Address
    take_gil: Address


class End(Record):
    own_at: Address
    other_at: Address
    read_fd: int
    write_fd: int
    system: _System
    room_at: Address
    room: Annotated[list[int], Shape(2)]
    """For a byte, or a struct timespec."""
    asleep: bool
    is_run: bool
    waste_ns: int
    penalty: int
    to_skip: int
    """Turns without watching: how many the run last gave, and how many are left."""


_LETTERBOX = dtype_of(_Letterbox)


def new_end(turns: Rows, is_run: bool, read_fd: int, write_fd: int) -> Rows:
    """An `End`, as an array of one."""
    ends, boxes = new_rows(End, 1), turns["boxes"][0]
    end, sides = ends[0], [boxes[side:].ctypes.data for side in range(2)]
    end.own_at, end.other_at = sides if is_run else sides[::-1]
    end.read_fd, end.write_fd, end.room_at = read_fd, write_fd, ends["room"].ctypes.data
    ends["system"], end.is_run = _system(), is_run
    compile_for(send_away, ends)
    return ends


@cache
def _system() -> tuple[int, ...]:
    functions: list[Any]
    if sys.platform == "win32":
        c, kernel = ctypes.CDLL("ucrtbase"), ctypes.WinDLL("kernel32")
        functions = [c["_read"], c["_write"], c["_timespec64_get"]]
        functions += [kernel.SwitchToThread, kernel.GetCurrentProcessorNumber]
    else:
        c = ctypes.CDLL(None)
        functions = [c.read, c.write, c.timespec_get, c.sched_yield, getattr(c, "sched_getcpu", None)]
    functions += [ctypes.pythonapi.PyEval_SaveThread, ctypes.pythonapi.PyEval_RestoreThread]
    return tuple(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)


@compiled
def hand_over(end: End, message: int) -> None:
    box = rows_at(end.other_at, 1, _LETTERBOX)[0]
    box.senders_core, box.sender_watches = _core(end), end.to_skip == 0
    if swap_word(end.other_at, message) == _ASLEEP:
        end.room[0] = 0  # Windows may take another byte for the end of a line or of a file
        call_words(end.system.write, (end.write_fd, end.room_at, 1))


@compiled
def send_away(ends: Rows) -> None:
    hand_over(ends[0], LEAVE)


@outlined
def await_turn(end: End) -> int:
    """Give the other's message."""
    if end.to_skip:
        end.to_skip -= 1
    elif end.is_run or rows_at(end.own_at, 1, _LETTERBOX)[0].sender_watches:
        waited_ns = _watch(end)
        if end.is_run:
            _note_wait(end, waited_ns)
    message: int = swap_word(end.own_at, _ASLEEP)
    if message == _EMPTY and not _sleep(end):
        return GONE
    woken_by: int = swap_word(end.own_at, _EMPTY)
    return message or woken_by


@compiled
def _note_wait(end: End, waited_ns: int) -> None:
    end.waste_ns = max(end.waste_ns + waited_ns - _SLEEP_COSTS_NS, 0)
    if end.waste_ns > _MOST_WASTE_NS:
        end.to_skip = end.penalty = min(2 * end.penalty + end.waste_ns // _SLEEP_COSTS_NS, _MOST_SKIPPED)
        end.waste_ns = 0
    elif waited_ns < _SLEEP_COSTS_NS:
        end.penalty = end.penalty * 15 // 16


@compiled
def _watch(end: End) -> int:
    """Give the time that it took, which is long if giving way has let other work run."""
    shares_core = 0 <= _core(end) == rows_at(end.own_at, 1, _LETTERBOX)[0].senders_core
    start_ns, waited_ns = _now_ns(end), 0
    while waited_ns < _WATCH_NS and poll_word(end.own_at) == _EMPTY:
        if shares_core:
            call_words(end.system.give_way, (0,))
        waited_ns = abs(_now_ns(end) - start_ns)
    return waited_ns


@compiled
def _sleep(end: End) -> bool:
    """Other threads run meanwhile, such as the one that ends a hung firmware."""
    end.asleep = True
    thread, count = call_words(end.system.release_gil, (0,)), -1
    for _ in range(_MOST_INTERRUPTIONS):
        count = int(np.int32(call_words(end.system.read, (end.read_fd, end.room_at, 1))))
        if count >= 0:
            break
    call_words(end.system.take_gil, (thread,))
    end.asleep = False
    return count == 1


@compiled
def _core(end: End) -> int:
    return int(np.int32(call_words(end.system.core, (0,)))) if end.system.core else -1


@compiled
def _now_ns(end: End) -> int:
    call_words(end.system.clock, (end.room_at, _TIME_UTC))
    return end.room[0] * 1_000_000_000 + (end.room[1] & 0xFFFF_FFFF)
