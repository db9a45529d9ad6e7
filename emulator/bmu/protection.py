"""The conditions under which the BMU refuses to drive current."""

from emulator.bmu.plant import Plant, supply_v
from emulator.bmu.ratings import Ratings
from emulator.bmu.sensors import VOLTAGE
from emulator.bus.bmu_messages import (
    CELL_VOLTAGE_HIGH,
    CELL_VOLTAGE_LOW,
    NO_FAULT,
    OVER_TEMPERATURE,
    SUPPLY_HIGH,
    SUPPLY_LOW,
    TEMPERATURE_SENSOR,
    BmuConditions,
)
from vehicle_models.runtime import compiled
from vehicle_models.units import TICK_S

_ROUNDING = 1e-10


@compiled
def exceeds(value: float, limit: float) -> bool:
    """A value exactly at its limit is within it, however binary fractions have rounded the two."""
    return value > limit + _ROUNDING


@compiled
def has_lasted(ticks: int, duration_s: float) -> bool:
    return ticks > 0 and not exceeds(duration_s, ticks * TICK_S)


@compiled
def electrical_fault(plant: Plant) -> int:
    ratings, voltage_v = plant.ratings, plant.sensors.reading[VOLTAGE]
    if supply_v(plant) < ratings.min_supply_v:
        return SUPPLY_LOW
    if supply_v(plant) > ratings.max_supply_v:
        return SUPPLY_HIGH
    if exceeds(ratings.min_voltage_v - ratings.voltage_margin_v, voltage_v):
        return CELL_VOLTAGE_LOW
    if exceeds(voltage_v, ratings.max_voltage_v + ratings.voltage_margin_v):
        return CELL_VOLTAGE_HIGH
    return NO_FAULT


@compiled
def thermal_fault(ratings: Ratings, conditions: BmuConditions) -> int:
    """An open or shorted thermistor reads outside its range."""
    cell_c, housing_c = conditions.cell_temperature_c, conditions.housing_temperature_c
    coldest_c = min(cell_c, housing_c, conditions.ambient_temperature_c)
    hottest_c = max(cell_c, housing_c, conditions.ambient_temperature_c)
    sensors = ratings.sensors
    if exceeds(sensors.lowest_temperature_c, coldest_c) or exceeds(hottest_c, sensors.highest_temperature_c):
        return TEMPERATURE_SENSOR
    return OVER_TEMPERATURE if exceeds(hottest_c, ratings.max_temperature_c) else NO_FAULT
