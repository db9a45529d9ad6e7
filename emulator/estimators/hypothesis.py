"""One of `kalman`'s filters: a guess at the charge, and at all that the sensors and the model have wrong."""

import math

from emulator.estimators.gaussian import (
    STATES,
    Gaussian,
    Reading,
    add_to_state,
    correct,
    fade_state,
    set_state,
)
from emulator.estimators.kalman_settings import Doubts
from vehicle_models.compiled import law
from vehicle_models.numerics import clamp
from vehicle_models.records import Record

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


class Hypothesis(Record):
    belief: Gaussian
    log_weight: float
    trusts_rests: bool
    """Whether it takes a small, steady current for the sensor's offset, or for a real load."""


class Stretch(Record):
    """What happened between two corrections, as far as it is the same for every hypothesis."""

    duration_s: float
    moved_pct: float
    """By the model, which was given the reading less `removed_offset_a`."""
    removed_offset_a: float
    pct_per_a: float
    count_variance: float
    hysteresis_kept: float
    table_kept: float
    resistance_kept: float
    relaxation_kept: float
    relaxation_sigma_v: float
    excess_v: float
    """Mean of the measured voltage less the model's."""
    drop_v: float
    """Mean of what the current takes from the model's voltage."""
    voltage_variance: float


class Curve(Record):
    """The model's voltage around a hypothesis' charge."""

    shift_v: float
    """From the voltage at the model's own charge."""
    slope_v_pct: float
    bend_v: float
    half_width_v: float


@law
def start_hypothesis(guess: Hypothesis, doubts: Doubts) -> None:
    belief = guess.belief
    set_state(belief, CURRENT_OFFSET_A, 0.0, doubts.current_offset_a)
    set_state(belief, VOLTAGE_OFFSET_V, 0.0, doubts.voltage_offset_v)
    set_state(belief, GAIN_ERROR, 0.0, doubts.capacity_error)
    set_state(belief, HYSTERESIS_ERROR, 0.0, doubts.first_hysteresis)
    set_state(belief, TABLE_ERROR, 0.0, 1.0)
    set_state(belief, RESISTANCE_ERROR, 0.0, doubts.resistance_error)
    set_state(belief, RELAXATION_ERROR_V, 0.0, doubts.first_relaxation_v)


@law
def predict(guess: Hypothesis, stretch: Stretch, doubts: Doubts) -> None:
    belief = guess.belief
    belief.centre[SOC_PCT] += stretch.moved_pct - stretch.removed_offset_a * stretch.pct_per_a
    add_to_state(belief, SOC_PCT, CURRENT_OFFSET_A, stretch.pct_per_a)
    add_to_state(belief, SOC_PCT, GAIN_ERROR, stretch.moved_pct)
    belief.centre[SOC_PCT] = clamp(belief.centre[SOC_PCT], 0.0, 100.0)
    belief.covariance[SOC_PCT, SOC_PCT] += stretch.count_variance
    offset_kept = math.exp(-stretch.duration_s / doubts.offset_lasts_s)
    fade_state(belief, CURRENT_OFFSET_A, offset_kept, doubts.current_offset_a)
    fade_state(belief, HYSTERESIS_ERROR, stretch.hysteresis_kept, doubts.hysteresis)
    fade_state(belief, TABLE_ERROR, stretch.table_kept, 1.0)
    fade_state(belief, RESISTANCE_ERROR, stretch.resistance_kept, doubts.resistance_error)
    fade_state(belief, RELAXATION_ERROR_V, stretch.relaxation_kept, stretch.relaxation_sigma_v)


@law
def weigh_voltage(
    guess: Hypothesis, stretch: Stretch, curve: Curve, doubts: Doubts, reading: Reading
) -> None:
    belief, sensitivity = guess.belief, reading.sensitivity
    sensitivity[SOC_PCT] = sensitivity[CURRENT_OFFSET_A] = sensitivity[GAIN_ERROR] = 0.0
    sensitivity[VOLTAGE_OFFSET_V] = sensitivity[RELAXATION_ERROR_V] = 1.0
    sensitivity[HYSTERESIS_ERROR] = curve.half_width_v
    sensitivity[RESISTANCE_ERROR] = -stretch.drop_v
    # Where the table is steep, a small error along it is a large one in voltage.
    sensitivity[TABLE_ERROR] = math.hypot(doubts.ocv_error_v, doubts.table_shift_pct * curve.slope_v_pct)
    reading.surprise = stretch.excess_v - curve.shift_v
    for state in range(STATES):
        reading.surprise -= sensitivity[state] * belief.centre[state]
    sensitivity[SOC_PCT] = curve.slope_v_pct
    reading.variance = stretch.voltage_variance + curve.bend_v * curve.bend_v
    guess.log_weight += doubts.evidence * correct(belief, reading, RELAXATION_ERROR_V)
    belief.centre[SOC_PCT] = clamp(belief.centre[SOC_PCT], 0.0, 100.0)


@law
def zero_sensor(guess: Hypothesis, mean_a: float, variance: float, doubts: Doubts, reading: Reading) -> None:
    """Take a steady reading for the offset, unless it is too far from what is known of that."""
    belief = guess.belief
    reading.surprise, reading.variance = mean_a - belief.centre[CURRENT_OFFSET_A], variance
    sigma_a = math.sqrt(belief.covariance[CURRENT_OFFSET_A, CURRENT_OFFSET_A] + variance)
    if abs(reading.surprise) < doubts.rest_within_sigmas * sigma_a:
        for state in range(STATES):
            reading.sensitivity[state] = state == CURRENT_OFFSET_A
        correct(belief, reading, CURRENT_OFFSET_A)
