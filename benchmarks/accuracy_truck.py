"""Every truck on every route: python benchmarks/accuracy_truck.py [DATA]

Prints the figures of docs/validation.md. The public routes and VECTO's fuel map are used where DATA has them.
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from emulator.files.route import read_route
from tests.truck_energy import energy_account, imbalance_pct
from vehicle_models.presets import preset_files
from vehicle_models.records import as_record
from vehicle_models.truck.drive import drive_route
from vehicle_models.truck.engine import DIESEL_G_PER_L, drag_torque_nm
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route
from vehicle_models.units import S_PER_H, TICK_S


def describe_drive(truck: TruckParameters, route: Route) -> str:
    ticks, fuel_g = 0, 0.0
    for samples in drive_route(truck, route):
        ticks += len(samples)
        fuel_g += samples["fuel_g_s"].sum() * TICK_S
    off_m = samples[-1]["distance_m"] - route.distance_m
    imbalance = imbalance_pct(energy_account(truck, drive_route(truck, route)))
    return (
        f"{route.name:22}{truck.name:18}{route.distance_m / 1000:7.1f} km {off_m:+6.2f} m"
        f"{ticks * TICK_S / 60:8.1f} min{_per_100_km(fuel_g, route):6.1f} l/100 km"
        f"  imbalance {imbalance:+.1e} %"
    )


def compare_fuel(truck: TruckParameters, route: Route, map_file: Path) -> str:
    """The same engine speeds and torques, through the fitted law and through the map itself."""
    samples, engine = np.concatenate(list(drive_route(truck, route))), as_record(truck.engine)
    points = np.loadtxt(map_file, delimiter=",", skiprows=1, encoding="utf-8")
    speed_rpm = samples["engine_speed_rpm"].clip(points[:, 0].min())
    combustion_nm = samples["engine_torque_pct"] / 100 * truck.engine.reference_torque_nm
    net_nm = combustion_nm - [drag_torque_nm(engine, rpm) for rpm in speed_rpm]
    # The fitted drag and full-load curves stray a few newton metres past the map's edges.
    columns = {rpm: points[points[:, 0] == rpm, 1] for rpm in np.unique(points[:, 0])}
    lowest, highest = (
        np.interp(speed_rpm, list(columns), [edge(nm) for nm in columns.values()]) for edge in (min, max)
    )
    mapped_g_h = LinearNDInterpolator(points[:, :2], points[:, 2])(
        speed_rpm, net_nm.clip(lowest + 0.01, highest - 0.01)
    )
    fitted, mapped = (
        _per_100_km(g_s.sum() * TICK_S, route) for g_s in (samples["fuel_g_s"], mapped_g_h / S_PER_H)
    )
    return f"{route.name}, {truck.name}: {fitted:.2f} l/100 km by the fitted law, {mapped:.2f} by the map"


def _per_100_km(fuel_g: float, route: Route) -> float:
    return fuel_g / DIESEL_G_PER_L / route.distance_m * 100_000


def main(data: Path) -> None:
    trucks = {
        name: TruckParameters.model_validate(tomllib.loads(path.read_text(encoding="utf-8")))
        for name, path in preset_files("trucks").items()
    }
    folder = data / "routes"
    for name in (*preset_files("routes"), *sorted(path.name for path in folder.glob("*"))):
        route = read_route(name, folder)
        for truck in trucks.values():
            print(describe_drive(truck, route))
    if (map_file := data / "trucks" / "40t_Long_Haul_Truck.vmap").is_file():
        print(compare_fuel(trucks["long-haul-40t"], read_route("LongHaul.vdri", folder), map_file))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data")
