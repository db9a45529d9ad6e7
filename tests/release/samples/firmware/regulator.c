/* In each tick the current may move by what would use a third of the voltage's headroom. That needs the
 * cell's resistance, which may be anything from a fraction of a milliohm to ohms. So the regulator
 * starts from the highest, and learns the rest from the answers to its own steps.
 */
#include "regulator.h"

#include "arithmetic.h"

#define MICRO INT64_C(1000000)
#define LEAST_UOHM 64
#define MOST_UOHM 4000000
#define MOST_GROWTH 16
/* Noise is taken to stay within one step of an 11-bit converter. */
#define NOISE_STEPS 2048

void regulator_start(regulator_state *regulator, const bmu_ratings *ratings)
{
    *regulator = (regulator_state){.resistance_uohm = MOST_UOHM, .noise_uv = ratings->max_cell_uv / NOISE_STEPS};
}

/* Away from the limits the estimate goes stale, so it creeps up to the safe side. Where answers are lost
 * in the noise, an error that keeps its sign means too little gain, and one that turns means too much.
 */
static int64_t aged_uohm(const regulator_state *regulator, int32_t headroom_uv, int64_t fall_uv)
{
    int64_t uohm = regulator->resistance_uohm;
    if (regulator->led_by_voltage && headroom_uv > 0 && magnitude(fall_uv) > 2 * regulator->noise_uv) return uohm;
    bool same_sign = (headroom_uv < 0) == (regulator->headroom_uv < 0);
    return regulator->led_by_voltage && same_sign ? uohm - uohm / 8 : uohm + uohm / 2;
}

/* Two steps are compared with each other, which cancels the cell's own drift. Steps that are much
 * alike say nothing, and only a step far larger than the one before may lower the estimate much.
 */
static int32_t learnt_uohm(const regulator_state *regulator, int64_t uohm, int64_t fall_uv)
{
    int64_t earlier_ua = magnitude(regulator->earlier_step_ua);
    int64_t change_ua = magnitude((int64_t)regulator->step_ua - regulator->earlier_step_ua);
    int64_t change_uv = magnitude(fall_uv - regulator->fall_uv);
    if (2 * change_ua > earlier_ua) {
        int64_t at_least_uohm = (change_uv - 2 * regulator->noise_uv) * MICRO / change_ua;
        int64_t at_most_uohm = (change_uv + 2 * regulator->noise_uv) * MICRO / change_ua;
        if (magnitude(regulator->step_ua) <= 2 * earlier_ua) at_most_uohm = larger(at_most_uohm, uohm * 3 / 4);
        uohm = smaller(larger(uohm, at_least_uohm), at_most_uohm);
    }
    return clamp(uohm, LEAST_UOHM, MOST_UOHM);
}

/* A cold cell goes on moving towards the limit after a step, and that uses up headroom too.
 * The estimate is trusted only for steps not much larger than the last.
 */
static int64_t allowed_step_ua(const regulator_state *regulator, int32_t headroom_uv, int64_t drift_uv)
{
    int64_t coming_uv = larger(drift_uv - regulator->noise_uv, 0);
    int64_t usable_pv = (headroom_uv / 3 - coming_uv) * MICRO;
    int64_t trusted_ua = MOST_GROWTH * magnitude(regulator->step_ua) + magnitude(usable_pv) / MOST_UOHM;
    return smaller(usable_pv / regulator->resistance_uohm, trusted_ua);
}

void regulator_tick(regulator_state *regulator, const regulator_goal *goal, int32_t cell_uv)
{
    int32_t above_min_uv = cell_uv - goal->min_uv;
    int32_t below_max_uv = goal->max_uv - cell_uv;
    int32_t headroom_uv = goal->current_ua > 0 ? above_min_uv : below_max_uv;
    int64_t fall_uv = regulator->cell_uv == 0 ? 0 : (int64_t)regulator->cell_uv - cell_uv;
    regulator->resistance_uohm = learnt_uohm(regulator, aged_uohm(regulator, headroom_uv, fall_uv), fall_uv);
    int64_t sinking_uv = fall_uv - (int64_t)regulator->step_ua * regulator->resistance_uohm / MICRO;

    /* A limit can hold the current back as far as zero, but never turn it round. */
    int64_t before_ua = regulator->current_ua;
    int64_t highest_ua = larger(before_ua + allowed_step_ua(regulator, above_min_uv, sinking_uv), 0);
    int64_t lowest_ua = smaller(before_ua - allowed_step_ua(regulator, below_max_uv, -sinking_uv), 0);
    int32_t allowed_ua = clamp(goal->current_ua, lowest_ua, highest_ua);
    int32_t step_ua = clamp(allowed_ua - before_ua, -goal->slew_ua_per_ms, goal->slew_ua_per_ms);
    regulator->current_ua += step_ua;

    bool held_back = allowed_ua != goal->current_ua;
    int32_t near_uv = regulator->at_voltage_limit ? 4 * regulator->noise_uv : regulator->noise_uv / 4;
    regulator->at_voltage_limit = held_back && headroom_uv < near_uv;
    regulator->led_by_voltage = held_back && allowed_ua != 0 && regulator->current_ua == allowed_ua;
    regulator->earlier_step_ua = regulator->step_ua;
    regulator->step_ua = step_ua;
    regulator->cell_uv = cell_uv;
    regulator->fall_uv = fall_uv;
    regulator->headroom_uv = headroom_uv;
}
