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
    bool at_voltage_limit;
    bool led_by_voltage; /* the last step was set by the headroom, not by the goal or the slew */
    int32_t resistance_uohm, noise_uv;
    int32_t step_ua, earlier_step_ua;
    int32_t cell_uv, headroom_uv;
    int64_t fall_uv;
} regulator_state;

void regulator_start(regulator_state *regulator, const bmu_ratings *ratings);
void regulator_tick(regulator_state *regulator, const regulator_goal *goal, int32_t cell_uv);

#endif
