/* Constant current until the cell reaches a voltage limit, then constant voltage. */
#ifndef REGULATOR_H
#define REGULATOR_H

#include <stdbool.h>

#include "cellrig_bmu.h"

typedef struct {
    int32_t current_ua, slew_ua_per_ms, min_uv, max_uv;
} regulator_goal;

typedef struct {
    int32_t current_ua; /* the set-point of all phases together */
    bool held_back, at_voltage_limit;
    int32_t resistance_uohm, noise_uv;
    int32_t last_step_ua, last_cell_uv, last_headroom_uv;
} regulator_state;

void regulator_start(regulator_state *regulator, const bmu_ratings *ratings);
void regulator_tick(regulator_state *regulator, const regulator_goal *goal, int32_t cell_uv);

#endif
