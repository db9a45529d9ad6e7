"""The stage that has the firmware's process run one tick. Python is called only at a power-up and at a failure."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from emulator.bmu.plant import Plant
from emulator.bus.stages import MOST_FRAMES as MOST_WAITING
from emulator.bus.stages import Bus, Callback, Stage, frame_at, push
from emulator.firmware.board import MOST_FRAMES, NO_BREACH, Board, BoardFrame, run_dead_board
from emulator.firmware.process import FirmwareProcess
from emulator.firmware.turns import DONE, TICK, End, await_turn, hand_over
from emulator.world.recording.meter import Meter
from emulator.world.rig import Rig
from vehicle_models.records import Address, Record, as_rows, dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_c
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.units import TICKS_PER_S

_BOARD, _PLANT, _METER, _END, _FRAME = map(dtype_of, (Board, Plant, Meter, End, BoardFrame))
_WORD = np.dtype(np.int64)
_FIXED_BYTES = cast(Any, _PLANT.fields)["state"][1]
"""A plant's parameters come first, and are copied only at a power-up."""
_CHANGING_WORDS = (_PLANT.itemsize - _FIXED_BYTES) // _WORD.itemsize


class _Link(Record):
    board_at: Address
    shared_plant_at: Address
    plant_at: Address
    meter_at: Address
    end_at: Address
    power_up_at: Address
    fail_at: Address
    powered: bool
    failed: bool
    waiting_at: Address
    first_waiting: int
    waiting_count: int
    """A ring of the frames that the bus has had no room for yet."""


class Exchange(Stage):
    """`power_up` is called when the firmware is to start, and `fail` when it has ended or breached its interface."""

    def __init__(
        self, process: FirmwareProcess, rig: Rig, power_up: Callable[[], None], fail: Callable[[], None]
    ) -> None:
        link, waiting = new(_Link), np.empty(MOST_WAITING, _FRAME)
        callbacks = Callback(lambda _: power_up()), Callback(lambda _: fail())
        link.board_at, link.shared_plant_at = process.boards.ctypes.data, process.boards["plant"].ctypes.data
        link.plant_at, link.meter_at = as_rows(rig.plant).ctypes.data, as_rows(rig.meter).ctypes.data
        link.end_at, link.waiting_at = process.ends.ctypes.data, waiting.ctypes.data
        link.power_up_at, link.fail_at = (callback.at for callback in callbacks)
        super().__init__(_exchange, link, process, rig, waiting, callbacks)

    def note_power(self, powered: bool) -> None:
        self.record.powered, self.record.waiting_count = powered, 0

    def give_up(self) -> None:
        """From now on the board is dead."""
        self.record.failed, self.record.powered = True, False


@compiled
def _exchange(link: _Link, bus: Bus) -> None:
    board, plants = rows_at(link.board_at, 1, _BOARD)[0], rows_at(link.plant_at, 1, _PLANT)
    if not (link.failed or plants[0].faults.power_cut):
        board.time_s = rows_at(link.meter_at, 1, _METER)[0].tick / TICKS_PER_S
        if not link.powered:
            call_c(link.power_up_at, (bus,))
        if link.powered:
            _deliver(link, board, bus)
            if _run_tick(link, board):
                _collect(board, bus)
                if plants[0].faults.power_cut:  # in a write to its storage
                    link.powered = False
                return
            call_c(link.fail_at, (bus,))
    link.powered, bus.count = False, 0
    run_dead_board(plants)


@compiled
def _deliver(link: _Link, board: Board, bus: Bus) -> None:
    waiting = rows_at(link.waiting_at, MOST_WAITING, _FRAME)
    for index in range(min(bus.count, MOST_WAITING - link.waiting_count)):
        frame, last = frame_at(bus, index), waiting[(link.first_waiting + link.waiting_count) % MOST_WAITING]
        last.can_id, last.data, last.length = frame.can_id, frame.data, frame.length
        link.waiting_count += 1
    board.frames_in = count = min(link.waiting_count, MOST_FRAMES)
    for index in range(count):
        board.inbox[index] = waiting[(link.first_waiting + index) % MOST_WAITING]
    link.waiting_count -= count
    link.first_waiting = (link.first_waiting + count) % MOST_WAITING if link.waiting_count else 0


@compiled
def _run_tick(link: _Link, board: Board) -> bool:
    end = rows_at(link.end_at, 1, _END)[0]
    _copy_state(link.plant_at, link.shared_plant_at)
    hand_over(end, TICK)
    if await_turn(end) != DONE or board.breach != NO_BREACH:
        return False
    _copy_state(link.shared_plant_at, link.plant_at)
    return True


@compiled
def _collect(board: Board, bus: Bus) -> None:
    """A firmware with a bad pointer may have written anything here."""
    bus.count = 0
    for index in range(min(board.frames_out, MOST_FRAMES)):
        frame = board.outbox[index]
        push(bus, frame.can_id, frame.data, frame.length)


@compiled
def _copy_state(from_at: int, to_at: int) -> None:
    source = rows_at(np.int64(from_at) + _FIXED_BYTES, _CHANGING_WORDS, _WORD)
    target = rows_at(np.int64(to_at) + _FIXED_BYTES, _CHANGING_WORDS, _WORD)
    for word in range(_CHANGING_WORDS):
        target[word] = source[word]
