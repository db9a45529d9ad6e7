"""Where an LFP fit starts, and how far from there it expects a cell to lie.

The figures are those of an A123 26650, rounded. The fit keeps them wherever the data says nothing.
"""

import numpy as np

from vehicle_models.cells.cell import CellLimits, CellParameters, Thermal
from vehicle_models.cells.circuit_parameters import CircuitParameters, Diffusion
from vehicle_models.records import Floats

# fmt: off
SOC_PCT = np.array([
    -5, -1, 0, 0.5, 1, 2, 3, 4.5, 6, 7.5, 9, 11, 14, 17, 20, 24, 28, 32, 36, 40, 45, 52, 60, 65, 69, 72, 75,
    78, 84, 90, 94, 96, 97.5, 98.5, 99.2, 99.6, 100, 100.5, 105,
])
_OCV_V = {
    -5: 0.5, -1: 1.5, 0: 2.25, 0.5: 2.6, 1: 2.73, 2: 2.88, 4.5: 3.08, 7.5: 3.18, 9: 3.2, 14: 3.215, 20: 3.24,
    28: 3.273, 36: 3.29, 40: 3.294, 65: 3.306, 75: 3.333, 94: 3.342, 97.5: 3.355, 98.5: 3.38, 99.2: 3.42,
    99.6: 3.47, 100: 3.565, 100.5: 3.8, 105: 5.0,
}
# fmt: on


def by_soc(points: dict[float, float]) -> Floats:
    return np.asarray(np.interp(SOC_PCT, list(points), list(points.values())))


TYPICAL = CellParameters(
    name="typical-lfp",
    chemistry="lfp",
    capacity_ah=2.5,
    nominal_voltage_v=3.3,
    limits=CellLimits(min_voltage_v=2.0, max_voltage_v=3.6, max_discharge_a=2.5, max_charge_a=2.5),
    thermal=Thermal(heat_capacity_j_k=150, resistance_k_w=2.5),
    circuit=CircuitParameters(
        soc_pct=SOC_PCT.tolist(),
        ocv_v=by_soc(_OCV_V).tolist(),
        ocv_v_per_k=by_soc({0: 0, 5: -1e-4, 20: -2e-4, 50: 1e-4, 65: 1e-4, 80: 0}).tolist(),
        hysteresis_v=by_soc({30: 0.02, 50: 0.015, 95: 0.015, 100: 0.02}).tolist(),
        hysteresis_rate=30,
        hysteresis_time_constant_s=30,
        hysteresis_activation_kj_mol=3,
        discharge_factor=np.exp(by_soc({5: 0.7, 50: 0, 100: -0.25})).tolist(),
        charge_factor=np.exp(by_soc({0: -0.8, 65: 0, 90: 0.4, 100: 1.0})).tolist(),
        series_resistance_ohm=0.007,
        series_activation_kj_mol=2,
        # Charge transfer; the electrolyte; the phase change in the particles; their depletion in the cold.
        pair_resistance_ohm=[0.0035, 0.005, 0.08, 0.0003],
        pair_time_constant_s=[0.05, 9, 100, 1000],
        pair_activation_kj_mol=[47, 42, 50, 100],
        pair_knee_a=[150, 40, 0.015, 800],
        pair_knee_activation_kj_mol=[45, 45, 50, 140],
        pair_factor_exponent=[0, 0.8, 1, 4],
        diffusion=Diffusion(
            time_constant_s=[30, 2500],
            time_activation_kj_mol=[25, 30],
            gain_per_a=[0.25, 0.05],
            gain_activation_kj_mol=[25, 70],
            warm_gain_per_a=[0, 0.9],
            charge_factor=[0.3, 0.5],
            knee_a=[0.4, 0.05],
            below_empty_pct=6,
            above_full_pct=1.0,
        ),
    ),
)

Spread = float | list[float]

# One standard deviation of a value's logarithm. Zero holds it.
RELATIVE_SPREADS: dict[str, Spread] = {
    "hysteresis_rate": 0.8,
    "hysteresis_time_constant_s": 0.8,
    "series_resistance_ohm": 0.5,
    "pair_resistance_ohm": [0.6, 0.8, 0.8, 1.0],
    "pair_time_constant_s": [0.5, 0.6, 0.6, 0.6],
    "pair_knee_a": [0.7, 1.0, 1.0, 1.0],
    "pair_factor_exponent": [0, 0.4, 0, 0.4],
    "diffusion.time_constant_s": [0.7, 0.7],
    "diffusion.gain_per_a": [1.0, 1.0],
    "diffusion.warm_gain_per_a": [0, 1.0],
    "diffusion.charge_factor": [0.5, 0.5],
    "diffusion.knee_a": [1.0, 1.0],
    "diffusion.below_empty_pct": 0.4,
    "diffusion.above_full_pct": 0.5,
}
# One standard deviation of the value itself.
ABSOLUTE_SPREADS: dict[str, Spread] = {
    "hysteresis_activation_kj_mol": 2,
    "series_activation_kj_mol": 0.7,
    "pair_activation_kj_mol": [8, 10, 10, 12],
    "pair_knee_activation_kj_mol": [10, 12, 12, 15],
    "diffusion.time_activation_kj_mol": [8, 8],
    "diffusion.gain_activation_kj_mol": [10, 10],
}
# The tables' ends are held, because they define empty and full.
OCV_SPREAD_V = by_soc(
    {-1: 0, 0: 0.03, 0.5: 0.1, 6: 0.08, 11: 0.025, 94: 0.02, 99.2: 0.04, 99.6: 0.03, 100: 0}
)
OCV_SLOPE_SPREAD_V_K = by_soc({0: 0, 5: 1.5e-4, 95: 1.5e-4, 100: 0})
HYSTERESIS_SPREAD = by_soc({-1: 0, 0: 0.4, 96: 0.4, 100: 0})
FACTOR_SPREAD = 0.4
