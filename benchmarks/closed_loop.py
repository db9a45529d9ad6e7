"""The closed loop's figures: what each function of the hybrid saves, and what the pack's size does.

Run it as `python -m benchmarks.closed_loop`, or with the names of the strategies to compare.
"""

import sys
import tempfile
from typing import Any

import emulator

ROUTES = {
    "city": "distribution-18t",
    "bus": "city-bus",
    "regional": "distribution-18t",
    "long-haul": "long-haul-40t",
}
SWITCHES = ("regeneration", "stop_start", "electric_driving", "boost")
PACKS_KWH = (1, 2, 4.5, 9, 18, 36, 75, 150, 300)
_CELL_WH = 11.88


def summary(
    route: str, strategy: str, parameters: dict[str, float] | None = None, **hybrid: Any
) -> dict[str, Any]:
    keys = {
        "truck": {"preset": ROUTES[route], "route": route},
        "hybrid": {"loop": "closed", **hybrid},
        "strategy": {"name": strategy, "parameters": parameters or {}},
        "timing": {"record_every_s": 10},
    }
    with tempfile.TemporaryDirectory() as folder:
        return emulator.run(emulator.load_scenario(keys), folder, report=False).summary


def line(label: str, found: dict[str, Any]) -> str:
    saving = "none" if found["fuel_saving_pct"] is None else f"{found['fuel_saving_pct']:.1f} %"
    return (
        f"{label:<28}{saving:>8} saved, corrected by {found['fuel_correction_pct']:5.1f} %; "
        f"{found['driving_s']:.0f} s against {found['driving_conventional_s']:.0f}; {found['hybrid_mass_kg']:.0f} kg; "
        f"off {found['engine_off_pct']:.0f} %, {found['electric_km']:.1f} km, {found['engine_starts']} starts; "
        f"balance {found['energy_balance_error_pct']:.0e} % {[warning['code'] for warning in found['warnings']]}"
    )


def main() -> None:
    if strategies := sys.argv[1:]:
        for strategy in strategies:
            for route in ROUTES:
                print(line(f"{route}, {strategy}", summary(route, strategy)), flush=True)
        return
    for route in ROUTES:
        for count, name in enumerate(("mass alone", *SWITCHES)):
            switches = {key: place < count for place, key in enumerate(SWITCHES)}
            idle = None if count else {"assist_share": 0}
            print(
                line(f"{route}, + {name}", summary(route, "charge-sustaining", idle, **switches)),
                flush=True,
            )
    for energy_kwh in PACKS_KWH:
        found = summary(
            "city", "charge-sustaining", series=round(1000 * energy_kwh / _CELL_WH / 4), parallel=4
        )
        print(line(f"city, {found['pack_energy_kwh']:.1f} kWh", found), flush=True)


if __name__ == "__main__":
    main()
