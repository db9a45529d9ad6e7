"""The virtual BMU's controller: commands in, set-points to the plant, measurements out."""

from emulator.bmu.converter import Regulator, regulate
from emulator.bmu.plant import Plant, ambient_c, is_on, step_heat, sum_of_phases, supply_v
from emulator.bmu.protection import electrical_fault, exceeds, has_lasted, thermal_fault
from emulator.bmu.sensors import AMBIENT_TEMPERATURE, CELL_TEMPERATURE, HOUSING_TEMPERATURE, VOLTAGE, measure
from emulator.bus.bmu_messages import (
    COMMAND_TIMEOUT,
    MODE_ALL_PHASES,
    MODE_OFF,
    MODE_ONE_PHASE,
    NO_COUNTER_YET,
    NO_FAULT,
    PHASE_CURRENT,
    PHASES,
    SLOW_PERIOD_TICKS,
    STATE_CONSTANT_CURRENT,
    STATE_CONSTANT_VOLTAGE,
    STATE_FAULT,
    STATE_OFF,
    BmuCommand,
    BmuConditions,
    BmuHeater,
    BmuPhases,
    BmuStatus,
    Resolution,
    read_resolution,
)
from emulator.bus.codec import on_wire
from emulator.bus.e2e import is_fresh, next_counter
from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled, seldom
from vehicle_models.units import TICK_S, TICKS_PER_S


class Bmu(Record):
    resolution: Resolution
    own_phase: int
    """The phase that carries this cell when the phases run independently."""
    running: bool
    command: BmuCommand
    command_age_ticks: int
    heater: BmuHeater
    heater_age_ticks: int
    regulator: Regulator
    latched_fault: int
    thermal_fault: int
    phase_error_ticks: int
    ticks_to_temperatures: int
    ticks_to_slow_frames: int
    slow_frames_due: bool
    status: BmuStatus
    conditions: BmuConditions
    phases: BmuPhases


def start_bmu(bmu: Bmu, own_phase: int = 0) -> None:
    read_resolution(bmu.resolution)
    bmu.own_phase = own_phase
    reset_bmu(bmu)


@compiled
def reset_bmu(bmu: Bmu) -> None:
    """Forget every command and fault, as after a power cycle."""
    bmu.running = bmu.slow_frames_due = False
    bmu.command.counter = bmu.heater.counter = NO_COUNTER_YET
    bmu.command.mode, bmu.heater.duty_pct = MODE_OFF, 0.0
    bmu.latched_fault = bmu.thermal_fault = NO_FAULT
    bmu.phase_error_ticks = bmu.ticks_to_temperatures = bmu.ticks_to_slow_frames = 0


@compiled
def receive_command(bmu: Bmu, command: BmuCommand) -> None:
    if is_fresh(command.counter, bmu.command.counter) and command.mode <= MODE_ONE_PHASE:
        bmu.command = command
        bmu.command_age_ticks = 0


@compiled
def receive_heater(bmu: Bmu, heater: BmuHeater) -> None:
    if is_fresh(heater.counter, bmu.heater.counter):
        bmu.heater = heater
        bmu.heater_age_ticks = 0


@compiled
def step_bmu(bmu: Bmu, plant: Plant, ticks: int) -> bool:
    """Drive the plant for `ticks`, and say whether there is a status to send."""
    on = is_on(plant)
    if not on:
        reset_bmu(bmu)
    elif not bmu.running:
        bmu.running = True
        measure(plant.sensors, VOLTAGE, plant.terminal_v)
    fault = _fault(bmu, plant, ticks) if on else NO_FAULT
    driving = bmu.command.mode != MODE_OFF and fault == NO_FAULT
    _set_outputs(bmu, plant, driving, fault)
    regulate(bmu.regulator, plant, ticks * TICK_S)
    step_heat(plant, ticks * TICK_S)
    if on:
        _report(bmu, plant, driving, fault, ticks)
    bmu.command_age_ticks += ticks
    bmu.heater_age_ticks += ticks
    return on


@compiled
def _fault(bmu: Bmu, plant: Plant, ticks: int) -> int:
    """A time-out ends with the next good command. Any other fault holds until the ECU commands Off."""
    ratings = plant.ratings
    if bmu.ticks_to_temperatures <= 0:
        _read_temperatures(bmu, plant)
    bmu.ticks_to_temperatures -= ticks
    if bmu.latched_fault == NO_FAULT or bmu.command.mode == MODE_OFF:
        bmu.latched_fault = electrical_fault(plant) or bmu.thermal_fault
    if bmu.latched_fault == NO_FAULT and has_lasted(bmu.phase_error_ticks, ratings.phase_fault_s):
        bmu.latched_fault = PHASE_CURRENT
    late = bmu.command.mode != MODE_OFF and has_lasted(bmu.command_age_ticks, ratings.command_timeout_s)
    return bmu.latched_fault or (COMMAND_TIMEOUT if late else NO_FAULT)


