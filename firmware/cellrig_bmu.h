/* The interface between a BMU's firmware and its board, whether that is cellrig or real hardware.
 *
 * The firmware defines five functions, and may define two more. The board calls them from one thread, never
 * one inside another:
 *
 *     bmu_use_clock(&clock);                                  at power-up, if it is defined
 *     bmu_use_storage(&storage);                              likewise
 *     bmu_start(&ratings);
 *     every millisecond:
 *         bmu_frame_in(&frame);                               for each CAN frame that has arrived
 *         bmu_tick(&inputs, &outputs);
 *         while (bmu_frame_out(&frame)) send(&frame);
 *
 * No pointer stays valid after its call, but for those to the clock and the storage.
 * Positive current discharges the cell.
 * Names end in their unit: ua microampere, uv microvolt, mv millivolt, mc thousandth of a degree Celsius.
 */
#ifndef CELLRIG_BMU_H
#define CELLRIG_BMU_H

#include <stdint.h>

#define BMU_INTERFACE_VERSION 1
#define BMU_PHASES 4
#define BMU_STORAGE_BYTES 4096

#if defined(_WIN32)
#define BMU_EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define BMU_EXPORT __attribute__((visibility("default")))
#else
#define BMU_EXPORT
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* What the board can do, and when it must refuse. In cellrig these come from the scenario's [tester]. */
typedef struct {
    int32_t phase_limit_ua;       /* the most that one phase may carry, either way */
    int32_t phase_slew_ua_per_ms; /* how fast a phase follows its set-point */
    int32_t phase_tolerance_ua;   /* a phase further than this from its set-point ... */
    int32_t phase_fault_ms;       /* ... for this long is faulty */
    int32_t min_cell_uv;          /* the converter's range, which no command may widen */
    int32_t max_cell_uv;
    int32_t cell_margin_uv;       /* a cell further than this outside the range is a fault */
    int32_t min_supply_mv;
    int32_t max_supply_mv;
    int32_t max_temperature_mc;
    int32_t min_thermistor_mc;    /* a thermistor that reads outside these two is open or shorted */
    int32_t max_thermistor_mc;
    int32_t temperature_period_ms;
    int32_t command_timeout_ms;
    int32_t heater_timeout_ms;
} bmu_ratings;

/* The ADC's readings, scaled but not filtered: they carry the sensors' errors and noise. */
typedef struct {
    int32_t phase_ua[BMU_PHASES];
    int32_t cell_uv;
    int32_t supply_mv;
    int32_t cell_mc;
    int32_t ambient_mc;
    int32_t housing_mc;
    int32_t wake_up; /* 1 or 0. Ticks go on while it is 0. */
} bmu_inputs;

/* All zero at power-up. Each keeps its value until the firmware writes another. */
typedef struct {
    int32_t phase_ua[BMU_PHASES]; /* set-points; the board does not limit them */
    int32_t heater_permille;      /* PWM duty, from 0 to 1000 */
} bmu_outputs;

/* A classic CAN data frame. */
typedef struct {
    uint32_t id;
    uint8_t extended; /* 1 for an identifier of 29 bits, 0 for one of 11 */
    uint8_t length;   /* from 0 to 8 */
    uint8_t data[8];
} bmu_frame;

/* Two free-running counters, which wrap to 0. They need not start there. In cellrig they move on by a
 * millisecond before each tick, and stand still during a call. */
typedef struct {
    uint32_t us; /* wraps after 71.6 minutes */
    uint32_t ms; /* wraps after 49.7 days */
} bmu_clock;

/* BMU_STORAGE_BYTES that keep their values without power, as an EEPROM does. New ones read 0xFF.
 * A write goes byte by byte from its lowest address, and the power may fail between any two. */
typedef struct {
    void (*read)(uint32_t at, void *to, uint32_t bytes);
    void (*write)(uint32_t at, const void *from, uint32_t bytes);
} bmu_storage;

/* Must return BMU_INTERFACE_VERSION. */
BMU_EXPORT uint32_t bmu_interface_version(void);

/* Called once after each power-up, when static variables have their initial values. */
BMU_EXPORT void bmu_start(const bmu_ratings *ratings);

/* Called with every frame on the bus but the firmware's own, damaged payloads included. */
BMU_EXPORT void bmu_frame_in(const bmu_frame *frame);

/* One millisecond. The next tick's inputs show what these outputs have done. */
BMU_EXPORT void bmu_tick(const bmu_inputs *inputs, bmu_outputs *outputs);

/* Fills in the next frame to send and returns 1, or returns 0 when there is none. */
BMU_EXPORT int32_t bmu_frame_out(bmu_frame *frame);

/* Optional. Each is called before bmu_start, and the firmware keeps the pointer. */
BMU_EXPORT void bmu_use_clock(const volatile bmu_clock *clock);
BMU_EXPORT void bmu_use_storage(const bmu_storage *storage);

#ifdef __cplusplus
}
#endif

#endif
