"""Parked time, in long steps. ECU and BMU sleep, and the record shows what their sensors would have read."""

from emulator.bmu.controller import step_bmu
from emulator.bmu.sensors import mean_reading
from emulator.bus.bmu_messages import STATE_OFF
from emulator.world.rig import observe
from vehicle_models.compiled import law
from vehicle_models.records import Rows


@law
def doze(rigs: Rows, no_truck: Rows, ticks: int, stride: int, rows: Rows) -> int:
    """Gives the ticks that have passed, which are fewer than `ticks` when `rows` has filled."""
    rig = rigs[0]
    plant, feedback, sensors = rig.plant, rig.ecu.feedback, rig.plant.sensors
    feedback.status.state, feedback.status.current_a, rig.ecu.heater.duty_pct = STATE_OFF, 0.0, 0.0
    feedback.sent_state = STATE_OFF
    passed = 0
    while passed < ticks:
        step = min(stride - rig.meter.tick % stride, ticks - passed)
        step_bmu(rig.bmu, plant, step)
        feedback.status.voltage_v = mean_reading(sensors.voltage, plant.terminal_v)
        cell_c = plant.state.condition.temperature_c
        feedback.conditions.cell_temperature_c = mean_reading(sensors.cell_temperature, cell_c)
        feedback.conditions.ambient_temperature_c = mean_reading(sensors.ambient_temperature, plant.ambient_c)
        feedback.conditions.housing_temperature_c = mean_reading(sensors.housing_temperature, plant.housing_c)
        passed += step
        if observe(rig, no_truck[0], step, rows):
            break
    return passed