@compiled
def _set_outputs(bmu: Bmu, plant: Plant, driving: bool, fault: int) -> None:
    ratings, command = plant.ratings, bmu.command
    shared = command.mode == MODE_ALL_PHASES
    each_a = command.current_a / PHASES if shared else command.current_a
    each_a = clamp(each_a, -ratings.phase_limit_a, ratings.phase_limit_a) if driving else 0.0
    for index in range(PHASES):
        plant.set_points_a[index] = each_a if shared or index == bmu.own_phase else 0.0
    bmu.regulator.min_voltage_v = max(command.min_voltage_v, ratings.min_voltage_v)
    bmu.regulator.max_voltage_v = min(command.max_voltage_v, ratings.max_voltage_v)
    asked = bmu.heater.duty_pct > 0 and fault == NO_FAULT
    heating = asked and not has_lasted(bmu.heater_age_ticks, ratings.heater_timeout_s)
    plant.heater_pct = min(bmu.heater.duty_pct, 100.0) if heating else 0.0


@compiled
def _report(bmu: Bmu, plant: Plant, driving: bool, fault: int, ticks: int) -> None:
    status, limited = bmu.status, bmu.regulator.share < 1
    astray = False
    for index in range(PHASES):
        measure(plant.sensors, index, plant.phases_a[index])
    for index in range(PHASES):
        astray |= _is_astray(plant, index, plant.set_points_a[index])
    if limited:
        astray = _is_astray_at_limit(plant)
    bmu.phase_error_ticks = bmu.phase_error_ticks + ticks if astray and driving else 0

    status.counter = next_counter(status.counter)
    status.fault = fault
    if driving:
        status.state = STATE_CONSTANT_VOLTAGE if limited else STATE_CONSTANT_CURRENT
    else:
        status.state = STATE_OFF if fault == NO_FAULT else STATE_FAULT
    status.current_a = on_wire(bmu.resolution.current, sum_of_phases(plant.sensors.reading))
    status.voltage_v = on_wire(bmu.resolution.voltage, measure(plant.sensors, VOLTAGE, plant.terminal_v))

    bmu.slow_frames_due = bmu.ticks_to_slow_frames <= 0 or ticks > SLOW_PERIOD_TICKS
    if bmu.slow_frames_due:
        _report_slow(bmu, plant)
    bmu.ticks_to_slow_frames -= ticks


@compiled
def _is_astray(plant: Plant, index: int, expected_a: float) -> bool:
    error_a = abs(plant.sensors.reading[index] - expected_a)
    return exceeds(error_a, plant.ratings.phase_tolerance_a)


@seldom
def _is_astray_at_limit(plant: Plant) -> bool:
    """In constant voltage the regulator has lowered the set-point to what a sound phase carries."""
    held_a, astray = 0.0, False
    for index in range(PHASES):
        if abs(plant.phases_a[index]) > abs(held_a):
            held_a = plant.phases_a[index]
    for index in range(PHASES):
        astray |= _is_astray(plant, index, held_a if plant.set_points_a[index] != 0 else 0.0)
    return astray


@seldom
def _report_slow(bmu: Bmu, plant: Plant) -> None:
    conditions, phases, read_a = bmu.conditions, bmu.phases, plant.sensors.reading
    bmu.ticks_to_slow_frames = SLOW_PERIOD_TICKS
    conditions.counter = phases.counter = next_counter(conditions.counter)
    conditions.supply_v = on_wire(bmu.resolution.supply, supply_v(plant))
    wire = bmu.resolution.phase_current
    phases.phase1_a, phases.phase2_a = on_wire(wire, read_a[0]), on_wire(wire, read_a[1])
    phases.phase3_a, phases.phase4_a = on_wire(wire, read_a[2]), on_wire(wire, read_a[3])


@seldom
def _read_temperatures(bmu: Bmu, plant: Plant) -> None:
    conditions, sensors, wire = bmu.conditions, plant.sensors, bmu.resolution.temperature
    cell_c = plant.state.condition.temperature_c
    conditions.cell_temperature_c = on_wire(wire, measure(sensors, CELL_TEMPERATURE, cell_c))
    conditions.ambient_temperature_c = on_wire(wire, measure(sensors, AMBIENT_TEMPERATURE, ambient_c(plant)))
    conditions.housing_temperature_c = on_wire(wire, measure(sensors, HOUSING_TEMPERATURE, plant.housing_c))
    bmu.thermal_fault = thermal_fault(plant.ratings, conditions)
    bmu.ticks_to_temperatures = int(plant.ratings.sensors.temperature_period_s * TICKS_PER_S + 0.5)
