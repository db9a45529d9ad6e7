"""One of `kalman`'s filters: a guess at the charge, and at all that the sensors and the model have wrong."""

import math

from emulator.estimators.kalman.gaussian import (
    STATES,
    Gaussian,
    Reading,
    add_to_state,
    correct,
    expected_variance,
    fade_state,
    set_state,
)
from emulator.estimators.kalman.interval import UpdateInterval
from emulator.estimators.kalman.settings import NoiseParameters, surface_play
from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled

SOC_PCT = 0
CURRENT_OFFSET_A = 1
VOLTAGE_OFFSET_V = 2
GAIN_ERROR = 3
"""Of the count: the capacity's error and the current sensor's together."""
HYSTERESIS_ERROR = 4
TABLE_ERROR = 5
"""Of the OCV table at this charge, in standard deviations."""
RESISTANCE_ERROR = 6
RELAXATION_ERROR_V = 7
SURFACE_ERROR_PCT = 8
"""Of the charge at the particles' surface, which sets the voltage and lags the bulk by hours; at 50 %."""
REST_CURRENT_A = 9
"""What really flows while the cell seems to rest: a tester that is told zero still passes milliamperes."""


class Hypothesis(Record):
    belief: Gaussian
    log_weight: float
    trusts_rests: bool
    """Whether it takes a small, steady current for the sensor's offset, or for a real load."""
    poor_model: bool
    """Whether it takes the model for that of a somewhat different cell."""
    poor_knees: bool
    """Whether it doubts where the knees lie, too. A blind guess in a knee could then explain any voltage."""


class Curve(Record):
    """The model's voltage around a hypothesis' charge."""

    shift_v: float
    """From the voltage at the model's own charge."""
    slope_v_pct: float
    bend_v: float
    half_width_v: float
    may_have_relaxed: bool
    """Whether this is a cell said to be full, whose voltage may have sunk towards the plateau as it rested."""


@compiled
def start_hypothesis(guess: Hypothesis, noise: NoiseParameters) -> None:
    belief = guess.belief
    set_state(belief, CURRENT_OFFSET_A, 0.0, noise.current_offset_a)
    set_state(belief, REST_CURRENT_A, 0.0, noise.rest_error_a)
    set_state(belief, VOLTAGE_OFFSET_V, 0.0, noise.voltage_offset_v)
    set_state(belief, GAIN_ERROR, 0.0, noise.capacity_error)
    set_state(belief, HYSTERESIS_ERROR, 0.0, noise.first_hysteresis)
    set_state(belief, TABLE_ERROR, 0.0, 1.0)
    set_state(belief, RESISTANCE_ERROR, 0.0, noise.resistance_error)
    set_state(belief, RELAXATION_ERROR_V, 0.0, noise.first_relaxation_v)
    set_state(belief, SURFACE_ERROR_PCT, 0.0, noise.first_surface_pct)


@compiled
def place_hypothesis(guess: Hypothesis, soc_pct: float, sigma_pct: float, at_surface: bool) -> None:
    """A filter is good only over a short interval of the voltage curve, so a blind guess is of the surface."""
    set_state(guess.belief, SOC_PCT, soc_pct, sigma_pct)
    if at_surface:
        add_to_state(guess.belief, SOC_PCT, SURFACE_ERROR_PCT, -surface_play(soc_pct))


@compiled
def apparent_charge_pct(guess: Hypothesis) -> tuple[float, float]:
    """The charge at which the model would have this hypothesis' voltage, and its standard deviation."""
    centre, covariance = guess.belief.centre, guess.belief.covariance
    play = surface_play(centre[SOC_PCT])
    variance = covariance[SOC_PCT, SOC_PCT] + 2 * play * covariance[SOC_PCT, SURFACE_ERROR_PCT]
    variance += play * play * covariance[SURFACE_ERROR_PCT, SURFACE_ERROR_PCT]
    soc_pct = clamp(centre[SOC_PCT] + play * centre[SURFACE_ERROR_PCT], 0.0, 100.0)
    return soc_pct, math.sqrt(max(variance, 0.0))


