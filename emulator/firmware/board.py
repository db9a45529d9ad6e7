"""The board round a firmware: ADC, CAN controller and converter, in steps of a millisecond."""

from typing import Annotated, Any

import numpy as np

from emulator.bmu.plant import Plant, ambient_c, pass_current, slew_phases, step_heat, supply_v
from emulator.bmu.sensors import AMBIENT_TEMPERATURE, CELL_TEMPERATURE, HOUSING_TEMPERATURE, VOLTAGE, measure
from emulator.bus.bmu_messages import PHASES
from emulator.bus.frames import EXTENDED
from emulator.firmware.cortex_m3.core import Core, call_core
from emulator.firmware.interface import (
    ALL_FUNCTIONS,
    CLOCK,
    CLOCK_AT,
    FRAME,
    FRAME_AT,
    FULL_DUTY_PERMILLE,
    IN_FRAME_IN,
    IN_FRAME_OUT,
    IN_TICK,
    INPUTS,
    INPUTS_AT,
    INT32_MAX,
    OUTPUTS,
    OUTPUTS_AT,
    OUTSIDE,
    STORAGE_BYTES,
)
from emulator.firmware.turns import DONE, TICK, Turns, await_turn, hand_over
from vehicle_models.numerics import clamp
from vehicle_models.records import Address, Record, Rows, Shape
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_c, call_c_int32
from vehicle_models.runtime.pointers import rows_at
from vehicle_models.units import TICK_S

FIRMWARE_TICK_S = 0.001
FIRMWARE_TICKS = round(TICK_S / FIRMWARE_TICK_S)
"""In one tick of the world."""
MOST_FRAMES = 80
"""Each way in one tick of the world: more than a bus of 1 Mbit/s can carry with full payloads."""
NO_BREACH, FLOOD, BAD_LENGTH, BAD_ID, BAD_DUTY = range(5)
_WORD = np.dtype(np.uint64)
_LOOK_AT_PRINTED_TICKS = 100_000
"""Text that begins with zeros does not show in `Ports.printed`."""


class BoardFrame(Record):
    can_id: int
    data: int
    length: int


class Usage(Record):
    """What an image has taken of its Cortex-M3."""

    ticks: int
    instructions: int
    most_instructions: int
    """In one tick, with the calls for its frames."""
    stack_bytes: int


