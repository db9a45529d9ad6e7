"""Reading an engineering-mode job."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.files.maps import FullLoad, Keys, fuel_map, full_load, in_order, refuse_rows
from emulator.files.vecto.body import body_keys
from emulator.files.vecto.document import Document, Reading
from emulator.files.vecto.gearbox import gearbox_keys
from emulator.files.vecto.hybrid import hybrid_tables, is_p2
from emulator.files.vecto.tables import read_vecto_table
from vehicle_models.truck.maps import Curve
from vehicle_models.units import GRAVITY_M_S2, KMH_PER_M_S

_LIKINGS = ("acceleration", "deceleration")
_TYPICAL_M_S = np.linspace(0, 85) / KMH_PER_M_S
_COASTING_M_S = 70 / KMH_PER_M_S
# In place of a curve that is missing, so that all that is missing can be told at once.
_ANY_ENGINE = FullLoad(Curve(xs=[500, 2000, 2500], ys=[1000, 1000, 0]), Curve())


@dataclass(frozen=True)
class Job:
    tables: dict[str, Keys]
    """Those of a scenario: `truck`, and for a hybrid `hybrid`, `strategy` and `cell`."""
    files: dict[Path, Path]
    """Each that was read, with the place at which it was found."""
    first_cycle: Path | None
    notes: tuple[str, ...]


def read_job(
    path: Path, given: Mapping[str, Any], own_curve: FullLoad | None = None, within: Path | None = None
) -> Job:
    """Read all of a job that a scenario's own tables, `given`, and its own full-load curve leave open.

    `within` is the folder of a run's copies, if the job is one of those.
    """
    reading = Reading(given, within)
    job = reading.open(path)
    _check_mode(job)
    vehicle_path = job.file("VehicleFile")
    has_motor = bool(vehicle_path) and is_p2(job, vehicle := reading.open(vehicle_path or path))
    paths = job.file("EngineFile"), job.file("GearboxFile")
    reading.refuse_missing()
    engine, box = (reading.open(one) for one in paths if one)

    curve = own_curve or _full_load(engine)
    truck = {"name": path.stem, "origin": f"The VECTO job {path.name}.", **body_keys(vehicle)}
    truck["engine"] = _engine_keys(job, engine, vehicle) | curve.keys()
    scale = reading.number("truck.engine.peak_torque_nm", max(curve.torque_nm.ys)) / max(curve.torque_nm.ys)
    torque_nm = Curve(xs=curve.torque_nm.xs, ys=[scale * nm for nm in curve.torque_nm.ys])
    idle_rpm = reading.number("truck.engine.idle_speed_rpm", truck["engine"]["idle_speed_rpm"])
    if idle_rpm > 0.6 * torque_nm.xs[-1]:
        raise engine.error(
            "IdlingSpeed",
            f"is {idle_rpm:g} rpm, but the full-load curve ends at {torque_nm.xs[-1]:g}. Check both.",
        )
    truck["gearbox"] = gearbox_keys(box, vehicle, torque_nm, idle_rpm)
    # VECTO's gearbox has its inertia on the output shaft.
    truck["wheel_inertia_kg_m2"] += box.number("Inertia", 0) * truck["gearbox"]["axle_ratio"] ** 2
    truck["driver"] = _driver_keys(job, truck)
    tables = {"truck": truck, **(hybrid_tables(job, vehicle) if has_motor else {})}
    reading.refuse_missing()
    cycle = None if reading.has("truck.route", "truck.log", "truck.signal_map") else _first_cycle(job)
    return Job(tables, reading.files, cycle, (*reading.notes, _left_out(job, vehicle, has_motor)))


def _check_mode(job: Document) -> None:
    if job.get("VehicleFile") is None and job.get("EngineFile") is None:
        raise InputError(f"{job.path}: this VECTO file is not a job. Name the .vecto file that refers to it.")
    if job.flag("SavedInDeclMode"):
        raise InputError(
            f"{job.path}: this job was saved in declaration mode, which leaves out payload, trailer, axle loads and "
            "auxiliary power. Switch VECTO to engineering mode, enter those, and save the job and its vehicle again."
        )
    if job.flag("EngineOnlyMode"):
        raise InputError(
            f"{job.path}: this job is for an engine alone. Use one that has a vehicle and a gearbox."
        )


def _full_load(engine: Document) -> FullLoad:
    # The oldest files have a list of curves, each for some gears.
    curves = engine.parts("FullLoadCurves")
    path = (
        curves[-1].file("Path", "truck.full_load")
        if curves
        else engine.file("FullLoadCurve", "truck.full_load")
    )
    return full_load(read_vecto_table(path, ".vfld")) if path else _ANY_ENGINE


def _engine_keys(job: Document, engine: Document, vehicle: Document) -> Keys:
    reading = job.reading
    keys: Keys = {
        "displacement_l": engine.number("Displacement") / 1000,
        "idle_speed_rpm": max(engine.number("IdlingSpeed"), vehicle.number("IdlingSpeed", 0)),
        "inertia_kg_m2": max(engine.number("Inertia", 0), 0.1),
        "auxiliary_power_kw": job.number("Padd", 0) / 1000,
    }
    fuel, *others = engine.parts("Fuels") or [engine]
    if others:
        raise engine.error("Fuels", "has two fuels, and cellrig models one. Use an engine with one fuel map.")
    if "diesel" not in (fuel.text("FuelType") or fuel.text("Type") or "diesel"):
        reading.left_out.append("the kind of fuel, so its litres are those of the same mass of diesel")
    if fuel.number("WHTC-Engineering", 1) not in (0, 1):
        reading.left_out.append("the fuel's correction factor, so the fuel compares with VECTO's FC-Map")
    if not reading.has("truck.fuel_map", "truck.engine.fuel") and (
        path := fuel.file("FuelMap", "truck.fuel_map")
    ):
        keys["fuel_map_g_h"] = fuel_map(read_vecto_table(path, ".vmap"))
    engine.pass_over("fuelmap", "fullloadcurve", "rated", "maxtorque")
    return keys


def _driver_keys(job: Document, truck: Keys) -> Keys:
    """VECTO's driver has no delay, so ours is given the least."""
    keys: Keys = {"anticipation_s": 1.0, "pedal_s": 0.15, "coast_s": 0.0, **_likings(job)}
    ahead, over = job.part("LAC"), job.part("OverSpeedEcoRoll")
    keys["coast_from_kmh"], keys["coast_m_s2"] = ahead.number("MinSpeed", 0), 0.0
    if ahead.flag("Enabled"):
        # VECTO 3 lifts off where a multiple of the coasting resistance would do; here, that on the level.
        air_n = truck["air_density_kg_m3"] / 2 * truck["drag_area_m2"] * _COASTING_M_S**2
        coasting_m_s2 = GRAVITY_M_S2 * truck["rolling_resistance"] + air_n / truck["mass_kg"]
        keys["coast_m_s2"] = (
            abs(ahead.number("Dec", 0, signed=True)) or ahead.number("DF_offset", 2.5) * coasting_m_s2
        )
    keys["overspeed_kmh"] = over.number("OverSpeed", 0) if over.is_set("Mode") else 0.0
    keys["overspeed_from_kmh"] = over.number("MinSpeed", 0)
    # VECTO 2, which also lifts off by a deceleration, accelerates on to the higher speed. VECTO 3 coasts up to it.
    keys["overspeed_under_power"] = ahead.get("Dec") is not None
    return keys


