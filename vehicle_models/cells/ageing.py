"""The ageing law: how storage and cycling lower a cell's capacity and raise its resistance.

Each term is a power of an equivalent age, which grows at a pace that the present stress sets. So the order of
the stresses does not matter, and a run, a fit and a prediction differ only in how they add the paces up.
The functions take numbers or arrays, also as the law's own values.

No values within the fields' bounds can reward a higher rate, an uneven current, an added cycle or a colder
charge: every share is positive, and each factor is monotone in its form.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from vehicle_models.records import Parameters
from vehicle_models.runtime import inlinable
from vehicle_models.units import GAS_CONSTANT_J_MOL_K, S_PER_DAY, ZERO_C_IN_K

S_PER_YEAR = 365.25 * S_PER_DAY
Values = Any
"""A number, or an array of them."""

_REFERENCE_K = 25 + ZERO_C_IN_K
# Graphite's potential falls steeply over the first tenth of the charge, and steps down again near two thirds.
_EMPTY_WIDTH, _STEP_AT, _STEP_WIDTH = 0.15, 0.65, 0.08
_CURVE_KJ_MOL = 30.0
_FAST_CHARGE_C = 5.0
# Steep, so that among short pulses the rates decide, and not how the SOC drifts over many of them.
_ONSET_POWER = 8
_HOT_C, _HOT_WIDTH_K = 45.0, 14.0
_NO_EARLY_LOSS_FROM = 0.8
# The cell model must stay a cell, however far a run goes past the end of life.
LEAST_CAPACITY_SHARE = 0.05

Activation = Annotated[float, Field(ge=0, le=150)]
Exponent = Annotated[float, Field(ge=0.3, le=1.5)]
Loss = Annotated[float, Field(ge=0, le=1000)]
Share = Annotated[float, Field(ge=0, le=1)]
Weight = Annotated[float, Field(ge=0, le=10_000)]
BySoc = Annotated[float, Field(ge=-10, le=10)]
"""A term in the logarithm of a loss."""


class Storage(Parameters):
    """A loss that slows with time, and a steady one. Both are given at 25 °C and 50 % SOC."""

    first_year_pct: Loss
    """The slowing loss after a year."""
    exponent: Exponent
    """The power of time by which it grows."""
    empty_activation_kj_mol: Activation
    """Its rise with temperature when empty, by Arrhenius's law."""
    full_activation_kj_mol: Activation
    """The same when full."""
    heat_curve: float = Field(ge=0, le=2)
    """How much faster than by those the loss grows in the heat."""
    soc_slope: BySoc
    """The slope of its logarithm by SOC."""
    empty_dip: BySoc
    """A dip in that near empty."""
    plateau_step: BySoc
    """A step in it at 65 %, after graphite's potential."""
    steady_pct_per_year: Loss
    """The loss in proportion to time."""
    steady_activation_kj_mol: Activation
    """Its rise with temperature."""
    steady_soc_slope: BySoc
    """The slope of its logarithm by SOC."""
    steady_soc_curve: BySoc
    """The curvature of that."""


class Cycling(Parameters):
    """The weights count in slow, full cycles."""

    first_1000_pct: Loss
    """The loss after 1,000 of them."""
    exponent: Exponent
    """The power of their number by which it grows."""
    shallow_share: Share
    """The wear per Ah of the shallowest cycle, against that of a full one."""
    depth_exponent: float = Field(ge=0.3, le=4)
    """A cycle of depth d has the weight share + (1 − share) · d^exponent."""
    soc_slope: BySoc
    """How much more it wears at a high SOC."""
    charge_weight: Weight
    """What charging adds in proportion to its rate, at 1C and 25 °C."""
    fast_charge_weight: Weight
    """What it adds besides, at 5C."""
    fast_charge_exponent: float = Field(ge=1, le=6)
    """The power of the rate by which that grows."""
    cold_kj_mol: Activation
    """How both of those grow in the cold."""
    discharge_weight: Weight
    """What discharging adds, at 1C."""
    discharge_exponent: float = Field(ge=1, le=4)
    """The power of the rate by which that grows."""
    heat_weight: Weight
    """What discharging at 45 °C adds, as a share. It doubles for each 10 K."""
    pulse_share: Share
    """How much of a rate's harm is done in the shortest pulse."""
    pulse_swing_pct: float = Field(ge=1, le=100)
    """The swing of SOC by which half of the rest has set in."""
    charge_trend_to_c: float = Field(ge=0.5, le=100)
    """The rate up to which the charge's power law holds."""
    discharge_trend_to_c: float = Field(ge=0.5, le=100)
    """The same for the discharge."""
    beyond_exponent: float = Field(ge=-1, le=1)
    """Above those two rates the wear per Ah levels off (-1), grows with the logarithm (0) or goes on straight (1)."""


