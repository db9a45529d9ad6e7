"""Unit conversions, physical constants and the tick."""

import math

TICK_S = 0.01
TICK_US = 10_000
TICKS_PER_S = 100

S_PER_H = 3600.0
S_PER_DAY = 86_400.0
KMH_PER_M_S = 3.6
RAD_S_PER_RPM = math.pi / 30
ZERO_C_IN_K = 273.15
GAS_CONSTANT_J_MOL_K = 8.314462618
GRAVITY_M_S2 = 9.81
DIESEL_G_PER_L = 835.0