def _likings(job: Document) -> Keys:
    wanted = [name for name in _LIKINGS if not job.reading.has(f"truck.driver.{name}_m_s2")]
    job.pass_over("vacc")
    if not wanted or not (
        path := job.file("VACC", " and ".join(f"truck.driver.{name}_m_s2" for name in wanted))
    ):
        return {}
    table, keys = in_order(read_vecto_table(path, ".vacc"), "speed_kmh"), Keys()
    for name in wanted:
        values_m_s2 = abs(table[f"{name}_m_s2"])
        refuse_rows(
            table, values_m_s2 > 10, f"the {name} is over 10 m/s². Check that this is a driver's file."
        )
        curve = Curve.through(table["speed_kmh"] / KMH_PER_M_S, values_m_s2.clip(0.01))
        keys |= {
            f"{name}_curve_m_s2": curve,
            f"{name}_m_s2": float(curve.at(_TYPICAL_M_S).mean().clip(0.1, 3)),
        }
    return keys


def _first_cycle(job: Document) -> Path | None:
    names = job.get("Cycles")
    found = (job.find(name) for name in (names if isinstance(names, list) else ()) if isinstance(name, str))
    path = next(filter(None, found), None)
    said = (
        f"its cycle {path.name} is driven"
        if path
        else "none of its cycles is there, so the bundled city is driven"
    )
    job.reading.notes.append(f"{job.path.name}: with no truck.route, {said}.")
    return path


def _left_out(job: Document, vehicle: Document, has_motor: bool) -> str:
    found = [*job.reading.left_out, *_features(job, vehicle, has_motor), "the lag of the engine's torque"]
    job.pass_over("cycles", "tcu", "enginestopstart", "ecoroll", "pcc", "paux_iceoff")
    vehicle.pass_over("atecoroll")
    found += [
        f"{', '.join(keys)} in {one.path.name}" for one in job.reading.documents if (keys := one.unused())
    ]
    return f"Left out of {job.path.name}: {'; '.join(found)}."


def _features(job: Document, vehicle: Document, has_motor: bool) -> Iterator[str]:
    if names := [str(one.get("ID") or one.get("Type")) for one in job.parts("Aux")]:
        yield f"the auxiliaries {', '.join(names)}, whose power belongs in truck.engine.auxiliary_power_kw"
    if job.part("StartStop").flag("Enabled") | vehicle.flag("EngineStopStart"):
        yield (
            "the longest time and the share of stops for which the engine is off"
            if has_motor
            else "stop-start, so the engine idles"
        )
    if vehicle.is_set("EcoRoll") or job.part("OverSpeedEcoRoll").text("Mode") == "ecoroll":
        yield "eco-roll, so the truck stays in gear"
    if vehicle.is_set("PredictiveCruiseControl"):
        yield "predictive cruise control"
    if vehicle.part("PTO").is_set("Type"):
        yield "the power take-off"
    if job.is_set("ShiftStrategy") or job.is_set("TCU"):
        yield "VECTO's shift strategy, as gears are changed by their shift lines"