@compiled
def predict(guess: Hypothesis, interval: UpdateInterval, noise: NoiseParameters) -> None:
    belief = guess.belief
    belief.centre[SOC_PCT] += interval.moved_pct - (interval.read_a - interval.current_a) * interval.pct_per_a
    add_to_state(belief, SOC_PCT, CURRENT_OFFSET_A, interval.pct_per_a)
    add_to_state(belief, SOC_PCT, GAIN_ERROR, interval.moved_pct)
    belief.centre[SOC_PCT] = clamp(belief.centre[SOC_PCT], 0.0, 100.0)
    belief.covariance[SOC_PCT, SOC_PCT] += interval.count_variance
    offset_kept = math.exp(-interval.duration_s / noise.offset_lasts_s)
    fade_state(belief, CURRENT_OFFSET_A, offset_kept, noise.current_offset_a)
    fade_state(belief, HYSTERESIS_ERROR, interval.hysteresis_kept, noise.hysteresis)
    fade_state(belief, TABLE_ERROR, interval.table_kept, 1.0)
    fade_state(belief, RESISTANCE_ERROR, interval.resistance_kept, noise.resistance_error)
    fade_state(belief, RELAXATION_ERROR_V, interval.relaxation_kept, interval.relaxation_sigma_v)
    fade_state(belief, SURFACE_ERROR_PCT, interval.surface_kept, interval.surface_sigma_pct)


@compiled
def weigh_voltage(
    guess: Hypothesis, interval: UpdateInterval, curve: Curve, noise: NoiseParameters, reading: Reading
) -> None:
    belief, sensitivity = guess.belief, reading.sensitivity
    rough = noise.poor_model_factor if guess.poor_model else 1.0
    sensitivity[SOC_PCT] = sensitivity[SURFACE_ERROR_PCT] = 0.0
    sensitivity[CURRENT_OFFSET_A] = sensitivity[REST_CURRENT_A] = sensitivity[GAIN_ERROR] = 0.0
    sensitivity[VOLTAGE_OFFSET_V] = sensitivity[RELAXATION_ERROR_V] = 1.0
    sensitivity[HYSTERESIS_ERROR] = curve.half_width_v
    sensitivity[RESISTANCE_ERROR] = -rough * interval.drop_v
    # Where the table is steep, a small error along it is a large one in voltage.
    shift_v = noise.table_shift_pct * curve.slope_v_pct
    further_v2 = (rough * rough - 1) * (noise.ocv_error_v**2 + guess.poor_knees * shift_v**2)
    sensitivity[TABLE_ERROR] = math.sqrt(interval.table_sigma_v**2 + shift_v**2 + further_v2)
    reading.surprise = interval.excess_v - curve.shift_v
    for state in range(STATES):
        reading.surprise -= sensitivity[state] * belief.centre[state]
    sensitivity[SOC_PCT] = curve.slope_v_pct
    sensitivity[SURFACE_ERROR_PCT] = curve.slope_v_pct * surface_play(belief.centre[SOC_PCT])
    reading.own_variance = curve.bend_v**2 + (noise.knee_error_pct * curve.slope_v_pct) ** 2
    reading.variance = interval.voltage_variance + reading.own_variance
    if curve.may_have_relaxed:
        # It pays for the knee's steepness once, and not again with each reading of a long rest there.
        reading.own_variance *= expected_variance(belief, reading) / reading.variance
    guess.log_weight += noise.evidence * correct(belief, reading, RELAXATION_ERROR_V)
    belief.centre[SOC_PCT] = clamp(belief.centre[SOC_PCT], 0.0, 100.0)


@compiled
def zero_sensor(
    guess: Hypothesis, interval: UpdateInterval, noise: NoiseParameters, reading: Reading
) -> None:
    """Take a steady reading for the offset, unless it is too far from what is known of that."""
    belief = guess.belief
    for state in range(STATES):
        reading.sensitivity[state] = state in (CURRENT_OFFSET_A, REST_CURRENT_A)
    reading.surprise = interval.read_a - belief.centre[CURRENT_OFFSET_A] - belief.centre[REST_CURRENT_A]
    reading.variance, reading.own_variance = interval.rest_variance, 0.0
    if abs(reading.surprise) < noise.rest_within_sigmas * math.sqrt(expected_variance(belief, reading)):
        correct(belief, reading, CURRENT_OFFSET_A)
