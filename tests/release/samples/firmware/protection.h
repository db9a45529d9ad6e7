/* The conditions under which the BMU refuses to drive current. Each fault is one of protocol.h. */
#ifndef PROTECTION_H
#define PROTECTION_H

#include "protocol.h"

int32_t electrical_fault(const bmu_ratings *ratings, int32_t supply_mv, int32_t cell_uv);
int32_t thermal_fault(const bmu_ratings *ratings, const conditions_message *conditions);
bool is_phase_astray(const bmu_ratings *ratings, const bmu_inputs *inputs, const bmu_outputs *outputs);

#endif
