"""What holds a truck back: air, tyres and gravity."""

from vehicle_models.runtime import compiled
from vehicle_models.truck.maps import read_curve
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import GRAVITY_M_S2


@compiled
def air_force_n(truck: TruckParameters, speed_m_s: float) -> float:
    area_m2 = truck.drag_area_m2 + read_curve(truck.crosswind_m2, speed_m_s)
    return 0.5 * truck.air_density_kg_m3 * area_m2 * speed_m_s * speed_m_s


@compiled
def rolling_force_n(truck: TruckParameters, grade_pct: float) -> float:
    return truck.mass_kg * GRAVITY_M_S2 * truck.rolling_resistance * _cosine(grade_pct)


@compiled
def grade_force_n(truck: TruckParameters, grade_pct: float) -> float:
    return truck.mass_kg * GRAVITY_M_S2 * grade_pct * 0.01 * _cosine(grade_pct)


@compiled
def road_force_n(truck: TruckParameters, grade_pct: float) -> float:
    return rolling_force_n(truck, grade_pct) + grade_force_n(truck, grade_pct)


@compiled
def _cosine(grade_pct: float) -> float:
    return float(100 / (100 * 100 + grade_pct * grade_pct) ** 0.5)
