"""The truck's 24 V system: starter pack, alternator and loads, which the BMU draws from and feeds."""

import math

from emulator.bmu.plant import Plant, ambient_c
from emulator.bus.j1939.signals import TruckSignals
from emulator.results.signals import SignalRow
from emulator.scenario.scenario import Scenario
from emulator.scenario.starter_section import StarterSection
from emulator.world.lifetime import start_worn
from emulator.world.monitor import Monitor, watch
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_temperature
from vehicle_models.electrical.alternator import AlternatorState, step_supply
from vehicle_models.electrical.loads import load_current_a
from vehicle_models.records import Address, Record, fill, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of
from vehicle_models.units import S_PER_H


class Electrics(Record):
    step_at: Address
    """The address of `step_electrics`, or 0 without a starter pack, so that most runs never compile it."""
    settings: StarterSection
    battery: CellParameters
    state: CellState
    output: AlternatorState
    engine_c: float
    idle_rpm: float
    least_rpm: float
    """On the road. While a closed loop's engine stands, the pack feeds the 24 V system as it would at idle."""
    idling: bool
    """From a crank until the truck drives off or is parked."""
    occupied: bool
    stranded: bool
    warned: bool
    cranks: int
    cranking_s: float
    """What is left of a crank, which has been worked out at 1 kHz beforehand."""
    current_a: float
    voltage_v: float


def start_electrics(electrics: Electrics, monitor: Monitor, plant: Plant, scenario: Scenario) -> None:
    given, battery = scenario.settings.starter, scenario.starter_battery
    if given is None or battery is None:
        return
    fill(electrics.settings, given)
    fill(electrics.battery, battery)
    electrics.engine_c = scenario.ambient_c if given.temperature_c is None else given.temperature_c
    electrics.idle_rpm = scenario.settings.truck.engine.idle_speed_rpm
    electrics.least_rpm = electrics.idle_rpm if scenario.settings.hybrid.loop == "closed" else 0.0
    start_cell(electrics.battery, electrics.state, given.soc_pct, electrics.engine_c)
    start_worn(electrics.state.condition, battery, given.health_pct)
    plant.own_supply_v = electrics.voltage_v = electrics.state.condition.voltage_v
    electrics.step_at = address_of(step_electrics, electrics, monitor, plant, new(TruckSignals), 0.0, 0.0)


@compiled
def step_electrics(
    electrics: Electrics, monitor: Monitor, plant: Plant, truck: TruckSignals, bmu_power_w: float, dt_s: float
) -> None:
    cranked_s = min(electrics.cranking_s, dt_s)
    electrics.cranking_s -= cranked_s
    dt_s -= cranked_s
    if dt_s < 1e-6:
        return
    settings, pack = electrics.settings, electrics.state.condition
    speed_rpm = _engine_speed_rpm(electrics, truck)
    load_a = load_current_a(
        settings.loads, speed_rpm > 0, electrics.occupied, ambient_c(plant), pack.voltage_v
    )
    load_a += bmu_power_w / max(pack.voltage_v, settings.loads.cut_off_v)
    step_supply(
        settings.alternator, electrics.output, electrics.battery, electrics.state, speed_rpm, load_a, dt_s
    )
    step_temperature(electrics.battery, electrics.state, ambient_c(plant), 0.0, dt_s)
    _step_engine_temperature(electrics, speed_rpm > 0, ambient_c(plant), dt_s)
    plant.own_supply_v = electrics.voltage_v = pack.voltage_v
    electrics.current_a = pack.current_a
    watch(monitor, pack.current_a, pack.voltage_v, pack.temperature_c, dt_s)


@compiled
def show_electrics(row: SignalRow, electrics: Electrics) -> None:
    pack = electrics.state.condition
    row.starter_current_a, row.starter_voltage_v = electrics.current_a, electrics.voltage_v
    row.starter_soc_pct, row.starter_temperature_c = pack.soc_pct, pack.temperature_c


@compiled
def _engine_speed_rpm(electrics: Electrics, truck: TruckSignals) -> float:
    if not truck.present:
        return electrics.idle_rpm if electrics.idling else 0.0
    electrics.idling = False
    return (
        max(truck.engine_speed_rpm, electrics.least_rpm)
        if truck.engine_speed_rpm >= 0
        else electrics.idle_rpm
    )


@compiled
def _step_engine_temperature(electrics: Electrics, running: bool, air_c: float, dt_s: float) -> None:
    settings = electrics.settings
    settled_c = settings.running_engine_c if running else air_c
    lag_s = 60 * settings.engine_warming_min if running else S_PER_H * settings.engine_cooling_h
    electrics.engine_c = settled_c + (electrics.engine_c - settled_c) * math.exp(-dt_s / lag_s)
