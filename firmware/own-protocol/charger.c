/* A small charger with a protocol of its own: see charger.dbc. Positive current CHARGES the cell here. */
#include "cellrig_bmu.h"

enum { CONTROL = 0x200, SETPOINT = 0x201, ACTUAL = 0x281, HEALTH = 0x18FF50E5 };
enum { STANDBY, RUNNING, LIMITED, TIMED_OUT, TRIPPED };

#define TIMEOUT_MS 100
#define TRIP_MS 10
#define ACTUAL_MS 20
#define HEALTH_MS 100
#define DRIFT_NOISE_UV 2000
#define NOISE_UV 5000
#define LEAST_MOHM 12
#define MOST_MOHM 4000

static bmu_ratings board;
static int32_t run, tripped, limited, unsafe_ms, silent_ms, last_alive = -1;
static int32_t wanted_ma, floor_uv, ceiling_uv, output_ua;
static int32_t is_far, step_ua, earlier_step_ua, last_uv, rise_uv, cell_mohm = MOST_MOHM;
static int32_t sum_ma, sum_uv, cell_mc, since_actual_ms, since_health_ms;
static uint16_t refused;
static uint8_t alive, page;

static int32_t clamp(int32_t value, int32_t lowest, int32_t highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

static int32_t magnitude(int32_t value) { return value < 0 ? -value : value; }
static int32_t divided(int32_t value, int32_t by) { return (value + (value < 0 ? -by : by) / 2) / by; }
static uint16_t get16(const uint8_t *bytes) { return (uint16_t)(bytes[0] << 8 | bytes[1]); }

static void put16(uint8_t *bytes, int32_t value)
{
    bytes[0] = (uint8_t)((uint32_t)value >> 8);
    bytes[1] = (uint8_t)value;
}

/* SAE J1850 */
static uint8_t crc8(const uint8_t *bytes, int count)
{
    uint8_t crc = 0xFF;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = (uint8_t)(crc & 0x80 ? crc << 1 ^ 0x1D : crc << 1);
    }
    return crc ^ 0xFF;
}

uint32_t bmu_interface_version(void) { return BMU_INTERFACE_VERSION; }

void bmu_start(const bmu_ratings *ratings) { board = *ratings; }

void bmu_frame_in(const bmu_frame *frame)
{
    const uint8_t *data = frame->data;
    if (frame->extended) return;
    if (frame->id == CONTROL && frame->length == 2 && (data[0] ^ data[1]) == 0xFF) {
        run = data[0] == 1;
        tripped = tripped && run;
        wanted_ma = silent_ms = 0;
    } else if (frame->id == SETPOINT) {
        if (frame->length != 8 || crc8(data, 7) != data[7] || (data[6] & 0x0F) == last_alive) {
            refused++;
            return;
        }
        last_alive = data[6] & 0x0F;
        wanted_ma = 10 * (int16_t)get16(data);
        floor_uv = clamp(1000 * get16(data + 2), board.min_cell_uv, board.max_cell_uv);
        ceiling_uv = clamp(1000 * get16(data + 4), board.min_cell_uv, board.max_cell_uv);
        silent_ms = 0;
    }
}

static int is_unsafe(const bmu_inputs *in)
{
    return in->cell_mc > board.max_temperature_mc || in->cell_mc < board.min_thermistor_mc
        || in->cell_uv > board.max_cell_uv + board.cell_margin_uv
        || in->cell_uv < board.min_cell_uv - board.cell_margin_uv
        || in->supply_mv < board.min_supply_mv || in->supply_mv > board.max_supply_mv;
}

/* The cell's resistance, from its answer to a change of step, which cancels its own drift. */
static void learn_resistance(int32_t cell_uv)
{
    int32_t earlier_rise_uv = rise_uv, change_ma = magnitude(step_ua - earlier_step_ua) / 1000;
    rise_uv = last_uv ? cell_uv - last_uv : 0;
    last_uv = cell_uv;
    earlier_step_ua = step_ua;
    /* Answers are lost in the noise while the limit is far and the steps are small: too careful. */
    if (is_far && magnitude(rise_uv) < NOISE_UV) cell_mohm = (7 * cell_mohm + LEAST_MOHM) / 8;
    if (change_ma == 0) return;
    int32_t answer_uv = magnitude(rise_uv - earlier_rise_uv);
    cell_mohm = clamp(cell_mohm, (answer_uv - NOISE_UV) / change_ma, (answer_uv + NOISE_UV) / change_ma);
    cell_mohm = clamp(cell_mohm, LEAST_MOHM, MOST_MOHM);
}

