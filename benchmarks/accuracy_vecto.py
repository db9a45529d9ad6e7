"""cellrig against VECTO's own results: python -m benchmarks.accuracy_vecto [DATA]

Prints the figures of docs/validation.md, from the jobs in DATA/vecto-jobs.
"""

import csv
import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import emulator
from emulator.scenario.scenario import read_scenario
from vehicle_models.truck.drive import drive_route
from vehicle_models.units import DIESEL_G_PER_L, S_PER_H, TICK_S

# What VECTO adds to a declaration job: the trailer, and the weight's shares on the two axles and the trailer.
_TRAILER_KG = 7500
_MISSIONS = {
    "LongHaul": ("Long_Haul", (0.20, 0.25, 0.55)),
    "RegionalDelivery": ("Regional_Delivery", (0.25, 0.25, 0.50)),
}
_TRAILER_AXLE = {"Inertia": 19.2, "TwinTyres": False, "RRCISO": 0.00555, "FzISO": 37_500}


def drive(truck: dict[str, Any]) -> np.ndarray:
    """Gives fuel in g, distance in km, time in s and the count of shifts."""
    scenario = read_scenario({"truck": truck})
    samples = np.concatenate(list(drive_route(scenario.settings.truck, scenario.route)))
    shifts = np.count_nonzero(np.diff(samples["shifting"].astype(int)) > 0)
    return np.array(
        [samples["fuel_g_s"].sum() * TICK_S, samples["distance_m"][-1] / 1000, len(samples) * TICK_S, shifts]
    )


def results(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(next(folder.glob("*.vsum")).read_text(encoding="utf-8-sig").splitlines()))


def totals(row: dict[str, str]) -> np.ndarray:
    distance_km = float(row["distance [km]"])
    return np.array([float(row["FC-Map [g/km]"]) * distance_km, distance_km, float(row["time [s]"])])


def errors_pct(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """In fuel per distance, and in mean speed."""
    fuel, distance, time = ours[:3] / theirs
    return 100 * (fuel / distance - 1), 100 * (distance / time - 1)


def short_runs(jobs: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    home = jobs / "conventional-40t-engineering"
    job = next(home.rglob("*.vecto"))
    return {
        row["Cycle [-]"]: (
            drive({"vecto": str(job), "route": str(home / "Cycles" / row["Cycle [-]"])}),
            totals(row),
        )
        for row in results(job.parent)
    }


def _edit(path: Path, **keys: Any) -> dict[str, Any]:
    data = json.loads(path.read_text(encoding="utf-8-sig"))
    data["Body"] |= keys
    path.write_text(json.dumps(data), encoding="utf-8")
    return data["Body"]


def missions(jobs: Path, scratch: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The declaration job, completed as a user would in engineering mode, at each of its loadings."""
    folder = Path(
        shutil.copytree(jobs / "conventional-40t-routes", scratch / "job", copy_function=shutil.copyfile)
    )
    job, vehicle = next(folder.glob("*.vecto")), next(folder.glob("*.vveh"))
    own_axles, found = _edit(vehicle)["AxleConfig"]["Axles"], {}
    for route, (name, (front, rear, trailer)) in _MISSIONS.items():
        with gzip.open(folder / f"{name}_Reference.vmod.gz", "rt", encoding="utf-8-sig") as stream:
            auxiliary_kw = float(next(csv.DictReader(stream))["Paux [kW]"])
        _edit(job, SavedInDeclMode=False, VACC="Truck.vacc", Aux=[], Padd=1000 * auxiliary_kw)
        shares = zip([*own_axles, *[_TRAILER_AXLE] * 3], (front, rear, *[trailer / 3] * 3), strict=True)
        axles = {"Type": "4x2", "Axles": [axle | {"AxleWeightShare": share} for axle, share in shares]}
        for row in (row for row in results(folder) if row["Cycle [-]"] == f"{name}.vdri"):
            load_kg = int(row["Loading [kg]"])
            _edit(
                vehicle, SavedInDeclMode=False, CurbWeightExtra=_TRAILER_KG, Loading=load_kg, AxleConfig=axles
            )
            ours = drive({"vecto": str(job), "route": str(folder / f"{route}.vdri")})
            found[f"{route}, {load_kg} kg"] = ours, totals(row)
    return found


def p2_runs(jobs: Path, scratch: Path) -> None:
    """Its files are partial, so its results' mean efficiencies stand in; and its cycles are later ones than ours."""
    folder = Path(shutil.copytree(jobs / "p2-group2-partial", scratch / "p2", copy_function=shutil.copyfile))
    job = next(folder.glob("*.vecto"))
    _edit(job, VACC=str(jobs / "conventional-40t-routes" / "Truck.vacc"))
    rows = list(csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()))
    for route in ("LongHaul", "RegionalDelivery", "UrbanDelivery"):
        theirs = {row["quantity"]: float(row[route]) for row in rows}
        efficiency = theirs["Average gearbox efficiency [-]"] * theirs["Average axlegear efficiency [-]"]
        motor = {"copper_loss_kw": 0, "proportional_loss_pct": 100 * (1 - theirs["eta_EM_P2_gen"])}
        truck = {"vecto": str(job), "route": str(jobs.parent / "routes" / f"{route}.vdri")}
        tables = {
            "truck": truck | {"gearbox": {"efficiency_pct": 100 * efficiency}},
            "hybrid": {"loop": "closed", "motor": motor},
            "strategy": {"name": "ecms"},
        }
        ours = emulator.run(emulator.load_scenario(tables), scratch / route, report=False).summary
        km, their_km = ours["distance_km"], theirs["distance [km]"]
        pairs = {
            "km": (km, their_km),
            "km/h": (km / ours["driving_s"] * S_PER_H, theirs["speed [km/h]"]),
            "g/km": (ours["fuel_l"] * DIESEL_G_PER_L / km, theirs["FC-Final [g/km]"]),
            "% engine off": (ours["engine_off_pct"], theirs["ICE off time share [%]"]),
            "starts/100 km": (100 * ours["engine_starts"] / km, 100 * theirs["ice_starts [-]"] / their_km),
        }
        said = ", ".join(f"{one:.1f} against {other:.1f} {unit}" for unit, (one, other) in pairs.items())
        print(
            f"P2, {route}: {said}; {ours['fuel_conventional_l'] * DIESEL_G_PER_L / km:.1f} g/km with no hybrid"
        )


def _show(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    fuel_pct, speed_pct = errors_pct(ours, theirs)
    print(
        f"{name:40}{ours[0] / ours[1]:7.1f} g/km against {theirs[0] / theirs[1]:5.1f} ({fuel_pct:+5.1f} %)"
        f"{ours[1] / ours[2] * S_PER_H:7.2f} km/h against {theirs[1] / theirs[2] * S_PER_H:5.2f} ({speed_pct:+4.1f} %)"
        f"{ours[3]:5.0f} shifts"
    )


def main(jobs: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        runs = missions(jobs, Path(scratch)) | (short := short_runs(jobs))
    for name, pair in runs.items():
        _show(name, *pair)
    _show("The nine together", *(sum(side) for side in zip(*short.values(), strict=True)))
    with tempfile.TemporaryDirectory() as scratch:
        p2_runs(jobs.resolve(), Path(scratch))


if __name__ == "__main__":
    main(
        (Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data") / "vecto-jobs"
    )
