"""Made-up laboratory tests of made-up cells: plain circuits, unlike those that a fit starts from."""

import numpy as np

from emulator.files.output import write_csv
from emulator.fitting.recording import Recording
from emulator.fitting.replay import replay
from vehicle_models.cells.cell import CellParameters

CAPACITY_AH = 40.0
OTHER_CELL = CellParameters(
    name="other",
    chemistry="lfp",
    capacity_ah=CAPACITY_AH,
    nominal_voltage_v=3.2,
    limits={"min_voltage_v": 2.5, "max_voltage_v": 3.65, "max_discharge_a": 120, "max_charge_a": 80},
    thermal={"heat_capacity_j_k": 1100, "resistance_k_w": 1.2},
    circuit={
        "soc_pct": [0, 2, 6, 12, 25, 33, 56, 63, 96, 99, 100],
        "ocv_v": [2.5, 2.95, 3.16, 3.21, 3.265, 3.285, 3.295, 3.325, 3.338, 3.39, 3.55],
        "hysteresis_v": 0.01,
        "hysteresis_rate": 15,
        "series_resistance_ohm": 0.0012,
        "series_activation_kj_mol": 20,
        "pair_resistance_ohm": [0.0005, 0.001],
        "pair_time_constant_s": [15, 300],
        "pair_activation_kj_mol": [30, 25],
    },
)


def _sloped(chemistry, *ocv_v):
    """Of the same size, at 0, 2, 6, 20, 40, 60, 80, 95 and 100 %."""
    data = OTHER_CELL.model_dump(exclude={"lead_acid"})
    data["circuit"] |= {"soc_pct": [0, 2, 6, 20, 40, 60, 80, 95, 100], "ocv_v": ocv_v, "hysteresis_v": 0.004}
    data["limits"] |= {"min_voltage_v": ocv_v[0], "max_voltage_v": ocv_v[-1] + 0.02}
    return CellParameters(**data | {"chemistry": chemistry, "nominal_voltage_v": ocv_v[4]})


TITANATE = _sloped("lto", 1.5, 1.95, 2.13, 2.21, 2.26, 2.32, 2.44, 2.56, 2.62)
HIGH_VOLTAGE = _sloped("nmc", 3.0, 3.3, 3.45, 3.58, 3.68, 3.86, 4.08, 4.26, 4.33)
UNLISTED = _sloped("generic", 1.5, 1.9, 2.25, 2.7, 3.0, 3.25, 3.65, 3.88, 3.95)


def measured(name, rate_c, step_s, soc_pct, ambient_c, thermometer=False, cell=OTHER_CELL):
    current_a = CAPACITY_AH * np.append(np.zeros(3), rate_c)
    time_s, air_c = step_s * np.arange(len(current_a)), np.full(len(current_a), float(ambient_c))
    true = replay(cell, Recording(name, time_s, current_a, time_s, air_c), soc_pct)
    voltage_v = true.voltage_v + np.random.default_rng(1).normal(0, 3e-4, len(time_s))
    return Recording(name, time_s, current_a, voltage_v, air_c, true.temperature_c if thermometer else None)


def slow(direction, cell=OTHER_CELL):
    return measured("slow", np.full(600, direction / 20), 120.0, 100 if direction > 0 else 0, 25, cell=cell)


def drive(ambient_c, soc_pct=100, drawn_pct=88, thermometer=False, cell=OTHER_CELL):
    """Half an hour of random steps for each 22 %, with rests."""
    rows = 360 * drawn_pct // 22
    rate_c = np.repeat(np.random.default_rng(int(ambient_c) + 50).normal(0, 0.7, rows // 4), 4)
    moving = np.arange(len(rate_c)) % 360 < 280
    rate_c += drawn_pct / 100 * 3600 / 5 / moving.sum() - rate_c[moving].mean()
    rate_c[:8] = 1.0
    return measured(f"drive at {ambient_c}", rate_c * moving, 5.0, soc_pct, ambient_c, thermometer, cell)


def saved(recording, path, **changes):
    """As a CSV file. A change to None drops that column."""
    names = ("time_s", "current_a", "voltage_v", "temperature_c", "ambient_c")
    columns = {name: getattr(recording, name) for name in names} | changes
    write_csv(path, {name: column for name, column in columns.items() if column is not None})
    return path
