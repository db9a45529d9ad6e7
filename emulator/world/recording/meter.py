"""Taking the rows of signals.parquet."""

import math

from emulator.bmu.plant import Plant
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.ecu import Ecu
from emulator.ecu.hybrid import Hybrid, combustion_torque_nm
from emulator.ecu.situation import fuel_rate_g_s
from emulator.files.limits import MAX_RECORDED
from emulator.results.signals import SignalRow
from emulator.world.recording.acting_limit import acting_limit
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import auxiliary_torque_nm, drag_torque_nm
from vehicle_models.truck.hybrid_fuel import idle_fuel_g_s
from vehicle_models.units import TICKS_PER_S


class Meter(Record):
    running: bool
    tick: int
    interval_ticks: int
    usual_interval_ticks: int
    test_interval_ticks: int
    next_row_tick: int
    row_count: int
    mode: int

    summed_ticks: int
    current_a: float
    voltage_v: float
    command_a: float
    true_current_a: float
    true_voltage_v: float
    fuel_g: float
    """All that was burnt up to the last row."""


@compiled
def add_to_means(meter: Meter, ecu: Ecu, plant: Plant, ticks: int) -> None:
    status, truth = ecu.feedback.status, plant.state.condition
    meter.summed_ticks += ticks
    meter.current_a += status.current_a * ticks
    meter.voltage_v += status.voltage_v * ticks
    meter.command_a += ecu.controller.command.current_a * ticks
    meter.true_current_a += truth.current_a * ticks
    meter.true_voltage_v += truth.voltage_v * ticks


@compiled
def fill_row(
    row: SignalRow, meter: Meter, ecu: Ecu, plant: Plant, simulated: bool, truck: TruckSignals, fuel_g: float
) -> None:
    per_tick = 1 / meter.summed_ticks
    conditions, estimator, truth = ecu.feedback.conditions, ecu.bcon.estimator, plant.state.condition
    row.time_s, row.mode = meter.tick / TICKS_PER_S, meter.mode
    row.current_a, row.voltage_v = meter.current_a * per_tick, meter.voltage_v * per_tick
    row.command_a, row.heater_pct = meter.command_a * per_tick, ecu.heater.duty_pct
    row.temperature_c, row.ambient_c = conditions.cell_temperature_c, conditions.ambient_temperature_c
    row.supply_v, row.housing_c = conditions.supply_v, conditions.housing_temperature_c
    phases = ecu.feedback.phases
    row.phase1_a, row.phase2_a = phases.phase1_a, phases.phase2_a
    row.phase3_a, row.phase4_a = phases.phase3_a, phases.phase4_a
    row.bmu_silent_s = ecu.feedback.status_age_ticks / TICKS_PER_S
    row.bmu_state, row.bmu_fault = ecu.feedback.sent_state, ecu.feedback.status.fault
    row.soc_pct, row.soc_sigma_pct = estimator.soc_pct, estimator.soc_sigma_pct
    row.capacity_ah = estimator.capacity_ah
    row.charge_wh, row.discharge_wh = ecu.bcon.counters.charge_wh, ecu.bcon.counters.discharge_wh

    row.em_torque_nm, row.torque_request_nm = ecu.hybrid.mgu.torque_nm, ecu.hybrid.strategy.request_nm
    row.em_speed_rpm, row.speed_kmh = truck.motor_speed_rpm, truck.speed_kmh
    row.engine_speed_rpm = truck.engine_speed_rpm
    row.gear, row.shifting = truck.gear, truck.shifting
    row.accelerator_pct, row.brake_pct = truck.accelerator_pct, truck.brake_pct
    row.retarder_pct, row.grade_pct = truck.retarder_pct, truck.grade_pct if truck.present else math.nan
    _show_hybrid(row, ecu, truck)
    row.fuel_rate_g_s, meter.fuel_g = (fuel_g - meter.fuel_g) * per_tick * TICKS_PER_S, fuel_g

    known = 1.0 if simulated else math.nan
    row.true_heater_pct = known * plant.heater_pct
    row.true_current_a = known * meter.true_current_a * per_tick
    row.true_voltage_v = known * meter.true_voltage_v * per_tick
    row.true_soc_pct, row.true_temperature_c = known * truth.soc_pct, known * truth.temperature_c

    row.starter_current_a = row.starter_voltage_v = row.starter_soc_pct = row.starter_temperature_c = math.nan
    row.sensor_soc_pct = row.sensor_soc_ah = row.sensor_soh_pct = row.sensor_sof = row.sensor_cranking_v = (
        math.nan
    )

    meter.summed_ticks = 0
    meter.current_a = meter.voltage_v = meter.command_a = meter.true_current_a = meter.true_voltage_v = 0.0


@compiled
def _show_hybrid(row: SignalRow, ecu: Ecu, truck: TruckSignals) -> None:
    hybrid, strategy = ecu.hybrid, ecu.hybrid.strategy
    row.limit, asked = acting_limit(ecu, truck), hybrid.mgu.active and truck.present
    if asked:
        row.engine_torque_nm, row.brake_request_nm = (
            _engine_nm(hybrid, truck),
            strategy.situation.brake_request_nm,
        )
    else:
        row.engine_torque_nm = combustion_torque_nm(hybrid.vehicle, truck) if truck.usable else math.nan
        row.brake_request_nm = math.nan
    for place in range(MAX_RECORDED):
        row.recorded[place] = strategy.recorded[place] if asked else math.nan


@compiled
def _engine_nm(hybrid: Hybrid, truck: TruckSignals) -> float:
    """The combustion torque that the motor leaves to the engine, as the fuel is counted."""
    now, engine, motor_nm = hybrid.strategy.situation, hybrid.vehicle.engine, hybrid.mgu.torque_nm
    if not truck.engaged:
        return now.engine_torque_nm
    if now.engine_brake_request_nm > 0 and fuel_rate_g_s(now, motor_nm) == idle_fuel_g_s(engine):
        return drag_torque_nm(engine, engine.idle_speed_rpm) + auxiliary_torque_nm(
            engine, engine.idle_speed_rpm
        )
    extra_nm = -motor_nm if motor_nm > 0 else max(-motor_nm - now.brake_request_nm, 0.0)
    return max(now.engine_torque_nm + extra_nm, 0.0)
