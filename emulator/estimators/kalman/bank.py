"""`kalman`'s hypotheses, and what they say together."""

import math
from typing import Annotated

from emulator.estimators.kalman.hypothesis import (
    CURRENT_OFFSET_A,
    SOC_PCT,
    Hypothesis,
    place_hypothesis,
    start_hypothesis,
)
from emulator.estimators.kalman.settings import NoiseParameters
from vehicle_models.records import Record, Shape
from vehicle_models.runtime import compiled

_CHARGES = 26
_SPACING_PCT = 100 / (_CHARGES - 1)
_ON_GOOD_MODEL = 2 * (_CHARGES + 1)
"""Those charges and the stated one, each with and without trust in rests."""
HYPOTHESES = 2 * _ON_GOOD_MODEL
"""The same again on a poor model."""


class Bank(Record):
    hypotheses: Annotated[list[Hypothesis], Shape(HYPOTHESES)]
    """One whose log_weight is −∞ has been ruled out."""
    soc_pct: float
    soc_variance: float
    current_offset_a: float
    offset_variance: float
    was_lost: bool
    """Then only the last estimate gets a twin: a fresh search needs a narrow model to find anything."""
    doubts_model: bool
    """Whether those on a poor model have been started."""


@compiled
def forget_errors(bank: Bank, noise: NoiseParameters) -> None:
    for place in range(HYPOTHESES):
        start_hypothesis(bank.hypotheses[place], noise)


@compiled
def share_errors(bank: Bank) -> None:
    """Give all what the likeliest hypothesis has learned of the sensors and the model."""
    best = 0
    for place in range(HYPOTHESES):
        if bank.hypotheses[place].log_weight > bank.hypotheses[best].log_weight:
            best = place
    for place in range(HYPOTHESES):
        bank.hypotheses[place].belief = bank.hypotheses[best].belief


@compiled
def spread(bank: Bank, noise: NoiseParameters, soc_pct: float, wrong_chance: float) -> None:
    """Put two hypotheses at `soc_pct`, and the others everywhere."""
    bank.doubts_model = False
    for place in range(_ON_GOOD_MODEL):
        bank.hypotheses[_ON_GOOD_MODEL + place].log_weight = -math.inf
        guess, charge, wary = bank.hypotheses[place], place // 2, place % 2 == 1
        if charge == _CHARGES:
            place_hypothesis(guess, soc_pct, noise.right_start_pct, False)
            weight = 1 - wrong_chance
        else:
            place_hypothesis(guess, charge * _SPACING_PCT, _SPACING_PCT / 2, True)
            away = (charge * _SPACING_PCT - soc_pct) / noise.wrong_start_pct
            density = math.exp(-away * away / 2) / (noise.wrong_start_pct * math.sqrt(2 * math.pi))
            weight = wrong_chance * density * _SPACING_PCT
        wary_chance = noise.small_load_chance if noise.zero_at_rest else 1.0
        guess.trusts_rests = not wary
        guess.log_weight = math.log(weight * (wary_chance if wary else 1 - wary_chance))


@compiled
def doubt_model(bank: Bank, noise: NoiseParameters) -> None:
    """Give each hypothesis a twin on a poor model, so that the model's errors need not be put down to the charge."""
    bank.doubts_model = True
    for place in range(_ON_GOOD_MODEL):
        guess, twin = bank.hypotheses[place], bank.hypotheses[_ON_GOOD_MODEL + place]
        twin.poor_knees = place // 2 == _CHARGES
        if bank.was_lost and not twin.poor_knees:
            continue
        twin.belief, twin.trusts_rests, twin.poor_model = guess.belief, guess.trusts_rests, True
        twin.log_weight = guess.log_weight + math.log(noise.poor_model_chance / (1 - noise.poor_model_chance))


@compiled
def combine(bank: Bank, noise: NoiseParameters) -> None:
    """Rule out the hopeless, and take the mean and the spread of the rest.

    On a plateau many charges stay possible for hours, and their plain mean would leave a right start at once.
    So the stated start counts for more in the mean, while the spread around that is the true one.
    """
    highest = -math.inf
    for place in range(HYPOTHESES):
        highest = max(highest, bank.hypotheses[place].log_weight)
    total = soc_pct = squared_pct = offset_a = squared_a = loyal = loyal_pct = 0.0
    for place in range(HYPOTHESES):
        guess = bank.hypotheses[place]
        guess.log_weight -= highest
        if guess.log_weight < -noise.longest_log_odds:
            guess.log_weight = -math.inf
            continue
        weight, centre, covariance = math.exp(guess.log_weight), guess.belief.centre, guess.belief.covariance
        say = weight * (noise.loyalty if place % _ON_GOOD_MODEL // 2 == _CHARGES else 1.0)
        total, loyal, loyal_pct = total + weight, loyal + say, loyal_pct + say * centre[SOC_PCT]
        soc_pct += weight * centre[SOC_PCT]
        squared_pct += weight * (centre[SOC_PCT] ** 2 + covariance[SOC_PCT, SOC_PCT])
        offset_a += weight * centre[CURRENT_OFFSET_A]
        squared_a += weight * (centre[CURRENT_OFFSET_A] ** 2 + covariance[CURRENT_OFFSET_A, CURRENT_OFFSET_A])
    bank.soc_pct, bank.current_offset_a = loyal_pct / loyal, offset_a / total
    bank.soc_variance = max((squared_pct - 2 * bank.soc_pct * soc_pct) / total + bank.soc_pct**2, 0.0)
    bank.offset_variance = max(squared_a / total - bank.current_offset_a**2, 0.0)
