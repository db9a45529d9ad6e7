"""What is assumed of each value of the ageing law until check-ups say otherwise."""

from typing import Any, NamedTuple


class Prior(NamedTuple):
    usual: float
    spread: float
    """One standard deviation: a factor if `is_factor`, else in the value's own unit."""
    topic: str
    is_factor: bool = False

    def at(self, deviations: Any) -> Any:
        return (
            self.usual * self.spread**deviations if self.is_factor else self.usual + self.spread * deviations
        )


def _times(usual: float, factor: float, topic: str) -> Prior:
    return Prior(usual, factor, topic, is_factor=True)


_STORAGE = "the loss in storage"
_STORAGE_HEAT, _STORAGE_SOC = "storage at other temperatures", "storage at other SOCs"
_DEPTH, _FAST, _PULSES = "the depth of a cycle", "fast charging", "high rates in short pulses"
_EARLY, _RESISTANCE = "the early loss", "resistance in storage"

# Round figures of a usual lithium-ion cell. The two of fast charging are from Severson's lives: see
# benchmarks/ageing.py.
PRIORS = {
    "storage.first_year_pct": _times(3, 2.5, _STORAGE),
    "storage.exponent": Prior(0.5, 0.12, _STORAGE),
    "storage.empty_activation_kj_mol": Prior(20, 12, _STORAGE_HEAT),
    "storage.full_activation_kj_mol": Prior(20, 12, _STORAGE_HEAT),
    "storage.heat_curve": Prior(0.1, 0.15, _STORAGE_HEAT),
    "storage.soc_slope": Prior(0.7, 0.7, _STORAGE_SOC),
    "storage.empty_dip": Prior(0.5, 0.7, _STORAGE_SOC),
    "storage.plateau_step": Prior(0.15, 0.2, _STORAGE_SOC),
    "storage.steady_pct_per_year": _times(0.1, 4, _STORAGE),
    "storage.steady_activation_kj_mol": Prior(60, 20, _STORAGE_HEAT),
    "storage.steady_soc_slope": Prior(0, 1, _STORAGE_SOC),
    "storage.steady_soc_curve": Prior(0, 2, _STORAGE_SOC),
    "cycling.first_1000_pct": _times(4, 3, "the loss in cycling"),
    "cycling.exponent": Prior(0.8, 0.2, "the course of the loss in cycling"),
    "cycling.shallow_share": _times(0.2, 2.5, _DEPTH),
    "cycling.depth_exponent": _times(1, 1.5, _DEPTH),
    "cycling.soc_slope": Prior(0.5, 0.7, "the mean SOC of a cycle"),
    "cycling.charge_weight": _times(0.3, 3, "the rate of charge"),
    "cycling.fast_charge_weight": _times(55, 2, _FAST),
    "cycling.fast_charge_exponent": Prior(2.8, 0.5, _FAST),
    "cycling.cold_kj_mol": Prior(50, 15, "charging in the cold"),
    "cycling.discharge_weight": _times(0.1, 3, "the rate of discharge"),
    "cycling.discharge_exponent": Prior(1.5, 0.5, "the rate of discharge"),
    "cycling.heat_weight": _times(0.3, 4, "cycling in the heat"),
    "cycling.pulse_share": _times(0.01, 3, _PULSES),
    "cycling.pulse_swing_pct": _times(30, 1.2, _PULSES),
    "cycling.beyond_exponent": Prior(0, 0.6, _PULSES),
    "early.size_pct": _times(10, 3, _EARLY),
    "early.half_depth_pct": _times(5, 2.5, _EARLY),
    "early.worst_soc_pct": Prior(50, 15, _EARLY),
    "early.soc_width_pct": _times(25, 2, _EARLY),
    "early.onset_cycles": _times(500, 3, _EARLY),
    "early.recovery_cycles": _times(3000, 3, _EARLY),
    "early.lasting_share": Prior(0.4, 0.3, _EARLY),
    "resistance.first_year_pct": _times(3, 4, _RESISTANCE),
    "resistance.exponent": Prior(0.75, 0.25, _RESISTANCE),
    "resistance.activation_kj_mol": Prior(50, 20, _RESISTANCE),
    "resistance.soc_slope": Prior(0.5, 1, _RESISTANCE),
    "resistance.soc_curve": Prior(0, 3, _RESISTANCE),
    "resistance.per_cycling_loss": _times(1, 3, "resistance in cycling"),
}
FIXED = {"cycling.charge_trend_to_c": 6.0, "cycling.discharge_trend_to_c": 2.0}
"""The rates up to which the bundled law's data show a trend."""
