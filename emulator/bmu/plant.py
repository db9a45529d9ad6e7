"""All that a BMU's controller acts on: four phases, the leads, the cell and its heated housing."""

import math
from typing import Annotated

from emulator.bmu.ratings import Ratings
from emulator.bmu.sensors import SensorSet, bmu_channels, start_sensors
from emulator.bus.bmu_messages import PHASES
from vehicle_models.cells.cell import CellParameters, CellState, start_cell, step_cell, step_temperature
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape, fill
from vehicle_models.runtime import compiled


class PlantFaults(Record):
    """What injected faults override. No model writes here."""

    supply_v: float
    ambient_c: float
    """Both NaN while the plant's own value holds."""
    terminal_resistance_ohm: float
    outside_heat_w: float
    power_cut: bool
    wake_up_cut: bool
    dead_phases: Annotated[Floats, Shape(PHASES)]
    """1 for a phase that carries nothing."""
    power_cut_at_byte: int
    """When `Plant.stored_bytes` comes to this, the firmware's board sets `power_cut`. 0 for never."""


class Plant(Record):
    ratings: Ratings
    cell: CellParameters
    state: CellState
    sensors: SensorSet
    set_points_a: Annotated[Floats, Shape(PHASES)]
    phases_a: Annotated[Floats, Shape(PHASES)]
    awake: bool
    """The wake-up input."""
    faults: PlantFaults
    own_supply_v: float
    own_ambient_c: float
    """From the truck and the climate. Read them through `supply_v` and `ambient_c`."""
    housing_c: float
    terminal_v: float
    """Where the voltage is sensed: the cell's voltage less the drop over a loose terminal."""
    heater_pct: float
    heater_w: float
    loss_w: float
    stored_bytes: int
    """How many a firmware has begun to write to its storage."""


def start_plant(
    plant: Plant,
    ratings: Ratings,
    cell: CellParameters,
    soc_pct: float,
    temperature_c: float,
    seed: int,
    ideal_sensors: bool = False,
) -> None:
    fill(plant.ratings, ratings)
    fill(plant.cell, cell)
    start_cell(plant.cell, plant.state, float(soc_pct), float(temperature_c))
    start_sensors(plant.sensors, bmu_channels(ratings.sensors), seed, ideal_sensors)
    plant.awake = True
    plant.faults.supply_v = plant.faults.ambient_c = math.nan
    plant.own_supply_v = ratings.supply_v
    plant.own_ambient_c = plant.housing_c = temperature_c
    plant.terminal_v = plant.state.condition.voltage_v


@compiled
def supply_v(plant: Plant) -> float:
    return plant.own_supply_v if math.isnan(plant.faults.supply_v) else plant.faults.supply_v


@compiled
def ambient_c(plant: Plant) -> float:
    return plant.own_ambient_c if math.isnan(plant.faults.ambient_c) else plant.faults.ambient_c


@compiled
def is_on(plant: Plant) -> bool:
    return plant.awake and not (plant.faults.power_cut or plant.faults.wake_up_cut)


@compiled
def slew_phases(plant: Plant, dt_s: float) -> float:
    """Move each phase towards its set-point, and give the sum of their currents."""
    most_a, phases_a = plant.ratings.phase_slew_a_s * dt_s, plant.phases_a
    for index in range(PHASES):
        moved_a = clamp(plant.set_points_a[index], phases_a[index] - most_a, phases_a[index] + most_a)
        phases_a[index] = moved_a * (1 - plant.faults.dead_phases[index])
    return sum_of_phases(phases_a)


@compiled
def sum_of_phases(values: Floats) -> float:
    return float((values[0] + values[2]) + (values[1] + values[3]))


@compiled
def pass_current(plant: Plant, current_a: float, dt_s: float) -> float:
    """Step the cell, and give the voltage at the BMU's terminals."""
    cell_v = step_cell(plant.cell, plant.state, current_a, dt_s)
    plant.terminal_v = cell_v - current_a * plant.faults.terminal_resistance_ohm
    return plant.terminal_v


@compiled
def step_heat(plant: Plant, dt_s: float) -> None:
    plant.loss_w = converter_loss_w(plant) if is_on(plant) else 0.0
    step_temperature(plant.cell, plant.state, plant.housing_c, plant.faults.outside_heat_w, dt_s)
    if plant.heater_pct > 0 or plant.heater_w > 0 or plant.housing_c != ambient_c(plant):
        _step_housing(plant, dt_s)


@compiled
def converter_loss_w(plant: Plant) -> float:
    ratings = plant.ratings
    loss_w = ratings.idle_loss_w
    for index in range(PHASES):
        current_a = abs(plant.phases_a[index])
        loss_w += current_a * (ratings.phase_drop_v + current_a * ratings.phase_resistance_ohm)
    return loss_w


@compiled
def supply_power_w(plant: Plant) -> float:
    """What the BMU draws from the truck's 24 V system; negative while it feeds it."""
    return plant.loss_w + plant.heater_w - plant.state.condition.current_a * plant.terminal_v


@compiled
def _step_housing(plant: Plant, dt_s: float) -> None:
    housing = plant.ratings.housing
    heater_a = min(supply_v(plant) / housing.heater_resistance_ohm, housing.heater_limit_a)
    plant.heater_w = plant.heater_pct / 100 * heater_a * supply_v(plant)
    settled_c = ambient_c(plant) + plant.heater_w * housing.resistance_k_w
    elapsed = dt_s / (housing.heat_capacity_j_k * housing.resistance_k_w)
    # A tick is so short against the housing that the series is exact to 1e-9, and much cheaper.
    moved = elapsed * (1 - elapsed / 2) if elapsed < 1e-4 else -math.expm1(-elapsed)
    plant.housing_c += (settled_c - plant.housing_c) * moved
