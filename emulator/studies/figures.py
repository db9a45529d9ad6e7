"""A run's summary as one flat row of numbers, with the traits of its driving."""

import math
from collections.abc import Mapping
from typing import Any

from vehicle_models.units import S_PER_DAY, S_PER_H

FUEL, LIFE, WEAR = "fuel_saving_pct", "projected_life_years", "throughput_ah_per_km"
HEADLINES = {
    FUEL: "Fuel saving (%)",
    LIFE: "Projected life (years)",
    "capacity_loss_pct": "Capacity loss (%)",
    "tested_capacity_ah": "Tested capacity (Ah)",
    "fuel_l": "Fuel (l)",
    "distance_km": "Distance (km)",
    "throughput_ah": "Charge passed (Ah)",
    "max_temperature_c": "Highest temperature (°C)",
}
TRAITS = {
    "distance_km_per_day": "Distance a day (km)",
    "mean_speed_kmh": "Mean speed (km/h)",
    "shifts_per_km": "Gear shifts per km",
    WEAR: "Charge passed per km (Ah)",
    "rms_current_a": "RMS current while driving (A)",
    "mean_cycle_depth_pct": "Mean depth of a cycle (%)",
    "mean_temperature_c": "Mean cell temperature (°C)",
}
LABELS = HEADLINES | TRAITS
_NOT_RESULTS = ("format", "seed")


def figures_of(summary: Mapping[str, Any]) -> dict[str, float]:
    found = {key: value for key, value in summary.items() if key not in _NOT_RESULTS}
    found |= {f"{purpose}_wh": energy_wh for purpose, energy_wh in (summary.get("energy_wh") or {}).items()}
    found |= {f"balance_{term}_kwh": kwh for term, kwh in (summary.get("energy_balance_kwh") or {}).items()}
    if tests := summary.get("capacity_tests"):
        found["tested_capacity_ah"] = tests[-1].get("capacity_ah")
    found |= _traits(summary)
    return {
        key: value for key, value in found.items() if type(value) in (int, float) and math.isfinite(value)
    }


def in_order(names: set[str]) -> list[str]:
    return [name for name in LABELS if name in names] + sorted(names - set(LABELS))


def _traits(summary: Mapping[str, Any]) -> dict[str, float]:
    duty = summary.get("duty") or {}
    traits = {
        "rms_current_a": math.sqrt(_moment(duty.get("driving_seconds_by_current_a"), 2)),
        "mean_cycle_depth_pct": _moment(duty.get("cycles_by_depth_pct"), 1),
        "mean_temperature_c": _moment(duty.get("seconds_by_temperature_c"), 1),
    }
    if distance_km := summary.get("distance_km"):
        traits["mean_speed_kmh"] = distance_km * S_PER_H / summary["driving_s"]
        traits["shifts_per_km"] = summary["shifts"] / distance_km
        traits[WEAR] = _drive_throughput_ah(summary) / distance_km
        if summary["simulated_s"] >= S_PER_DAY:
            traits["distance_km_per_day"] = distance_km * S_PER_DAY / summary["simulated_s"]
    return traits


def _drive_throughput_ah(summary: Mapping[str, Any]) -> float:
    """Tests and other steps say nothing of the driving. A summary of release 0.1.0 tells their share by energy."""
    if "drive_throughput_ah" in summary:
        return float(summary["drive_throughput_ah"])
    energy_wh = summary.get("energy_wh") or {}
    total_wh = sum(energy_wh.values())
    return float(summary["throughput_ah"] * (1 - energy_wh.get("tests", 0.0) / total_wh if total_wh else 1.0))


def _moment(histogram: Mapping[str, Any] | None, power: int) -> float:
    """The mean of a power of the bins' centres."""
    if not histogram or not (total := sum(histogram["counts"])):
        return math.nan
    lowest, width = histogram["from"], histogram["width"]
    terms = (count * (lowest + (at + 0.5) * width) ** power for at, count in enumerate(histogram["counts"]))
    return math.fsum(terms) / float(total)
