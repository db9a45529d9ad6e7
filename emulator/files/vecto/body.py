"""A job's vehicle: mass, wheels and drag."""

from collections.abc import Callable

import numpy as np

from emulator.files.maps import Keys, in_order
from emulator.files.vecto.document import Document
from emulator.files.vecto.tables import read_vecto_table
from vehicle_models.records import Floats
from vehicle_models.truck.maps import Curve
from vehicle_models.units import GRAVITY_M_S2, KMH_PER_M_S

_AIR_KG_M3 = 1.188
_LOAD_EXPONENT = -0.1
# VECTO's generic wind, and the drag area that it adds: m² by yaw angle in degrees, its square and its cube.
_WIND_M_S, _WIND_HEIGHT_M, _WIND_PROFILE, _WIND_FROM_KMH = 3.0, 4.0, 0.2, 60.0
_YAW_M2 = {
    "rigid": (0.013526, 0.017746, -0.000666),
    "trailer": (0.017125, 0.072275, -0.004148),
    "tractor": (0.034767, 0.039367, -0.001897),
    "bus": (-0.000794, 0.02109, -0.00109),
}


def body_keys(vehicle: Document) -> Keys:
    reading, axles = vehicle.reading, vehicle.part("AxleConfig").parts("Axles")
    own_kg = (
        vehicle.number("CurbWeight") + vehicle.number("CurbWeightExtra", 0) + vehicle.number("Loading", 0)
    )
    mass_kg = reading.number("truck.mass_kg", own_kg)
    if vehicle.get("CdA") is None and vehicle.get("Cd") is not None:
        own_m2 = vehicle.number("Cd") * vehicle.number("CrossSecArea")
    else:
        own_m2 = reading.number("truck.drag_area_m2", 0.0) or vehicle.number("CdA")
        vehicle.pass_over("cda")
    diameter_m = vehicle.number("WheelsDiaEff", 0)
    inertia_kg_m2 = sum(_tyres(axle) * axle.number("Inertia", 0) for axle in axles)
    return {
        "mass_kg": own_kg,
        "drag_area_m2": own_m2,
        "air_density_kg_m3": vehicle.number("AirDensity", 0) or _AIR_KG_M3,
        "wheel_radius_m": diameter_m / 2 or vehicle.number("rdyn") / 1000,
        "wheel_inertia_kg_m2": vehicle.number("WheelsInertia", 0) or inertia_kg_m2,
        "rolling_resistance": 0.0
        if reading.has("truck.rolling_resistance")
        else _rolling(vehicle, axles, mass_kg),
        "crosswind_m2": _crosswind_m2(vehicle, len(axles), reading.number("truck.drag_area_m2", own_m2)),
    }


def _tyres(axle: Document) -> int:
    return 4 if axle.flag("TwinTyres") else 2


def _rolling(vehicle: Document, axles: list[Document], mass_kg: float) -> float:
    """A tyre's coefficient falls a little with its load."""
    shares = [axle.number("AxleWeightShare", 0) for axle in axles]
    whole = 100 if sum(shares) > 50 else 1
    if abs(sum(shares) / whole - 1) > 0.02:
        raise vehicle.error(
            "AxleConfig",
            f"has shares of the weight that add up to {100 * sum(shares) / whole:.3g} %. Enter them in VECTO's "
            "engineering mode, or give truck.rolling_resistance.",
        )
    total = 0.0
    for axle, share in zip(axles, shares, strict=True):
        if share:
            load_n = share / whole * mass_kg * GRAVITY_M_S2 / _tyres(axle)
            total += share / whole * axle.number("RRCISO") * (load_n / axle.number("FzISO")) ** _LOAD_EXPONENT
    return total


def _crosswind_m2(vehicle: Document, axle_count: int, area_m2: float) -> Curve:
    mode = vehicle.text("CdCorrMode")
    vehicle.pass_over("cdcorrfile")
    if mode in ("", "off", "nocorrection"):
        return Curve()
    if mode in ("cdofvdecl", "declarationmodecorrection"):
        a1, a2, a3 = _YAW_M2[_shape(vehicle, axle_count)]
        return _in_wind(vehicle, area_m2, lambda yaw: yaw * (a1 + yaw * (a2 + yaw * a3)))
    if mode in ("cdofv", "cdofveng", "speeddependentcorrectionfactor"):
        if not (path := vehicle.file("CdCorrFile")):
            return Curve()
        table = in_order(read_vecto_table(path, ".vcdv"), "speed_kmh")
        return Curve.through(table["speed_kmh"] / KMH_PER_M_S, area_m2 * (table["factor"] - 1))
    vehicle.reading.left_out.append(
        f"the crosswind correction {vehicle.get('CdCorrMode')}, so the air is still"
    )
    return Curve()


def _shape(vehicle: Document, axle_count: int) -> str:
    category, own_wheels = vehicle.text("VehCat"), vehicle.part("AxleConfig").text("Type")[:1]
    if "bus" in category or "coach" in category:
        return "bus"
    if "tractor" in category:
        return "tractor"
    return "trailer" if own_wheels.isdecimal() and 2 * axle_count > int(own_wheels) else "rigid"


def _in_wind(vehicle: Document, area_m2: float, added_m2: Callable[[Floats], Floats]) -> Curve:
    """The mean over all directions of the wind; and, where the height is known, over its profile."""
    height_m, layers = vehicle.number("VehicleHeight", 0), np.linspace(0.05, 0.95, 10)
    wind_m_s = _WIND_M_S * ((layers * height_m / _WIND_HEIGHT_M) ** _WIND_PROFILE if height_m else np.ones(1))
    speed_m_s = np.arange(_WIND_FROM_KMH, 131, 5) / KMH_PER_M_S
    wind = wind_m_s[:, None] * np.exp(1j * np.radians(np.arange(5, 180, 10)))
    air = speed_m_s[:, None, None] + wind
    drag = (area_m2 + added_m2(np.degrees(np.angle(air)))) * abs(air) ** 2
    return Curve.through(speed_m_s, drag.mean(axis=(1, 2)) / speed_m_s**2 - area_m2)
