"""The conditions under which the BMU refuses to drive current."""

from emulator.bmu.plant import Plant
from emulator.bmu.ratings import Ratings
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
from vehicle_models.compiled import law


@law
def electrical_fault(plant: Plant) -> int:
    ratings, voltage_v = plant.ratings, plant.sensors.voltage.reading
    if plant.supply_v < ratings.min_supply_v:
        return SUPPLY_LOW
    if plant.supply_v > ratings.max_supply_v:
        return SUPPLY_HIGH
    if voltage_v < ratings.min_voltage_v - ratings.voltage_margin_v:
        return CELL_VOLTAGE_LOW
    if voltage_v > ratings.max_voltage_v + ratings.voltage_margin_v:
        return CELL_VOLTAGE_HIGH
    return NO_FAULT


@law
def thermal_fault(ratings: Ratings, conditions: BmuConditions) -> int:
    """An open or shorted thermistor reads outside its range."""
    cell_c, housing_c = conditions.cell_temperature_c, conditions.housing_temperature_c
    coldest_c = min(cell_c, housing_c, conditions.ambient_temperature_c)
    hottest_c = max(cell_c, housing_c, conditions.ambient_temperature_c)
    if coldest_c < ratings.sensors.lowest_temperature_c or hottest_c > ratings.sensors.highest_temperature_c:
        return TEMPERATURE_SENSOR
    return OVER_TEMPERATURE if hottest_c > ratings.max_temperature_c else NO_FAULT
