/* The reference BMU: commands in, set-points out, measurements back. No heap, no floating point. */
#include "arithmetic.h"
#include "protection.h"
#include "regulator.h"

#define STATUS_PERIOD_MS 10
#define SLOW_PERIOD_MS 100
#define FULL_DUTY_PERMILLE 1000

/* All that is forgotten in sleep. */
typedef struct {
    bool running;
    command_message command;
    heater_message heater;
    int32_t command_left_ms, heater_left_ms;
    int32_t latched_fault, astray_ms;
    int32_t active_phases;
    regulator_state regulator;

    int32_t samples, to_temperatures_ms, to_slow_frames_ms;
    int64_t current_sum_ua, voltage_sum_uv;
    status_message status;
    conditions_message conditions;
    phases_message phases;
    bool status_due, conditions_due, phases_due;
} bmu_state;

static bmu_ratings ratings;
static bmu_state bmu;
static const volatile bmu_clock *board_clock;
static uint32_t last_ms;

/* Since the last tick. A main loop that was held up has missed ticks, and a time-out must not stretch with it.
 * The unsigned difference is right across the clock's wrap. */
static uint32_t elapsed_ms(void)
{
    if (!board_clock) return 1;
    uint32_t elapsed = board_clock->ms - last_ms;
    last_ms += elapsed;
    return elapsed;
}

static void forget_everything(void)
{
    bmu = (bmu_state){.active_phases = BMU_PHASES};
    bmu.command.counter = NO_COUNTER_YET;
    bmu.heater.counter = NO_COUNTER_YET;
    regulator_start(&bmu.regulator, &ratings);
}

static void read_temperatures(const bmu_inputs *inputs)
{
    if (--bmu.to_temperatures_ms > 0) return;
    bmu.to_temperatures_ms = ratings.temperature_period_ms;
    bmu.conditions.cell_mc = inputs->cell_mc;
    bmu.conditions.ambient_mc = inputs->ambient_mc;
    bmu.conditions.housing_mc = inputs->housing_mc;
}

/* The cell is judged by the last status's mean voltage, so that no spike trips the BMU. */
static int32_t present_fault(const bmu_inputs *inputs)
{
    int32_t fault = electrical_fault(&ratings, inputs->supply_mv, bmu.status.cell_uv);
    if (fault == FAULT_NONE) fault = thermal_fault(&ratings, &bmu.conditions);
    if (fault == FAULT_NONE && bmu.astray_ms >= ratings.phase_fault_ms) fault = FAULT_PHASE_CURRENT;
    return fault;
}

/* A time-out ends with the next good command. Any other fault holds until the ECU commands Off. */
static int32_t supervise(const bmu_inputs *inputs)
{
    bool off = bmu.command.mode == MODE_OFF;
    if (bmu.latched_fault == FAULT_NONE || off) bmu.latched_fault = present_fault(inputs);
    if (bmu.latched_fault != FAULT_NONE) return bmu.latched_fault;
    return !off && bmu.command_left_ms == 0 ? FAULT_COMMAND_TIMEOUT : FAULT_NONE;
}

/* Phases join and leave only at zero current, because their ramps would not cancel on the way. */
static void drive_phases(const bmu_inputs *inputs, bmu_outputs *outputs, bool driving)
{
    int32_t asked_phases = bmu.command.mode == MODE_ONE_PHASE ? 1 : BMU_PHASES;
    if (bmu.regulator.current_ua == 0) bmu.active_phases = asked_phases;
    int32_t limit_ua = bmu.active_phases * ratings.phase_limit_ua;

    regulator_goal goal;
    goal.current_ua = clamp(bmu.command.current_ua, -limit_ua, limit_ua);
    if (!driving || bmu.active_phases != asked_phases) goal.current_ua = 0;
    goal.slew_ua_per_ms = bmu.active_phases * ratings.phase_slew_ua_per_ms;
    goal.min_uv = (int32_t)larger(bmu.command.min_uv, ratings.min_cell_uv);
    goal.max_uv = (int32_t)smaller(bmu.command.max_uv, ratings.max_cell_uv);
    regulator_tick(&bmu.regulator, &goal, inputs->cell_uv);

    for (int phase = 0; phase < BMU_PHASES; phase++)
        outputs->phase_ua[phase] = phase < bmu.active_phases ? bmu.regulator.current_ua / bmu.active_phases : 0;
}

static void drive_heater(bmu_outputs *outputs, int32_t fault)
{
    bool heating = fault == FAULT_NONE && bmu.heater_left_ms > 0;
    outputs->heater_permille = heating ? (int32_t)smaller(bmu.heater.duty_permille, FULL_DUTY_PERMILLE) : 0;
}