class Board(Record):
    """The memory that the run shares with the firmware's process, and can still read after a crash."""

    place: int
    tick: int
    """The firmware's, from 1 at power-up."""
    time_s: float
    """The run's."""
    clock_start_ms: int
    breach: int
    breach_value: int
    frames_in: int
    frames_out: int
    inbox: Annotated[list[BoardFrame], Shape(MOST_FRAMES)]
    outbox: Annotated[list[BoardFrame], Shape(MOST_FRAMES)]
    plant: Plant
    usage: Usage
    storage: Annotated[list[int], Shape(STORAGE_BYTES // 8)]
    turns: Turns


class Ports(Record):
    """How the board reaches its firmware, within the firmware's process."""

    functions: Annotated[list[int], Shape(len(ALL_FUNCTIONS))]
    structs: int
    their_structs: int
    """The address of the same memory, as the firmware sees it."""
    printed: Address
    """Of a word that is zero until the firmware prints."""
    keep_printed: Address
    core: Core
    """Unused for a library."""


@compiled
def serve_ticks(boards: Rows, all_ports: Rows, ends: Rows, most: int) -> bool:
    """Run so many ticks as the run asks for them. False once it asks for no more."""
    for _ in range(most):
        if await_turn(ends[0]) != TICK:
            return False
        run_board(boards, all_ports)
        hand_over(ends[0], DONE)
    return True


@compiled
def run_board(boards: Rows, all_ports: Rows) -> None:
    """One tick of the world. It ends early when the firmware breaches its interface."""
    board, plant, ports = boards[0], boards[0].plant, all_ports[0]
    inputs = rows_at(ports.structs + INPUTS_AT, 1, INPUTS)[0]
    outputs = rows_at(ports.structs + OUTPUTS_AT, 1, OUTPUTS)[0]
    frame = rows_at(ports.structs + FRAME_AT, 1, FRAME)[0]
    clock = rows_at(ports.structs + CLOCK_AT, 1, CLOCK)[0]
    board.frames_out = 0
    for step in range(FIRMWARE_TICKS):
        board.tick += 1
        clock.ms = board.clock_start_ms + board.tick
        clock.us = (board.clock_start_ms + board.tick) * 1000
        ports.core.instructions = 0
        for index in range(board.frames_in if step == 0 else 0):
            _to_c(board.inbox[index], frame)
            _call(board, ports, IN_FRAME_IN, FRAME_AT, 0)
        _convert(plant, inputs)
        _call(board, ports, IN_TICK, INPUTS_AT, OUTPUTS_AT)
        _apply(board, outputs)
        while board.breach == NO_BREACH and _call(board, ports, IN_FRAME_OUT, FRAME_AT, 0):
            if not plant.faults.power_cut:
                _send(board, frame)
        board.place = OUTSIDE
        if ports.core.engine:
            _count(board.usage, ports.core)
        if board.breach != NO_BREACH:
            break
        _step_plant(plant)
    if rows_at(ports.printed, 1, _WORD)[0] or board.tick % _LOOK_AT_PRINTED_TICKS == 0:
        call_c(ports.keep_printed, (ports,))


@compiled
def _call(board: Board, ports: Ports, place: int, first_at: int, second_at: int) -> int:
    """Call a function with two structs, of which it may take one. The power may have failed in a write."""
    if board.plant.faults.power_cut:
        return 0
    board.place, function = place, ports.functions[place]
    first, second = ports.their_structs + first_at, ports.their_structs + second_at
    if ports.core.engine:
        return call_core(ports.core, function, first, second)
    return int(call_c_int32(function, (first, second)))


@compiled
def _count(usage: Usage, core: Core) -> None:
    usage.ticks += 1
    usage.instructions += core.instructions
    usage.most_instructions = max(usage.most_instructions, core.instructions)
    usage.stack_bytes = max(usage.stack_bytes, core.stack_top - core.lowest_stack)


@compiled
def run_dead_board(plants: Rows) -> None:
    """One tick of the world without a firmware: every output is zero."""
    _drop_outputs(plants[0])
    for _ in range(FIRMWARE_TICKS):
        _step_plant(plants[0])


@compiled
def _drop_outputs(plant: Plant) -> None:
    plant.heater_pct = 0.0
    for index in range(PHASES):
        plant.set_points_a[index] = 0.0


@compiled
def _step_plant(plant: Plant) -> None:
    pass_current(plant, slew_phases(plant, FIRMWARE_TICK_S), FIRMWARE_TICK_S)
    step_heat(plant, FIRMWARE_TICK_S)


@compiled
def _convert(plant: Plant, inputs: Any) -> None:
    sensors = plant.sensors
    for index in range(PHASES):
        current_a = measure(sensors, index, plant.phases_a[index])
        inputs.phase_ua[index] = _counts(current_a * 1e6)
    inputs.cell_uv = _counts(measure(sensors, VOLTAGE, plant.terminal_v) * 1e6)
    inputs.supply_mv = _counts(supply_v(plant) * 1e3)
    inputs.cell_mc = _counts(measure(sensors, CELL_TEMPERATURE, plant.state.condition.temperature_c) * 1e3)
    inputs.ambient_mc = _counts(measure(sensors, AMBIENT_TEMPERATURE, ambient_c(plant)) * 1e3)
    inputs.housing_mc = _counts(measure(sensors, HOUSING_TEMPERATURE, plant.housing_c) * 1e3)
    inputs.wake_up = plant.awake and not plant.faults.wake_up_cut


@compiled
def _counts(value: float) -> int:
    return int(np.rint(clamp(value, -float(INT32_MAX), float(INT32_MAX))))


@compiled
def _apply(board: Board, outputs: Any) -> None:
    if board.plant.faults.power_cut:
        _drop_outputs(board.plant)
        return
    if not 0 <= outputs.heater_permille <= FULL_DUTY_PERMILLE:
        board.breach, board.breach_value = BAD_DUTY, outputs.heater_permille
    board.plant.heater_pct = outputs.heater_permille / 10
    for index in range(PHASES):
        board.plant.set_points_a[index] = outputs.phase_ua[index] * 1e-6


@compiled
def _to_c(frame: BoardFrame, c_frame: Any) -> None:
    c_frame.id, c_frame.extended = frame.can_id & ~EXTENDED, frame.can_id & EXTENDED != 0
    c_frame.length = frame.length
    for byte in range(8):
        c_frame.data[byte] = (frame.data >> (8 * byte)) & 0xFF


@compiled
def _send(board: Board, c_frame: Any) -> None:
    can_id, length = int(np.int64(c_frame.id)), int(np.int64(c_frame.length))
    if board.frames_out == MOST_FRAMES:
        board.breach, board.breach_value = FLOOD, MOST_FRAMES
    elif length > 8:
        board.breach, board.breach_value = BAD_LENGTH, length
    elif can_id >> (29 if c_frame.extended else 11):
        board.breach, board.breach_value = BAD_ID, can_id
    else:
        frame = board.outbox[board.frames_out]
        frame.can_id, frame.length, frame.data = can_id | (EXTENDED if c_frame.extended else 0), length, 0
        for byte in range(length):
            frame.data |= int(np.int64(c_frame.data[byte])) << (8 * byte)
        board.frames_out += 1
