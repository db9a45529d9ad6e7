#include "protection.h"

#include "arithmetic.h"

int32_t electrical_fault(const bmu_ratings *ratings, int32_t supply_mv, int32_t cell_uv)
{
    if (supply_mv < ratings->min_supply_mv) return FAULT_SUPPLY_LOW;
    if (supply_mv > ratings->max_supply_mv) return FAULT_SUPPLY_HIGH;
    if (cell_uv < ratings->min_cell_uv - ratings->cell_margin_uv) return FAULT_CELL_VOLTAGE_LOW;
    if (cell_uv > ratings->max_cell_uv + ratings->cell_margin_uv) return FAULT_CELL_VOLTAGE_HIGH;
    return FAULT_NONE;
}

int32_t thermal_fault(const bmu_ratings *ratings, const conditions_message *conditions)
{
    int64_t coldest_mc = smaller(conditions->cell_mc, smaller(conditions->ambient_mc, conditions->housing_mc));
    int64_t hottest_mc = larger(conditions->cell_mc, larger(conditions->ambient_mc, conditions->housing_mc));
    if (coldest_mc < ratings->min_thermistor_mc) return FAULT_TEMPERATURE_SENSOR;
    if (hottest_mc > ratings->max_thermistor_mc) return FAULT_TEMPERATURE_SENSOR;
    if (hottest_mc > ratings->max_temperature_mc) return FAULT_OVER_TEMPERATURE;
    return FAULT_NONE;
}

bool is_phase_astray(const bmu_ratings *ratings, const bmu_inputs *inputs, const bmu_outputs *outputs)
{
    for (int phase = 0; phase < BMU_PHASES; phase++) {
        int64_t error_ua = (int64_t)inputs->phase_ua[phase] - outputs->phase_ua[phase];
        if (magnitude(error_ua) > ratings->phase_tolerance_ua) return true;
    }
    return false;
}