class EarlyLoss(Parameters):
    """What some cells lose in their first shallow cycles, and partly regain."""

    size_pct: float = Field(ge=0, le=100)
    """Its size in the shallowest cycles."""
    half_depth_pct: float = Field(ge=0.1, le=100)
    """The depth at which it is halved."""
    worst_soc_pct: float = Field(ge=0, le=100)
    """The mean SOC at which it is largest."""
    soc_width_pct: float = Field(ge=5, le=200)
    """The width of that peak."""
    onset_cycles: float = Field(ge=10, le=100_000)
    """The full cycles over which it sets in."""
    recovery_cycles: float = Field(ge=100, le=1_000_000)
    """And over which it is regained."""
    lasting_share: Share
    """What is never regained."""


class Resistance(Parameters):
    first_year_pct: Loss
    """After a year of storage at 25 °C and 50 % SOC."""
    exponent: Exponent
    """The power of time by which it grows."""
    activation_kj_mol: Activation
    """Its rise with temperature."""
    soc_slope: BySoc
    """The slope of its logarithm by SOC."""
    soc_curve: BySoc
    """The curvature of that."""
    per_cycling_loss: float = Field(ge=0, le=100)
    """Its growth for each percent lost by cycling."""


class Law(Parameters):
    storage: Storage
    """A loss that slows with time, and a steady one. Both are given at 25 °C and 50 % SOC."""
    cycling: Cycling
    """The loss by a power of the weighted full cycles. The weights count in slow, full cycles."""
    resistance: Resistance
    """The growth of every resistance."""


class Ages(NamedTuple):
    """The equivalent ages of the law's terms."""

    storage_years: Values
    steady_years: Values
    resistance_years: Values
    cycles: Values


@inlinable
def _warmth(temperature_c: Values) -> Values:
    """Give the exponent of Arrhenius's factor for 1 kJ/mol."""
    return (1 / _REFERENCE_K - 1 / (temperature_c + ZERO_C_IN_K)) * (1000 / GAS_CONSTANT_J_MOL_K)


@inlinable
def storage_paces(law: Law, soc: Values, temperature_c: Values) -> tuple[Values, Values, Values]:
    """Give how fast the first three of `Ages` grow with time. `soc` is a fraction."""
    storage, resistance, warmth, above = law.storage, law.resistance, _warmth(temperature_c), soc - 0.5
    slowing = (
        (storage.empty_activation_kj_mol * (1 - soc) + storage.full_activation_kj_mol * soc) * warmth
        + storage.heat_curve * (np.exp(_CURVE_KJ_MOL * warmth) - 1)
        + storage.soc_slope * above
        - storage.empty_dip * np.exp(-soc / _EMPTY_WIDTH)
        + storage.plateau_step / (1 + np.exp((_STEP_AT - soc) / _STEP_WIDTH))
    )
    steady = (
        storage.steady_activation_kj_mol * warmth
        + (storage.steady_soc_slope + storage.steady_soc_curve * above) * above
    )
    growth = (
        resistance.activation_kj_mol * warmth + (resistance.soc_slope + resistance.soc_curve * above) * above
    )
    return np.exp(slowing / storage.exponent), np.exp(steady), np.exp(growth / resistance.exponent)


def swing_weights(cycling: Cycling, swing: Values) -> tuple[Values, Values]:
    """Weigh the charge that passes when the SOC is `swing` from where its rainflow half cycle began.

    The first weight is for the depth: over a half cycle of depth d its mean is share + (1 - share)·d^exponent.
    The second is for the harm of a rate, which short pulses largely escape.
    """
    exponent, onset = cycling.depth_exponent, (100 * swing / cycling.pulse_swing_pct) ** _ONSET_POWER
    return (
        cycling.shallow_share + (1 - cycling.shallow_share) * (1 + exponent) * swing**exponent,
        cycling.pulse_share + (1 - cycling.pulse_share) * onset / (1 + onset),
    )


