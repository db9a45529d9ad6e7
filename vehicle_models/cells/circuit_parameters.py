"""The keys of a cell file's [circuit] table. docs/models/cells.md has the equations."""

# Pydantic copies a default list for each instance.
# ruff: noqa: RUF012

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from vehicle_models.records import Parameters, Shape

KNOTS = 128
PAIRS = 4
LAGS = 2
REFERENCE_C = 25.0

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Activation = Annotated[float, Field(ge=-300, le=300)]


class Diffusion(Parameters):
    """How far the particles' surface runs ahead of the SOC. Each list has one value per lag."""

    time_constant_s: Annotated[list[Positive], Shape(LAGS), Field(max_length=LAGS)] = []
    """τⱼ."""
    time_activation_kj_mol: Annotated[list[Activation], Shape(LAGS)] = []
    """How it grows in the cold."""
    gain_per_a: Annotated[list[NotNegative], Shape(LAGS)] = []
    """Gⱼ, the part that follows the temperature."""
    gain_activation_kj_mol: Annotated[list[Activation], Shape(LAGS)] = []
    """How that grows in the cold."""
    warm_gain_per_a: Annotated[list[NotNegative], Shape(LAGS)] = []
    """A further gain, which no warmth removes."""
    charge_factor: Annotated[list[Positive], Shape(LAGS)] = []
    """Multiplies the gain on charge."""
    knee_a: Annotated[list[Positive], Shape(LAGS)] = []
    """Kⱼ, as for a pair."""
    below_empty_pct: float = Field(default=5.0, gt=0)
    """a, how far the surface can pass empty."""
    above_full_pct: float = Field(default=1.0, gt=0)
    """b, how far it can pass full."""

    @property
    def lags(self) -> int:
        return len(self.time_constant_s)

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = [name for name, value in self if isinstance(value, list)]
        _check_lengths(self, "time_constant_s", lists, needed=["gain_per_a"])
        return self