static int32_t state_of(bool driving, int32_t fault)
{
    if (fault != FAULT_NONE) return STATE_FAULT;
    if (!driving) return STATE_OFF;
    return bmu.regulator.at_voltage_limit ? STATE_CONSTANT_VOLTAGE : STATE_CONSTANT_CURRENT;
}

static void report_slow(const bmu_inputs *inputs)
{
    bmu.to_slow_frames_ms -= STATUS_PERIOD_MS;
    if (bmu.to_slow_frames_ms > 0) return;
    bmu.to_slow_frames_ms = SLOW_PERIOD_MS;
    bmu.conditions.counter = next_counter(bmu.conditions.counter);
    bmu.conditions.supply_mv = inputs->supply_mv;
    bmu.conditions_due = true;
    bmu.phases.counter = next_counter(bmu.phases.counter);
    for (int phase = 0; phase < BMU_PHASES; phase++)
        bmu.phases.phase_ua[phase] = inputs->phase_ua[phase];
    bmu.phases_due = true;
}

/* The status carries means, so that the ECU counts all the charge that has passed. */
static void report(const bmu_inputs *inputs, bool driving, int32_t fault)
{
    for (int phase = 0; phase < BMU_PHASES; phase++)
        bmu.current_sum_ua += inputs->phase_ua[phase];
    bmu.voltage_sum_uv += inputs->cell_uv;
    if (++bmu.samples < STATUS_PERIOD_MS) return;

    bmu.status.counter = next_counter(bmu.status.counter);
    bmu.status.state = state_of(driving, fault);
    bmu.status.fault = fault;
    bmu.status.current_ua = divide_rounded(bmu.current_sum_ua, bmu.samples);
    bmu.status.cell_uv = divide_rounded(bmu.voltage_sum_uv, bmu.samples);
    bmu.status_due = true;
    bmu.current_sum_ua = bmu.voltage_sum_uv = bmu.samples = 0;
    report_slow(inputs);
}

uint32_t bmu_interface_version(void) { return BMU_INTERFACE_VERSION; }

void bmu_use_clock(const volatile bmu_clock *clock)
{
    board_clock = clock;
    last_ms = clock->ms;
}

void bmu_start(const bmu_ratings *given)
{
    ratings = *given;
    forget_everything();
}

void bmu_frame_in(const bmu_frame *frame)
{
    command_message command;
    heater_message heater;
    if (decode_command(frame, &command)) {
        if (!is_fresh(command.counter, bmu.command.counter)) return;
        if (command.mode > MODE_ONE_PHASE) return;
        bmu.command = command;
        bmu.command_left_ms = ratings.command_timeout_ms;
    } else if (decode_heater(frame, &heater)) {
        if (!is_fresh(heater.counter, bmu.heater.counter)) return;
        bmu.heater = heater;
        bmu.heater_left_ms = ratings.heater_timeout_ms;
    }
}

void bmu_tick(const bmu_inputs *inputs, bmu_outputs *outputs)
{
    uint32_t passed_ms = elapsed_ms();
    if (!inputs->wake_up) {
        forget_everything();
        *outputs = (bmu_outputs){{0}, 0};
        return;
    }
    if (!bmu.running) bmu.status.cell_uv = inputs->cell_uv;
    bmu.running = true;

    read_temperatures(inputs);
    int32_t fault = supervise(inputs);
    bool driving = bmu.command.mode != MODE_OFF && fault == FAULT_NONE;
    bmu.astray_ms = driving && is_phase_astray(&ratings, inputs, outputs) ? bmu.astray_ms + 1 : 0;
    drive_phases(inputs, outputs, driving);
    drive_heater(outputs, fault);
    report(inputs, driving, fault);

    for (; passed_ms > 0; passed_ms--) {
        if (bmu.command_left_ms > 0) bmu.command_left_ms--;
        if (bmu.heater_left_ms > 0) bmu.heater_left_ms--;
    }
}

int32_t bmu_frame_out(bmu_frame *frame)
{
    if (bmu.status_due) {
        bmu.status_due = false;
        encode_status(&bmu.status, frame);
    } else if (bmu.conditions_due) {
        bmu.conditions_due = false;
        encode_conditions(&bmu.conditions, frame);
    } else if (bmu.phases_due) {
        bmu.phases_due = false;
        encode_phases(&bmu.phases, frame);
    } else {
        return 0;
    }
    return 1;
}
