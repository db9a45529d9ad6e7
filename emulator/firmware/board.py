"""The board round a firmware: ADC, CAN controller and converter, in steps of a millisecond."""

from typing import Annotated, Any

import numpy as np

from emulator.bmu.plant import Plant, ambient_c, pass_current, slew_phases, step_heat, supply_v
from emulator.bmu.sensors import measure
from emulator.bus.bmu_messages import PHASES
from emulator.bus.frames import EXTENDED
from emulator.firmware.interface import (
    FULL_DUTY_PERMILLE,
    IN_FRAME_IN,
    IN_FRAME_OUT,
    IN_TICK,
    INT32_MAX,
    OUTSIDE,
)
from vehicle_models.numerics import clamp
from vehicle_models.records import Record, Rows, Shape
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_c, call_c_int32
from vehicle_models.units import TICK_S

FIRMWARE_TICK_S = 0.001
FIRMWARE_TICKS = round(TICK_S / FIRMWARE_TICK_S)
"""In one tick of the world."""
MOST_FRAMES = 80
"""Each way in one tick of the world: more than a bus of 1 Mbit/s can carry with full payloads."""
NO_BREACH, FLOOD, BAD_LENGTH, BAD_ID, BAD_DUTY = range(5)


class BoardFrame(Record):
    can_id: int
    data: int
    length: int


class Board(Record):
    """The memory that the run shares with the firmware's process, and can still read after a crash."""

    place: int
    tick: int
    """The firmware's, from 1 at power-up."""
    breach: int
    breach_value: int
    frames_in: int
    frames_out: int
    inbox: Annotated[list[BoardFrame], Shape(MOST_FRAMES)]
    outbox: Annotated[list[BoardFrame], Shape(MOST_FRAMES)]
    plant: Plant


@compiled
def run_board(boards: Rows, functions: Rows, inputs: Rows, outputs: Rows, frames: Rows) -> None:
    """One tick of the world. It ends early when the firmware breaches its interface."""
    board, plant = boards[0], boards[0].plant
    board.frames_out = 0
    for step in range(FIRMWARE_TICKS):
        board.tick += 1
        board.place = IN_FRAME_IN
        for index in range(board.frames_in if step == 0 else 0):
            _to_c(board.inbox[index], frames[0])
            call_c(functions[IN_FRAME_IN], (frames[0],))
        _convert(plant, inputs[0])
        board.place = IN_TICK
        call_c(functions[IN_TICK], (inputs[0], outputs[0]))
        _apply(board, outputs[0])
        board.place = IN_FRAME_OUT
        while board.breach == NO_BREACH and call_c_int32(functions[IN_FRAME_OUT], (frames[0],)):
            _send(board, frames[0])
        board.place = OUTSIDE
        if board.breach != NO_BREACH:
            return
        _step_plant(plant)


@compiled
def run_dead_board(plants: Rows) -> None:
    """One tick of the world without a firmware: every output is zero."""
    plant = plants[0]
    plant.heater_pct = 0.0
    for index in range(PHASES):
        plant.phases[index].set_point_a = 0.0
    for _ in range(FIRMWARE_TICKS):
        _step_plant(plant)


@compiled
def _step_plant(plant: Plant) -> None:
    pass_current(plant, slew_phases(plant, FIRMWARE_TICK_S), FIRMWARE_TICK_S)
    step_heat(plant, FIRMWARE_TICK_S)


@compiled
def _convert(plant: Plant, inputs: Any) -> None:
    sensors = plant.sensors
    for index in range(PHASES):
        current_a = measure(sensors.phase_current[index], plant.phases[index].current_a)
        inputs.phase_ua[index] = _counts(current_a * 1e6)
    inputs.cell_uv = _counts(measure(sensors.voltage, plant.terminal_v) * 1e6)
    inputs.supply_mv = _counts(supply_v(plant) * 1e3)
    inputs.cell_mc = _counts(measure(sensors.cell_temperature, plant.state.condition.temperature_c) * 1e3)
    inputs.ambient_mc = _counts(measure(sensors.ambient_temperature, ambient_c(plant)) * 1e3)
    inputs.housing_mc = _counts(measure(sensors.housing_temperature, plant.housing_c) * 1e3)
    inputs.wake_up = plant.awake and not plant.faults.wake_up_cut


@compiled
def _counts(value: float) -> int:
    return int(np.rint(clamp(value, -float(INT32_MAX), float(INT32_MAX))))


@compiled
def _apply(board: Board, outputs: Any) -> None:
    if not 0 <= outputs.heater_permille <= FULL_DUTY_PERMILLE:
        board.breach, board.breach_value = BAD_DUTY, outputs.heater_permille
    board.plant.heater_pct = outputs.heater_permille / 10
    for index in range(PHASES):
        board.plant.phases[index].set_point_a = outputs.phase_ua[index] * 1e-6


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
