/* The least that makes a firmware a Cortex-M3 image, for `cellrig firmware size` and `build --target cortex-m3`.
 * Volatile variables stand in for the drivers, so this image is for measuring and testing, not for flashing.
 */
#include "../cellrig_bmu.h"

#pragma weak bmu_use_clock
#pragma weak bmu_use_storage

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
extern void (*__init_array_start[])(void), (*__init_array_end[])(void);
__attribute__((weak)) void *__dso_handle; /* C++ names it when it notes a destructor */

static volatile bmu_ratings board_ratings;
static volatile bmu_inputs adc;
static volatile bmu_outputs pwm;
static volatile bmu_frame can_in, can_out;
static volatile uint32_t frames_waiting, ticks_waiting;
static volatile bmu_clock timer;
static volatile uint32_t eeprom_address, eeprom_data;

static void read_eeprom(uint32_t at, void *to, uint32_t bytes)
{
    for (uint32_t done = 0; done < bytes; done++) {
        eeprom_address = at + done;
        ((uint8_t *)to)[done] = (uint8_t)eeprom_data;
    }
}

static void write_eeprom(uint32_t at, const void *from, uint32_t bytes)
{
    for (uint32_t done = 0; done < bytes; done++) {
        eeprom_address = at + done;
        eeprom_data = ((const uint8_t *)from)[done];
    }
}

static void run(void)
{
    static const bmu_storage eeprom = {read_eeprom, write_eeprom};
    bmu_ratings ratings = board_ratings;
    bmu_outputs outputs = {{0}, 0};
    bmu_frame frame;
    while (bmu_interface_version() != BMU_INTERFACE_VERSION) {}
    if (bmu_use_clock) bmu_use_clock(&timer);
    if (bmu_use_storage) bmu_use_storage(&eeprom);
    bmu_start(&ratings);
    for (;;) {
        while (!ticks_waiting) {}
        ticks_waiting--;
        for (; frames_waiting; frames_waiting--) {
            frame = can_in;
            bmu_frame_in(&frame);
        }
        bmu_inputs inputs = adc;
        bmu_tick(&inputs, &outputs);
        pwm = outputs;
        while (bmu_frame_out(&frame))
            can_out = frame;
    }
}

void reset(void)
{
    for (uint32_t *from = data_image, *to = data_start; to < data_end;)
        *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;)
        *to++ = 0;
    for (void (**constructor)(void) = __init_array_start; constructor < __init_array_end; constructor++)
        (*constructor)();
    run();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*start)(void);
} vectors = {stack_top, reset};
