/* The least that makes a firmware a Cortex-M3 image, for `cellrig firmware size`.
 * Volatile variables stand in for the drivers, so this image is for measuring, not for flashing.
 */
#include "cellrig_bmu.h"

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

static volatile bmu_ratings board_ratings;
static volatile bmu_inputs adc;
static volatile bmu_outputs pwm;
static volatile bmu_frame can_in, can_out;
static volatile uint32_t frames_waiting, ticks_waiting;

static void run(void)
{
    bmu_ratings ratings = board_ratings;
    bmu_outputs outputs = {{0}, 0};
    bmu_frame frame;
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
    run();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*start)(void);
} vectors = {stack_top, reset};
