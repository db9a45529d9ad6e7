/* In each tick the current may move by what would use half of the voltage's headroom. That needs the
 * cell's resistance, which may be anything from a fraction of a milliohm to ohms. So the regulator
 * starts from the highest, and learns the rest from the answer to each of its own steps.
 */
#include "regulator.h"

#include "arithmetic.h"

#define MICRO INT64_C(1000000)
#define LEAST_UOHM 64
#define MOST_UOHM 4000000
/* Two readings of the same voltage are taken to differ by at most one step of an 11-bit converter. */
#define NOISE_STEPS 2048

void regulator_start(regulator_state *regulator, const bmu_ratings *ratings)
{
    *regulator = (regulator_state){.resistance_uohm = MOST_UOHM, .noise_uv = ratings->max_cell_uv / NOISE_STEPS};
}

/* Away from the limits the estimate goes stale, so it creeps up to the safe side. At a limit, steps are
 * lost in the noise: there an error that keeps its sign means too little gain, and one that turns too much.
 */
static int64_t aged_uohm(const regulator_state *regulator, int32_t headroom_uv)
{
    int64_t uohm = regulator->resistance_uohm;
    if (!regulator->held_back) return uohm + uohm / 16;
    return (headroom_uv < 0) == (regulator->last_headroom_uv < 0) ? uohm - uohm / 32 : uohm + uohm / 8;
}

static void learn_resistance(regulator_state *regulator, int32_t cell_uv, int32_t headroom_uv)
{
    int64_t uohm = aged_uohm(regulator, headroom_uv);
    int64_t step_ua = regulator->last_step_ua;
    if (step_ua != 0) {
        int64_t fall_uv = (int64_t)regulator->last_cell_uv - cell_uv;
        int64_t answer_uv = step_ua > 0 ? fall_uv : -fall_uv;
        int64_t at_least_uohm = (answer_uv - regulator->noise_uv) * MICRO / magnitude(step_ua);
        int64_t at_most_uohm = (magnitude(answer_uv) + regulator->noise_uv) * MICRO / magnitude(step_ua);
        uohm = smaller(larger(uohm, at_least_uohm), at_most_uohm);
    }
    regulator->resistance_uohm = clamp(uohm, LEAST_UOHM, MOST_UOHM);
}

static int64_t allowed_step_ua(const regulator_state *regulator, int32_t headroom_uv)
{
    return headroom_uv * MICRO / (2 * regulator->resistance_uohm);
}

void regulator_tick(regulator_state *regulator, const regulator_goal *goal, int32_t cell_uv)
{
    int32_t above_min_uv = cell_uv - goal->min_uv;
    int32_t below_max_uv = goal->max_uv - cell_uv;
    int32_t headroom_uv = goal->current_ua > 0 ? above_min_uv : below_max_uv;
    learn_resistance(regulator, cell_uv, headroom_uv);

    /* A limit can hold the current back as far as zero, but never turn it round. */
    int64_t before_ua = regulator->current_ua;
    int64_t highest_ua = larger(before_ua + allowed_step_ua(regulator, above_min_uv), 0);
    int64_t lowest_ua = smaller(before_ua - allowed_step_ua(regulator, below_max_uv), 0);
    int32_t allowed_ua = clamp(goal->current_ua, lowest_ua, highest_ua);
    regulator->current_ua = clamp(allowed_ua, before_ua - goal->slew_ua_per_ms, before_ua + goal->slew_ua_per_ms);

    int32_t near_uv = regulator->at_voltage_limit ? 4 * regulator->noise_uv : regulator->noise_uv / 4;
    regulator->held_back = allowed_ua != goal->current_ua;
    regulator->at_voltage_limit = regulator->held_back && headroom_uv < near_uv;
    regulator->last_step_ua = (int32_t)(regulator->current_ua - before_ua);
    regulator->last_cell_uv = cell_uv;
    regulator->last_headroom_uv = headroom_uv;
}
