"""Where a drive's energy went, worked out from its samples alone."""

from collections.abc import Iterable

from vehicle_models.records import Record, Rows, as_dict, as_record, new
from vehicle_models.runtime import compiled
from vehicle_models.truck.body import air_force_n, grade_force_n, rolling_force_n
from vehicle_models.truck.brakes import brake_force_n, retarder_force_n
from vehicle_models.truck.drive import TruckSample
from vehicle_models.truck.engine import auxiliary_torque_nm, drag_torque_nm
from vehicle_models.truck.gearbox import loss_factor
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM, TICK_S


class TruckEnergy(Record):
    """Combustion is the one source. The rest should add up to it."""

    combustion_j: float
    engine_drag_j: float
    auxiliaries_j: float
    clutch_j: float
    gears_j: float
    brakes_j: float
    retarder_j: float
    air_j: float
    rolling_j: float
    height_j: float
    motion_j: float


def energy_account(truck: TruckParameters, chunks: Iterable[Rows]) -> dict[str, float]:
    """The fields of `TruckEnergy`, from the first sample of a drive to its last."""
    record, energy, before = as_record(truck), new(TruckEnergy), None
    for samples in chunks:
        _add_chunk(record, samples[0] if before is None else before, samples, int(before is None), energy)
        before = samples[-1]
    return as_dict(energy)


def imbalance_pct(account: dict[str, float]) -> float:
    """What the account leaves unexplained, as a share of the combustion work."""
    used_j = sum(joules for name, joules in account.items() if name != "combustion_j")
    return 100 * (1 - used_j / account["combustion_j"])


@compiled
def _add_chunk(
    truck: TruckParameters, before: TruckSample, samples: Rows, first: int, energy: TruckEnergy
) -> None:
    for tick in range(first, len(samples)):
        _add_engine(truck, before, samples[tick], energy)
        _add_body(truck, before, samples[tick], energy)
        before = samples[tick]


@compiled
def _add_engine(truck: TruckParameters, before: TruckSample, after: TruckSample, energy: TruckEnergy) -> None:
    engine = truck.engine
    engine_rad = (before.engine_speed_rpm + after.engine_speed_rpm) / 2 * RAD_S_PER_RPM * TICK_S
    shaft_rad = (before.input_speed_rpm + after.input_speed_rpm) / 2 * RAD_S_PER_RPM * TICK_S
    combustion_nm = after.engine_torque_pct / 100 * engine.reference_torque_nm
    drag_nm = drag_torque_nm(engine, before.engine_speed_rpm)
    auxiliary_nm = auxiliary_torque_nm(engine, before.engine_speed_rpm)
    inertia_nm = (
        engine.inertia_kg_m2 * (after.engine_speed_rpm - before.engine_speed_rpm) * RAD_S_PER_RPM / TICK_S
    )
    clutch_nm = combustion_nm - drag_nm - auxiliary_nm - inertia_nm
    energy.combustion_j += combustion_nm * engine_rad
    energy.engine_drag_j += drag_nm * engine_rad
    energy.auxiliaries_j += auxiliary_nm * engine_rad
    energy.motion_j += inertia_nm * engine_rad
    energy.clutch_j += clutch_nm * (engine_rad - shaft_rad)
    energy.gears_j += clutch_nm * shaft_rad * (1 - loss_factor(truck, clutch_nm))


@compiled
def _add_body(truck: TruckParameters, before: TruckSample, after: TruckSample, energy: TruckEnergy) -> None:
    moved_m = after.distance_m - before.distance_m
    before_m_s, after_m_s = before.speed_kmh / KMH_PER_M_S, after.speed_kmh / KMH_PER_M_S
    energy.brakes_j += brake_force_n(truck, after.brake_pct) * moved_m
    energy.retarder_j += retarder_force_n(truck, after.retarder_pct, before.speed_kmh) * moved_m
    energy.air_j += air_force_n(truck, before_m_s) * moved_m
    energy.rolling_j += rolling_force_n(truck, after.grade_pct) * moved_m
    energy.height_j += grade_force_n(truck, after.grade_pct) * moved_m
    energy.motion_j += truck.inertial_mass_kg * (after_m_s**2 - before_m_s**2) / 2
