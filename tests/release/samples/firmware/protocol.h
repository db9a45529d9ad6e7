/* The frames of bmu.dbc, in and out of the units of cellrig_bmu.h. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include <stdbool.h>

#include "cellrig_bmu.h"

enum { MODE_OFF, MODE_ALL_PHASES, MODE_ONE_PHASE };
enum { STATE_OFF, STATE_CONSTANT_CURRENT, STATE_CONSTANT_VOLTAGE, STATE_FAULT };
enum {
    FAULT_NONE,
    FAULT_COMMAND_TIMEOUT,
    FAULT_SUPPLY_LOW,
    FAULT_SUPPLY_HIGH,
    FAULT_CELL_VOLTAGE_LOW,
    FAULT_CELL_VOLTAGE_HIGH,
    FAULT_OVER_TEMPERATURE,
    FAULT_TEMPERATURE_SENSOR,
    FAULT_PHASE_CURRENT
};

#define COUNTER_VALUES 15
#define NO_COUNTER_YET (-1)

typedef struct {
    int32_t counter, mode, current_ua, min_uv, max_uv;
} command_message;

typedef struct {
    int32_t counter, duty_permille;
} heater_message;

typedef struct {
    int32_t counter, state, fault, current_ua, cell_uv;
} status_message;

typedef struct {
    int32_t counter, cell_mc, ambient_mc, housing_mc, supply_mv;
} conditions_message;

typedef struct {
    int32_t counter, phase_ua[BMU_PHASES];
} phases_message;

/* False for another message's frame, and for one with a wrong length or CRC. */
bool decode_command(const bmu_frame *frame, command_message *command);
bool decode_heater(const bmu_frame *frame, heater_message *heater);

void encode_status(const status_message *status, bmu_frame *frame);
void encode_conditions(const conditions_message *conditions, bmu_frame *frame);
void encode_phases(const phases_message *phases, bmu_frame *frame);

bool is_fresh(int32_t counter, int32_t last_counter);
int32_t next_counter(int32_t counter);

#endif