/* The step that uses a third of the voltage's headroom, less what a cold cell will drift by itself. */
static int32_t most_step_ua(int32_t headroom_uv, int64_t drift_uv)
{
    int64_t coming_uv = drift_uv > DRIFT_NOISE_UV ? drift_uv - DRIFT_NOISE_UV : 0;
    return (int32_t)((headroom_uv / 3 - coming_uv) * 1000 / cell_mohm);
}

static void regulate(int32_t goal_ua, int32_t cell_uv)
{
    int32_t slew_ua = BMU_PHASES * board.phase_slew_ua_per_ms;
    int64_t drift_uv = rise_uv - (int64_t)step_ua * cell_mohm / 1000;
    int32_t highest_ua = output_ua + most_step_ua(ceiling_uv - cell_uv, drift_uv);
    int32_t lowest_ua = output_ua - most_step_ua(cell_uv - floor_uv, -drift_uv);
    int32_t allowed_ua = clamp(goal_ua, lowest_ua < 0 ? lowest_ua : 0, highest_ua > 0 ? highest_ua : 0);
    step_ua = clamp(allowed_ua - output_ua, -slew_ua, slew_ua);
    output_ua += step_ua;
    int32_t headroom_uv = goal_ua > 0 ? ceiling_uv - cell_uv : cell_uv - floor_uv;
    limited = output_ua != goal_ua && headroom_uv < NOISE_UV;
    is_far = allowed_ua != goal_ua && allowed_ua != 0 && magnitude(headroom_uv) > DRIFT_NOISE_UV;
}

void bmu_tick(const bmu_inputs *in, bmu_outputs *out)
{
    int32_t most_ma = BMU_PHASES * (board.phase_limit_ua / 1000);
    run = run && in->wake_up;
    unsafe_ms = run && !tripped && is_unsafe(in) ? unsafe_ms + 1 : 0;
    tripped = tripped || unsafe_ms >= TRIP_MS;
    if (silent_ms < TIMEOUT_MS) silent_ms++;
    learn_resistance(in->cell_uv);
    if (run && !tripped && silent_ms < TIMEOUT_MS) {
        regulate(1000 * clamp(wanted_ma, -most_ma, most_ma), in->cell_uv);
    } else {
        output_ua = step_ua = is_far = limited = 0;
    }
    for (int phase = 0; phase < BMU_PHASES; phase++) out->phase_ua[phase] = -output_ua / BMU_PHASES;
    if (!in->wake_up) return;
    for (int phase = 0; phase < BMU_PHASES; phase++) sum_ma -= divided(in->phase_ua[phase], 1000);
    sum_uv += in->cell_uv;
    cell_mc = in->cell_mc;
    since_actual_ms++;
    since_health_ms++;
}

static uint8_t state(void)
{
    return tripped ? TRIPPED : !run ? STANDBY : silent_ms >= TIMEOUT_MS ? TIMED_OUT : limited ? LIMITED : RUNNING;
}

int32_t bmu_frame_out(bmu_frame *frame)
{
    uint8_t *data = frame->data;
    if (since_actual_ms >= ACTUAL_MS) {
        frame->id = ACTUAL, frame->extended = 0, frame->length = 7;
        put16(data, clamp(divided(sum_ma, 10 * ACTUAL_MS), -32000, 32000));
        put16(data + 2, clamp(divided(sum_uv, 100 * ACTUAL_MS), 0, 0xFFFF));
        data[4] = state();
        data[5] = alive++;
        data[6] = (uint8_t)(data[0] + data[1] + data[2] + data[3] + data[4] + data[5]);
        sum_ma = sum_uv = since_actual_ms = 0;
        return 1;
    }
    if (since_health_ms >= HEALTH_MS) {
        frame->id = HEALTH, frame->extended = 1, frame->length = 3;
        data[0] = page;
        put16(data + 1, page == 0 ? clamp(divided(cell_mc, 100) + 500, 0, 2500) : refused);
        page = !page;
        since_health_ms = 0;
        return 1;
    }
    return 0;
}
