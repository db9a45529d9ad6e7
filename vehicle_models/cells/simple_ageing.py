"""The simple ageing law: lead-acid's, and that of LFP scenarios which give its keys. It knows no depth.

Under constant stress a loss is k·x^z, where x is charge or time. Under changing stress it is carried forward
as loss^(1/z), which grows by k^(1/z)·dx.
"""

import math
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from vehicle_models.cells.ageing import LEAST_CAPACITY_SHARE
from vehicle_models.cells.condition import Condition
from vehicle_models.numerics import clamp, interpolate
from vehicle_models.records import Parameters, Record, Shape
from vehicle_models.runtime import compiled, inlinable, outlined
from vehicle_models.units import GAS_CONSTANT_J_MOL_K, ZERO_C_IN_K

_RATES = 8
_REFERENCE_K = 25 + ZERO_C_IN_K

RateTable = Annotated[
    list[Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=_RATES), Shape(_RATES)
]


class PowerLaw(Parameters):
    activation_j_mol: float = Field(ge=0, le=200_000)
    """E."""
    exponent: float = Field(ge=0.2, le=2)
    """z."""
    tested_from_c: float = 0.0
    """The lowest temperature that the law was tested at."""
    tested_to_c: float = 0.0
    """The highest. Equal ends say that nothing was tested."""


class CycleLaw(PowerLaw):
    """Rates outside the table count as its nearest end."""

    c_rate: RateTable
    """The rates of the table. One outside it counts as its nearest end."""
    factor_pct: RateTable
    """B at each of them."""
    activation_per_c_j_mol: float = Field(ge=0, le=10_000)
    """e."""
    reference_capacity_ah: float = Field(gt=0)
    """Ah is the discharge of a cell of this size."""
    resistance_per_loss: float = Field(ge=0, le=100)
    """The resistance's growth for each percent lost."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(self.c_rate) != len(self.factor_pct) or any(a >= b for a, b in pairwise(self.c_rate)):
            raise ValueError("c_rate must rise, and factor_pct must have a value for each.")
        return self


class CalendarLaw(PowerLaw):
    rate: float = Field(ge=0, le=1)
    """k."""
    soc_cubed: float = Field(ge=-1000, le=1000)
    """a."""
    soc_constant: float = Field(ge=0, le=1000)
    """b."""
    resistance_per_s: float = Field(ge=0, le=1)
    """The resistance's growth at 25 °C."""
    resistance_activation_j_mol: float = Field(ge=0, le=200_000)
    """Its rise with temperature."""


class SimpleLaw(Parameters):
    origin: str = ""
    cycle: CycleLaw
    calendar: CalendarLaw


class Wear(Record):
    cycle_stress: float
    calendar_stress: float
    calendar_resistance: float
    discharged_ah: float
    untested_ah: float
    elapsed_s: float
    untested_s: float


@outlined
def age_by_cycling(
    cycle: CycleLaw, wear: Wear, discharged_ah: float, c_rate: float, temperature_c: float, rated_ah: float
) -> None:
    rate = clamp(c_rate, cycle.c_rate[0], cycle.c_rate[_RATES - 1])
    activation_j_mol = cycle.activation_j_mol - cycle.activation_per_c_j_mol * rate
    log_k = math.log(interpolate(rate, cycle.c_rate, cycle.factor_pct) / 100)
    log_k -= activation_j_mol / (GAS_CONSTANT_J_MOL_K * (temperature_c + ZERO_C_IN_K))
    wear.cycle_stress += (
        math.exp(log_k / cycle.exponent) * discharged_ah * cycle.reference_capacity_ah / rated_ah
    )
    wear.discharged_ah += discharged_ah
    if abs(rate - c_rate) > 1e-6 or not cycle.tested_from_c <= temperature_c <= cycle.tested_to_c:
        wear.untested_ah += discharged_ah


@outlined
def age_by_time(calendar: CalendarLaw, wear: Wear, soc_pct: float, temperature_c: float, dt_s: float) -> None:
    warmth = (1 / _REFERENCE_K - 1 / (temperature_c + ZERO_C_IN_K)) / GAS_CONSTANT_J_MOL_K
    by_soc = calendar.soc_cubed * (clamp(soc_pct, 0.0, 100.0) / 100 - 0.5) ** 3 + calendar.soc_constant
    k = calendar.rate * math.exp(calendar.activation_j_mol * warmth) * max(by_soc, 0.0)
    wear.calendar_stress += k ** (1 / calendar.exponent) * dt_s
    wear.calendar_resistance += (
        calendar.resistance_per_s * math.exp(calendar.resistance_activation_j_mol * warmth) * dt_s
    )
    wear.elapsed_s += dt_s
    if not calendar.tested_from_c <= temperature_c <= calendar.tested_to_c:
        wear.untested_s += dt_s


@inlinable
def cycle_loss(ageing: SimpleLaw, wear: Wear) -> float:
    return float(wear.cycle_stress**ageing.cycle.exponent)


@inlinable
def calendar_loss(ageing: SimpleLaw, wear: Wear) -> float:
    return float(wear.calendar_stress**ageing.calendar.exponent)


@compiled
def apply_wear(ageing: SimpleLaw, wear: Wear, cell: Condition, rated_ah: float, earlier_loss: float) -> None:
    """`earlier_loss` is what the cell had lost before the run. It raises the resistance as cycling does."""
    cycled = earlier_loss + cycle_loss(ageing, wear)
    cell.capacity_ah = rated_ah * max(1 - cycled - calendar_loss(ageing, wear), LEAST_CAPACITY_SHARE)
    cell.resistance_factor = (
        1 + ageing.cycle.resistance_per_loss * min(cycled, 1.0) + wear.calendar_resistance
    )


def repeats_until(ageing: SimpleLaw, wear: Wear, loss: float) -> float | None:
    """How many times the duty that caused `wear` can be gone through before so much capacity is lost."""
    cycle, calendar = ageing.cycle.exponent, ageing.calendar.exponent
    laws = [
        (stress, z)
        for stress, z in ((wear.cycle_stress, cycle), (wear.calendar_stress, calendar))
        if stress > 0
    ]
    if not laws:
        return None
    # By bisection: SciPy's solvers take longer to import than a short run takes.
    fewer, more = 0.0, min(max(loss, 0.0) ** (1 / z) / stress for stress, z in laws)
    for _ in range(50):
        middle = (fewer + more) / 2
        fewer, more = (
            (middle, more) if sum((stress * middle) ** z for stress, z in laws) < loss else (fewer, middle)
        )
    return float(more)
