#ifndef ARITHMETIC_H
#define ARITHMETIC_H

#include <stdint.h>

static inline int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

static inline int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

static inline int64_t magnitude(int64_t value) { return value < 0 ? -value : value; }

static inline int32_t clamp(int64_t value, int64_t lowest, int64_t highest)
{
    return (int32_t)smaller(larger(value, lowest), highest);
}

static inline int32_t divide_rounded(int64_t value, int32_t divisor)
{
    return (int32_t)((value + (value < 0 ? -divisor : divisor) / 2) / divisor);
}

#endif