def rate_weights(cycling: Cycling, rate_c: Values) -> tuple[Values, Values]:
    """Give what a rate adds to the wear per Ah, on charge and on discharge."""
    knee_c, beyond = cycling.charge_trend_to_c, cycling.beyond_exponent
    fast = cycling.fast_charge_exponent
    return (
        cycling.charge_weight * _power(rate_c, 1.0, knee_c, beyond)
        + cycling.fast_charge_weight * _power(rate_c, fast, knee_c, beyond) / _FAST_CHARGE_C**fast,
        cycling.discharge_weight
        * _power(rate_c, cycling.discharge_exponent, cycling.discharge_trend_to_c, beyond),
    )


def _power(rate_c: Values, exponent: Values, knee_c: Values, beyond: Values) -> Values:
    """Give a power of the rate that goes on from `knee_c` with the same slope, as a Box-Cox curve.

    It rises, and its product with the rate is convex for any `beyond` from -1: a steady current wears least.
    """
    beyond = np.where(np.abs(beyond) < 1e-9, 1e-9, beyond)
    further = np.expm1(beyond * np.log(np.maximum(rate_c / knee_c, 1.0))) / beyond
    return np.minimum(rate_c, knee_c) ** exponent * (1 + exponent * further)


@inlinable
def equivalent_cycles(
    cycling: Cycling, charged: Values, fast: Values, discharged: Values, soc: Values, temperature_c: Values
) -> Values:
    """Add up weighted full cycles: those of charging by depth and by rate, and those of discharging by both."""
    cold = np.exp(-cycling.cold_kj_mol * _warmth(temperature_c))
    heat = 1 + cycling.heat_weight * np.exp((temperature_c - _HOT_C) / _HOT_WIDTH_K)
    return (charged + cold * fast + heat * discharged) * np.exp(cycling.soc_slope * (soc - 0.5))


@inlinable
def storage_loss(storage: Storage, storage_years: Values, steady_years: Values) -> Values:
    return (
        storage.first_year_pct * storage_years**storage.exponent + storage.steady_pct_per_year * steady_years
    ) / 100


@inlinable
def cycling_loss(cycling: Cycling, cycles: Values) -> Values:
    return cycling.first_1000_pct / 100 * (cycles / 1000) ** cycling.exponent


@inlinable
def resistance_growth(resistance: Resistance, resistance_years: Values, cycled: Values) -> Values:
    """`cycled` is the loss of capacity by cycling."""
    return (
        resistance.first_year_pct / 100 * resistance_years**resistance.exponent
        + resistance.per_cycling_loss * cycled
    )


def lasting_loss(law: Law, ages: Ages) -> Values:
    """Give the share of the capacity that is lost, without the early loss."""
    return storage_loss(law.storage, ages.storage_years, ages.steady_years) + cycling_loss(
        law.cycling, ages.cycles
    )


def early_size(early: EarlyLoss, depth: Values, soc: Values) -> Values:
    """Give the scale of the early loss for cycles of a depth about a mean SOC."""
    deep = np.clip(1 + np.log(np.maximum(depth, 1e-9) / _NO_EARLY_LOSS_FROM) / np.log(4), 0, 1)
    by_depth = depth / (depth + early.half_depth_pct / 100) * (1 - deep * deep * (3 - 2 * deep))
    by_soc = np.exp(-0.5 * ((100 * soc - early.worst_soc_pct) / early.soc_width_pct) ** 2)
    return early.size_pct / 100 * by_depth * by_soc


def early_course(early: EarlyLoss, full_cycles: Values) -> Values:
    """Give the share of `early_size` that is missing after so many full cycles."""
    regained = -np.expm1(-full_cycles / early.recovery_cycles) * (1 - early.lasting_share)
    return -np.expm1(-((full_cycles / early.onset_cycles) ** 1.5)) * (1 - regained)


def repeats_until(law: Law, ages: Ages, loss: float) -> Values:
    """Give how often the duty that led to `ages` can be gone through before so much capacity is lost."""
    terms = [
        (storage_loss(law.storage, ages.storage_years, 0.0), law.storage.exponent),
        (storage_loss(law.storage, 0.0, ages.steady_years), 1.0),
        (cycling_loss(law.cycling, ages.cycles), law.cycling.exponent),
    ]
    # The logarithm of the loss is convex in that of the repeats, so Newton's method cannot fail.
    repeats: Values = 1.0
    with np.errstate(all="ignore"):
        for _ in range(8):
            parts = [size * repeats**exponent for size, exponent in terms]
            slope = sum(part * exponent for part, (_, exponent) in zip(parts, terms, strict=True))
            repeats = repeats * (loss / sum(parts)) ** (sum(parts) / slope)
    return repeats