class CircuitParameters(Parameters):
    """Values are those at 25 °C. An empty list switches its effect off."""

    soc_pct: Annotated[list[float], Shape(KNOTS), Field(min_length=2, max_length=KNOTS)]
    """The 2 to 128 points of the tables."""
    ocv_v: Annotated[list[Positive], Shape(KNOTS)]
    """U, the OCV midway between the two branches. It must not fall; let it reach both voltage limits."""
    ocv_v_per_k: Annotated[list[float], Shape(KNOTS)] = []
    """U′, its change with temperature, for each `soc_pct`."""
    hysteresis_v: Annotated[list[NotNegative], Shape(KNOTS)] = []
    """M, half the gap between the two branches: one number, or one for each `soc_pct`."""
    hysteresis_rate: float = Field(default=30.0, ge=0)
    """γ. Moving 1/γ of the capacity goes 63 % of the way to a branch."""
    hysteresis_time_constant_s: float = Field(default=0.0, ge=0)
    """Pulses much shorter than this move the hysteresis only by their net charge."""
    hysteresis_activation_kj_mol: Activation = 0.0
    """How M grows in the cold."""
    discharge_factor: Annotated[list[Positive], Shape(KNOTS)] = []
    """F, which multiplies the pairs' resistance on discharge, for each `soc_pct`."""
    charge_factor: Annotated[list[Positive], Shape(KNOTS)] = []
    """The same on charge."""
    series_resistance_ohm: float = Field(gt=0)
    """R₀."""
    series_activation_kj_mol: Activation = 0.0
    """How R₀ grows in the cold."""
    pair_resistance_ohm: Annotated[list[NotNegative], Shape(PAIRS), Field(max_length=PAIRS)] = []
    """Rₖ, for each of up to 4 RC pairs."""
    pair_time_constant_s: Annotated[list[Positive], Shape(PAIRS)] = []
    """τₖ."""
    pair_activation_kj_mol: Annotated[list[Activation], Shape(PAIRS)] = []
    """How Rₖ grows in the cold."""
    pair_knee_a: Annotated[list[Positive], Shape(PAIRS)] = []
    """Kₖ. Above this current a pair's voltage grows only with the square root."""
    pair_knee_activation_kj_mol: Annotated[list[Activation], Shape(PAIRS)] = []
    """How Kₖ falls in the cold."""
    pair_factor_exponent: Annotated[list[Annotated[float, Field(ge=0, le=20)]], Shape(PAIRS)] = []
    """wₖ, the power of F that each pair takes."""
    diffusion: Diffusion = Field(default_factory=Diffusion)
    """How far the particles' surface runs ahead of the SOC. Each list has a value for each of up to 2 lags."""

    @property
    def knots(self) -> int:
        return len(self.soc_pct)

    @property
    def pairs(self) -> int:
        return len(self.pair_resistance_ohm)

    @property
    def per_span_pct(self) -> Annotated[list[float], Shape(KNOTS)]:
        return [1 / (high - low) for low, high in pairwise(self.soc_pct)]

    @property
    def log_discharge_factor(self) -> Annotated[list[float], Shape(KNOTS)]:
        return [math.log(factor) for factor in self.discharge_factor]

    @property
    def log_charge_factor(self) -> Annotated[list[float], Shape(KNOTS)]:
        return [math.log(factor) for factor in self.charge_factor]

    @field_validator("hysteresis_v", mode="before")
    @classmethod
    def _one_number_for_all(cls, value: Any) -> Any:
        return [value] if type(value) in (int, float) else value

    @field_validator("soc_pct")
    @classmethod
    def _rises(cls, soc_pct: list[float]) -> list[float]:
        if any(high <= low for low, high in pairwise(soc_pct)):
            raise ValueError("each value must be above the one before. Sort the table from empty to full.")
        if soc_pct[-1] - soc_pct[0] <= 2:
            raise ValueError("the table spans too little. Give it in percent, from 0 to 100.")
        return soc_pct

    @field_validator("ocv_v")
    @classmethod
    def _never_falls(cls, ocv_v: list[float]) -> list[float]:
        for low, high in pairwise(ocv_v):
            if high < low:
                raise ValueError(f"the voltage falls from {low:g} to {high:g}. It must rise with the SOC.")
        return ocv_v

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables = ["ocv_v", "ocv_v_per_k", "discharge_factor", "charge_factor"]
        tables += ["hysteresis_v"] if len(self.hysteresis_v) > 1 else []
        _check_lengths(self, "soc_pct", tables, needed=["ocv_v"])
        pairs = [name for name, _ in self if name.startswith("pair_")]
        _check_lengths(self, "pair_resistance_ohm", pairs, needed=["pair_time_constant_s"])
        if (self.discharge_factor or self.charge_factor) and not self.pair_factor_exponent:
            raise ValueError("factors by SOC need pair_factor_exponent: 1 for each pair that they apply to.")
        return self


def _check_lengths(table: Parameters, leader: str, names: list[str], needed: list[str]) -> None:
    wanted = len(getattr(table, leader))
    for name in names:
        given = len(getattr(table, name))
        if given != wanted and (given or name in needed):
            raise ValueError(f"{leader} has {wanted} values and {name} has {given}. Give as many of each.")


def scaled_circuit(
    circuit: CircuitParameters, size: float, resistance_factor: float, time_constant_factor: float
) -> CircuitParameters:
    diffusion = _multiplied(
        circuit.diffusion,
        time_constant_s=time_constant_factor,
        gain_per_a=resistance_factor / size,
        warm_gain_per_a=resistance_factor / size,
        knee_a=size,
    )
    changes = _multiplied(
        circuit,
        pair_resistance_ohm=resistance_factor / size,
        pair_time_constant_s=time_constant_factor,
        pair_knee_a=size,
    )
    changes["series_resistance_ohm"] = circuit.series_resistance_ohm * resistance_factor / size
    changes["hysteresis_time_constant_s"] = circuit.hysteresis_time_constant_s * time_constant_factor
    return circuit.model_copy(update={**changes, "diffusion": circuit.diffusion.model_copy(update=diffusion)})


def _multiplied(table: Parameters, **factors: float) -> dict[str, Any]:
    return {name: [value * factor for value in getattr(table, name)] for name, factor in factors.items()}
