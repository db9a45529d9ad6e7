"""Run folders written by hand, so that the report and the export are tested against known values."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SUMMARY = {
    "format": 1,
    "name": "by-hand",
    "status": "passed",
    "cause": None,
    "seed": 1,
    "cell": "a-cell",
    "truck": "a-truck",
    "route": "a-route",
    "simulated_s": 7200.0,
    "driving_s": 2400.0,
    "distance_km": 20.0,
    "shifts": 120,
    "assisted_shifts": 110,
    "throughput_ah": 12.34,
    "fuel_l": 5.0,
    "fuel_conventional_l": 6.0,
    "fuel_uncorrected_l": 4.9,
    "fuel_saving_pct": 16.667,
    "energy_wh": {"propulsion": 11.0, "regeneration": 14.0, "shift_assist": 2.0, "engine_charging": 0.0},
    "min_voltage_v": 2.0,
    "max_voltage_v": 3.6,
    "max_temperature_c": 31.0,
    "limits": {"min_voltage_v": 2.0, "max_voltage_v": 3.6},
    "soc_window_pct": [30, 70],
    "notes": ["The gear was derived from the speeds."],
    "capacity_tests": [
        {
            "start_s": 3000.0,
            "discharge_start_s": 3500.0,
            "capacity_ah": 4.0,
            "current_a": 8.0,
            "file": "tests/01-capacity.csv",
        }
    ],
    "pulse_tests": [
        {
            "start_s": 6000.0,
            "profile": "eucar",
            "file": "tests/02-pulse.csv",
            "pulses": [
                {
                    "soc_pct": 60.0,
                    "direction": direction,
                    "current_a": current_a,
                    "after_s": after_s,
                    "resistance_ohm": resistance_ohm,
                    "voltage_limited": direction == "charge",
                }
                for direction, current_a, after_s, resistance_ohm in [
                    ("discharge", 40.0, 0.1, 0.003),
                    ("discharge", 40.0, 10.0, 0.0045),
                    ("discharge", 40.0, 18.0, 0.005),
                    ("charge", -30.0, 10.0, 0.0048),
                ]
            ],
        }
    ],
}
STEPS = [("drive", 2400), ("rest", 600), ("capacity test", 3000), ("pulse test", 1200)]


def signals(steps=STEPS, period_s=0.1):
    mode = np.repeat([name for name, _ in steps], [round(length_s / period_s) for _, length_s in steps])
    time_s = np.arange(len(mode)) * period_s
    driving = mode == "drive"
    speed_kmh = driving * 25 * (1 - np.cos(time_s / 20))
    current_a = driving * 40 * np.sin(time_s / 20) + np.random.default_rng(1).normal(0, 0.03, len(mode))
    soc_pct = 55 - np.cumsum(current_a) * period_s / 144
    return {
        "time_s": time_s,
        "mode": mode,
        "current_a": current_a,
        "voltage_v": (3.3 - 0.004 * current_a).astype(np.float32),
        "temperature_c": 25 + 6 * np.sin(time_s / 3000),
        "soc_pct": soc_pct + 1,
        "true_soc_pct": soc_pct,
        "speed_kmh": speed_kmh,
        "gear": (speed_kmh // 8).astype(np.int8),
        "shifting": speed_kmh % 8 > 7.5,
    }


def write_run(folder, columns=None, summary=SUMMARY, events=()):
    (folder / "tests").mkdir(parents=True, exist_ok=True)
    table = pa.table(signals() if columns is None else columns)
    pq.write_table(table, folder / "signals.parquet", row_group_size=20_000)
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    (folder / "scenario.toml").write_text(f"name = {json.dumps(summary['name'])}\n")
    # A charge, 4 Ah at 8 A, a rest, and a second discharge that is no part of the measurement.
    time_s = np.arange(3000.0, 6000.0)
    current_a = np.select([time_s <= 3500, time_s <= 5300, time_s <= 5600], [-8.0, 8.0, 0.0], 8.0)
    voltage_v = np.interp(time_s, [3500, 5100, 5300], [3.4, 3.1, 2.0])
    _write_test(folder / "tests/01-capacity.csv", time_s, current_a, voltage_v)
    # A long discharge at the pulse's own current, a rest, and the pulse.
    time_s = np.arange(6000.0, 7200.0)
    current_a = np.select([time_s < 6100, time_s < 7000, time_s < 7018], [40.0, 0.0, 40.0], 0.0)
    _write_test(folder / "tests/02-pulse.csv", time_s, current_a, 3.3 - 0.005 * current_a)
    return folder


def _write_test(path, time_s, current_a, voltage_v):
    rows = np.column_stack([time_s, current_a, voltage_v, np.full(len(time_s), 60)])
    np.savetxt(path, rows, "%.6g", ",", header="time_s,current_a,voltage_v,soc_pct", comments="")
