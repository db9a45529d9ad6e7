#include "protocol.h"

#include "arithmetic.h"

#define FRAME_BYTES 8
#define CRC_POLYNOMIAL 0x1D

typedef struct {
    uint32_t can_id;
    uint16_t data_id;
} message_ids;

/* Little-endian. `step` is what one raw count is worth, in the unit of the message's field. */
typedef struct {
    uint8_t start, bits;
    bool is_signed;
    int32_t step;
} signal_layout;

static const signal_layout COUNTER = {8, 4, false, 1};

static const message_ids COMMAND = {0x0CFF1027, 0x110};
static const signal_layout COMMAND_MODE = {12, 2, false, 1};
static const signal_layout COMMAND_CURRENT = {14, 22, true, 1000};
static const signal_layout COMMAND_MIN_VOLTAGE = {36, 14, false, 2000};
static const signal_layout COMMAND_MAX_VOLTAGE = {50, 14, false, 2000};

static const message_ids HEATER = {0x18FF1827, 0x118};
static const signal_layout HEATER_DUTY = {16, 8, false, 5};

static const message_ids STATUS = {0x0CFF2080, 0x120};
static const signal_layout STATUS_STATE = {12, 3, false, 1};
static const signal_layout STATUS_FAULT = {15, 4, false, 1};
static const signal_layout STATUS_CURRENT = {19, 22, true, 1000};
static const signal_layout STATUS_VOLTAGE = {41, 19, false, 100};

static const message_ids CONDITIONS = {0x18FF2880, 0x128};
static const signal_layout CONDITIONS_CELL = {12, 13, true, 50};
static const signal_layout CONDITIONS_AMBIENT = {25, 13, true, 50};
static const signal_layout CONDITIONS_HOUSING = {38, 13, true, 50};
static const signal_layout CONDITIONS_SUPPLY = {51, 13, false, 10};

static const message_ids PHASES = {0x18FF2980, 0x129};
static const signal_layout PHASES_CURRENT[BMU_PHASES] = {
    {12, 13, true, 100000},
    {25, 13, true, 100000},
    {38, 13, true, 100000},
    {51, 13, true, 100000},
};

static uint8_t crc_add(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++)
        crc = (uint8_t)(crc & 0x80 ? (crc << 1) ^ CRC_POLYNOMIAL : crc << 1);
    return crc;
}

static uint8_t crc_of(const message_ids *ids, const bmu_frame *frame)
{
    uint8_t crc = crc_add(crc_add(0, (uint8_t)ids->data_id), (uint8_t)(ids->data_id >> 8));
    for (int byte = 1; byte < FRAME_BYTES; byte++)
        crc = crc_add(crc, frame->data[byte]);
    return crc;
}

static bool is_intact(const message_ids *ids, const bmu_frame *frame)
{
    if (frame->id != ids->can_id) return false;
    if (frame->length != FRAME_BYTES) return false;
    return frame->data[0] == crc_of(ids, frame);
}

static int32_t get(const bmu_frame *frame, const signal_layout *signal)
{
    uint64_t payload = 0;
    for (int byte = 0; byte < FRAME_BYTES; byte++)
        payload |= (uint64_t)frame->data[byte] << (8 * byte);
    int32_t values = (int32_t)1 << signal->bits;
    int32_t raw = (int32_t)((payload >> signal->start) & (uint32_t)(values - 1));
    if (signal->is_signed && raw >= values / 2) raw -= values;
    return raw * signal->step;
}

/* A value beyond the signal's range is sent as the end of that range, so that it never wraps round. */
static void put(uint64_t *payload, const signal_layout *signal, int32_t value)
{
    int32_t values = (int32_t)1 << signal->bits;
    int32_t lowest = signal->is_signed ? -values / 2 : 0;
    int32_t raw = clamp(divide_rounded(value, signal->step), lowest, lowest + values - 1);
    uint64_t mask = (uint64_t)(values - 1) << signal->start;
    *payload = (*payload & ~mask) | (((uint64_t)raw << signal->start) & mask);
}

static void seal(const message_ids *ids, int32_t counter, uint64_t payload, bmu_frame *frame)
{
    put(&payload, &COUNTER, counter);
    frame->id = ids->can_id;
    frame->extended = 1;
    frame->length = FRAME_BYTES;
    for (int byte = 1; byte < FRAME_BYTES; byte++)
        frame->data[byte] = (uint8_t)(payload >> (8 * byte));
    frame->data[0] = crc_of(ids, frame);
}

bool decode_command(const bmu_frame *frame, command_message *command)
{
    if (!is_intact(&COMMAND, frame)) return false;
    command->counter = get(frame, &COUNTER);
    command->mode = get(frame, &COMMAND_MODE);
    command->current_ua = get(frame, &COMMAND_CURRENT);
    command->min_uv = get(frame, &COMMAND_MIN_VOLTAGE);
    command->max_uv = get(frame, &COMMAND_MAX_VOLTAGE);
    return true;
}

bool decode_heater(const bmu_frame *frame, heater_message *heater)
{
    if (!is_intact(&HEATER, frame)) return false;
    heater->counter = get(frame, &COUNTER);
    heater->duty_permille = get(frame, &HEATER_DUTY);
    return true;
}

void encode_status(const status_message *status, bmu_frame *frame)
{
    uint64_t payload = UINT64_MAX;
    put(&payload, &STATUS_STATE, status->state);
    put(&payload, &STATUS_FAULT, status->fault);
    put(&payload, &STATUS_CURRENT, status->current_ua);
    put(&payload, &STATUS_VOLTAGE, status->cell_uv);
    seal(&STATUS, status->counter, payload, frame);
}

void encode_conditions(const conditions_message *conditions, bmu_frame *frame)
{
    uint64_t payload = UINT64_MAX;
    put(&payload, &CONDITIONS_CELL, conditions->cell_mc);
    put(&payload, &CONDITIONS_AMBIENT, conditions->ambient_mc);
    put(&payload, &CONDITIONS_HOUSING, conditions->housing_mc);
    put(&payload, &CONDITIONS_SUPPLY, conditions->supply_mv);
    seal(&CONDITIONS, conditions->counter, payload, frame);
}

void encode_phases(const phases_message *phases, bmu_frame *frame)
{
    uint64_t payload = UINT64_MAX;
    for (int phase = 0; phase < BMU_PHASES; phase++)
        put(&payload, &PHASES_CURRENT[phase], phases->phase_ua[phase]);
    seal(&PHASES, phases->counter, payload, frame);
}

/* Lost frames may make the counter jump, but a sender that is alive never repeats it. */
bool is_fresh(int32_t counter, int32_t last_counter)
{
    return counter != last_counter && counter < COUNTER_VALUES;
}

int32_t next_counter(int32_t counter) { return (counter + 1) % COUNTER_VALUES; }
