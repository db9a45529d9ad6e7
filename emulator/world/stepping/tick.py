"""The tick: what happens in 10 ms, and in which order. Every pace runs this one loop."""

import math

from emulator.bmu.controller import receive_command, receive_heater, step_bmu
from emulator.bmu.plant import ambient_c
from emulator.bmu.sensors import (
    AMBIENT_TEMPERATURE,
    CELL_TEMPERATURE,
    HOUSING_TEMPERATURE,
    VOLTAGE,
    mean_reading,
)
from emulator.bus.bmu_messages import STATE_OFF
from emulator.bus.j1939.signals import TruckSignals
from emulator.bus.stages import run_stage
from emulator.ecu.ecu import command_bmu, review_feedback
from emulator.ecu.feedback import receive_conditions, receive_status
from emulator.ecu.hybrid import work_out_demands
from emulator.world.recording.meter import add_to_means
from emulator.world.rig import Rig, observe, take_row
from vehicle_models.records import Rows
from vehicle_models.runtime import compiled, seldom
from vehicle_models.runtime.calls import call_at
from vehicle_models.runtime.pointers import prefetch

DIRECT, FRAMED, SEND, RECEIVE, PARKED = range(5)
"""How the ECU reaches the tester.

DIRECT: the virtual BMU runs inside the tick, and records are copied in the place of frames.
FRAMED: two stages carry the frames: the truck's before the ECU decides, and then the ECU's and the tester's.
SEND, then RECEIVE: the two halves of one tick, round which the caller runs those stages.
PARKED: both sleep.
"""
_AHEAD_ROWS = 8


@compiled
def run_ticks(
    rigs: Rows,
    trucks: Rows,
    demands: Rows,
    ticks: int,
    stride: int,
    way: int,
    stages: Rows,
    buses: Rows,
    rows: Rows,
) -> int:
    """Let up to `ticks` pass, in steps of at most `stride`, and give how many did.

    `trucks` has a row for each tick, or one for all, and `demands` for as many as have been worked out. It returns
    early when the ECU wants attention, or when `rows` is full. In the closed loop, the one row of `trucks` is
    heard anew in each tick, and `observe` moves the truck by the power that the cell gave.
    """
    if way == DIRECT and stride == 1:  # a copy of the loop in which the compiler knows both
        return _loop(rigs, trucks, demands, ticks, 1, DIRECT, stages, buses, rows)
    return _loop(rigs, trucks, demands, ticks, stride, way, stages, buses, rows)


@compiled
def _loop(
    rigs: Rows,
    trucks: Rows,
    demands: Rows,
    ticks: int,
    stride: int,
    way: int,
    stages: Rows,
    buses: Rows,
    rows: Rows,
) -> int:
    rig, last_truck = rigs[0], len(trucks) - 1
    ecu, bmu, bus, passed = rig.ecu, rig.bmu, buses[0], 0
    while passed < ticks:
        truck = trucks[min(passed, last_truck)]
        step = 1 if stride == 1 else min(stride - rig.meter.tick % stride, ticks - passed)
        if way == DIRECT and rig.loop.on_road:
            call_at(rig.loop.hear_at, (rig,))
        elif way == FRAMED:
            run_stage(stages[0], bus)
        if passed < len(demands):
            prefetch(trucks, passed + _AHEAD_ROWS)
            prefetch(demands, passed + _AHEAD_ROWS)
            ecu.hybrid.demands = demands[passed]
        elif truck.usable and not rig.loop.on_road:
            work_out_demands(ecu.hybrid, truck, ecu.hybrid.demands)
        if way <= SEND:
            command_bmu(ecu, truck, step)
        if way == DIRECT:
            receive_command(bmu, ecu.controller.command)
            if ecu.heater_due:
                receive_heater(bmu, ecu.heater)
        elif way == FRAMED:
            run_stage(stages[1], bus)
            if bus.halted:
                break
            bus.tick += 1
        elif way == SEND:
            break

        if way in (DIRECT, PARKED) and rig.simulated and step_bmu(bmu, rig.plant, step):
            receive_status(ecu.feedback, bmu.status)
            if bmu.slow_frames_due:
                receive_conditions(ecu.feedback, bmu.conditions)
                ecu.feedback.phases = bmu.phases

        passed += step
        if way != PARKED:
            review_feedback(ecu, step)
        elif not step_parked(rig, truck, step, stride, rows):
            continue
        if observe(rig, truck, step, rows):
            break
    return passed


@seldom
def step_parked(rig: Rig, truck: TruckSignals, ticks: int, stride: int, rows: Rows) -> bool:
    """Show what a simulated BMU's sensors would have read. False for a real one, of which nothing is known."""
    plant, feedback, sensors, meter = rig.plant, rig.ecu.feedback, rig.plant.sensors, rig.meter
    feedback.status.state = feedback.sent_state = STATE_OFF
    feedback.status.current_a = rig.ecu.heater.duty_pct = 0.0
    if rig.simulated:
        conditions, cell_c = feedback.conditions, plant.state.condition.temperature_c
        feedback.status.voltage_v = mean_reading(sensors, VOLTAGE, plant.terminal_v)
        conditions.cell_temperature_c = mean_reading(sensors, CELL_TEMPERATURE, cell_c)
        conditions.ambient_temperature_c = mean_reading(sensors, AMBIENT_TEMPERATURE, ambient_c(plant))
        conditions.housing_temperature_c = mean_reading(sensors, HOUSING_TEMPERATURE, plant.housing_c)
        return True
    meter.tick += ticks
    add_to_means(meter, rig.ecu, plant, ticks)
    if meter.tick >= meter.next_row_tick and meter.row_count < len(rows):
        take_row(rig, truck, rows)
        row, every = rows[meter.row_count - 1], max(stride, meter.interval_ticks)
        row.voltage_v = row.temperature_c = row.ambient_c = row.supply_v = math.nan
        meter.next_row_tick = (meter.tick // every + 1) * every
    return False
