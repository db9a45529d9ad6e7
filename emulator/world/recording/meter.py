"""Taking the rows of signals.parquet."""

import math

from emulator.bmu.plant import Plant
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.ecu import Ecu
from emulator.results.signals import SignalRow
from vehicle_models.records import Record
from vehicle_models.runtime import compiled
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
    row: SignalRow, meter: Meter, ecu: Ecu, plant: Plant, simulated: bool, truck: TruckSignals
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
    row.gear, row.shifting = truck.gear, truck.shifting
    row.accelerator_pct, row.brake_pct = truck.accelerator_pct, truck.brake_pct
    row.retarder_pct = truck.retarder_pct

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
