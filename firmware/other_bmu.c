/* A sound BMU that takes the protocol's freedoms the other way from reference/bmu.c, whose place it takes.
 * The suite must pass it. It queues frames, stamps them in wrapping microseconds, filters the supply,
 * reads the thermistors often, cuts its outputs at once, and sends its slow frames at other moments.
 */
#include "arithmetic.h"
#include "protection.h"
#include "regulator.h"

#define QUEUE 16
#define SUPPLY_FILTER_MS 5

typedef struct {
    uint32_t from_us;
    bool running;
} timer;

static bmu_ratings ratings;
static uint32_t now_us = 0xFFF00000u;
static struct state {
    bmu_frame inbox[QUEUE], outbox[3];
    int received, to_send, cycle_ms, bad_supply_ms, latched, phases;
    bool awake, has_command, has_heater;
    timer command_timer, heater_timer, astray_timer;
    command_message command;
    heater_message heater;
    status_message status;
    conditions_message conditions;
    phases_message currents;
    regulator_state regulator;
    int64_t sum_ua, sum_uv;
} me;

static bool has_run(const timer *one, int32_t ms) { return one->running && now_us - one->from_us >= 1000u * ms; }

static void take(const bmu_frame *frame)
{
    command_message command;
    heater_message heater;
    if (decode_heater(frame, &heater) && is_fresh(heater.counter, me.has_heater ? me.heater.counter : -1))
        me.heater = heater, me.has_heater = true, me.heater_timer = (timer){now_us, true};
    if (decode_command(frame, &command) && command.mode != 3
        && is_fresh(command.counter, me.has_command ? me.command.counter : -1))
        me.command = command, me.has_command = true, me.command_timer = (timer){now_us, true};
}

static int fault_now(const bmu_inputs *in)
{
    bool bad = in->supply_mv < ratings.min_supply_mv || in->supply_mv > ratings.max_supply_mv;
    me.bad_supply_ms = bad ? (int)smaller(me.bad_supply_ms + 1, SUPPLY_FILTER_MS) : 0;
    int32_t supply_mv = me.bad_supply_ms == SUPPLY_FILTER_MS ? in->supply_mv : ratings.min_supply_mv;
    int fault = electrical_fault(&ratings, supply_mv, me.status.cell_uv);
    if (!fault) fault = thermal_fault(&ratings, &me.conditions);
    if (!fault && has_run(&me.astray_timer, ratings.phase_fault_ms)) fault = FAULT_PHASE_CURRENT;
    if (!me.latched || me.command.mode == MODE_OFF) me.latched = fault;
    if (has_run(&me.command_timer, ratings.command_timeout_ms)) me.command_timer.running = false;
    if (has_run(&me.heater_timer, ratings.heater_timeout_ms)) me.heater_timer.running = false;
    if (me.latched) return me.latched;
    return me.command.mode != MODE_OFF && !me.command_timer.running ? FAULT_COMMAND_TIMEOUT : FAULT_NONE;
}

static void drive(const bmu_inputs *in, bmu_outputs *out, bool on)
{
    int phases = me.command.mode == MODE_ONE_PHASE ? 1 : BMU_PHASES;
    if (!on) regulator_start(&me.regulator, &ratings);
    if (me.regulator.current_ua == 0) me.phases = phases;
    int32_t most_ua = me.phases == phases ? phases * ratings.phase_limit_ua : 0;
    regulator_goal goal = {
        clamp(me.command.current_ua, -most_ua, most_ua),
        me.phases * ratings.phase_slew_ua_per_ms,
        (int32_t)larger(me.command.min_uv, ratings.min_cell_uv),
        (int32_t)smaller(me.command.max_uv, ratings.max_cell_uv),
    };
    if (on) regulator_tick(&me.regulator, &goal, in->cell_uv);
    for (int phase = 0; phase < BMU_PHASES; phase++)
        out->phase_ua[phase] = phase < me.phases ? me.regulator.current_ua / me.phases : 0;
}

static void send(const bmu_inputs *in, bool on, int fault)
{
    me.sum_uv += in->cell_uv;
    for (int phase = 0; phase < BMU_PHASES; phase++)
        me.sum_ua += me.currents.phase_ua[phase] = in->phase_ua[phase];
    if (me.cycle_ms % 10 == 9) {
        int state = !on ? STATE_OFF : me.regulator.at_voltage_limit ? STATE_CONSTANT_VOLTAGE : STATE_CONSTANT_CURRENT;
        me.status = (status_message){next_counter(me.status.counter), fault ? STATE_FAULT : state, fault,
                                     divide_rounded(me.sum_ua, 10), divide_rounded(me.sum_uv, 10)};
        me.sum_ua = me.sum_uv = 0;
        encode_status(&me.status, &me.outbox[me.to_send++]);
    }
    if (me.cycle_ms == 14) {
        me.conditions.counter = next_counter(me.conditions.counter);
        me.conditions.supply_mv = in->supply_mv;
        encode_conditions(&me.conditions, &me.outbox[me.to_send++]);
    }
    if (me.cycle_ms == 54) {
        me.currents.counter = next_counter(me.currents.counter);
        encode_phases(&me.currents, &me.outbox[me.to_send++]);
    }
    me.cycle_ms = (me.cycle_ms + 1) % 100;
}

uint32_t bmu_interface_version(void) { return BMU_INTERFACE_VERSION; }

void bmu_start(const bmu_ratings *given) { ratings = *given; }

void bmu_frame_in(const bmu_frame *frame)
{
    if (me.received < QUEUE) me.inbox[me.received++] = *frame;
}

void bmu_tick(const bmu_inputs *in, bmu_outputs *out)
{
    now_us += 1000;
    if (!in->wake_up) {
        me = (struct state){.received = 0};
        *out = (bmu_outputs){{0}, 0};
        return;
    }
    if (!me.awake) me.awake = true, me.status.cell_uv = in->cell_uv, regulator_start(&me.regulator, &ratings);
    for (int place = 0; place < me.received; place++)
        take(&me.inbox[place]);
    me.received = 0;
    if (me.cycle_ms % 50 == 0) {
        me.conditions.cell_mc = in->cell_mc;
        me.conditions.ambient_mc = in->ambient_mc;
        me.conditions.housing_mc = in->housing_mc;
    }
    int fault = fault_now(in);
    bool on = !fault && me.command.mode != MODE_OFF;
    if (!on || !is_phase_astray(&ratings, in, out)) me.astray_timer.running = false;
    else if (!me.astray_timer.running) me.astray_timer = (timer){now_us, true};
    drive(in, out, on);
    out->heater_permille = !fault && me.heater_timer.running ? (int32_t)smaller(me.heater.duty_permille, 1000) : 0;
    send(in, on, fault);
}

int32_t bmu_frame_out(bmu_frame *frame)
{
    if (me.to_send == 0) return 0;
    *frame = me.outbox[--me.to_send];
    return 1;
}
