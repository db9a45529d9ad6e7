"""The emulated hybrid: EMS, GMS and BMS ask, the strategy decides, the MGU turns torque into current."""

import math

from pydantic import Field

from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.bms import BmsParameters, brake_request_nm
from emulator.ecu.ems import EmsParameters, engine_brake_request_nm
from emulator.ecu.gms import GmsParameters, GmsState, shift_request_nm
from emulator.ecu.mgu import Mgu, convert_torque, idle_mgu
from emulator.ecu.situation import follow_road
from emulator.ecu.strategy import IDLE, Strategy, choose_torque_nm
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import auxiliary_torque_nm, most_combustion_nm
from vehicle_models.truck.motor import MotorParameters
from vehicle_models.truck.parameters import TruckParameters


class HybridSettings(Parameters):
    """The pack is sized from the cell to this voltage and energy, unless the counts are given."""

    pack_voltage_v: float = Field(default=634.0, gt=0, le=10_000)
    pack_energy_kwh: float = Field(default=4.5, gt=0, le=10_000)
    series: int | None = Field(default=None, ge=1, le=10_000)
    parallel: int | None = Field(default=None, ge=1, le=1_000_000)
    motor: MotorParameters = MotorParameters()
    ems: EmsParameters = EmsParameters()
    gms: GmsParameters = GmsParameters()
    bms: BmsParameters = BmsParameters()

    def pack_cells(self, cell: CellParameters) -> int:
        series = self.series or max(1, round(self.pack_voltage_v / cell.nominal_voltage_v))
        string_kwh = series * cell.nominal_voltage_v * cell.capacity_ah / 1000
        return series * (self.parallel or max(1, round(self.pack_energy_kwh / string_kwh)))


class Hybrid(Record):
    vehicle: TruckParameters
    ems: EmsParameters
    gms: GmsParameters
    bms: BmsParameters
    shift: GmsState
    mgu: Mgu
    strategy: Strategy


@compiled
def step_hybrid(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    describe_situation(hybrid, truck, cell_voltage_v, dt_s)
    shift_nm = shift_request_nm(truck, hybrid.gms, hybrid.shift, dt_s)
    torque_nm = choose_torque_nm(hybrid.strategy, truck, hybrid.mgu, shift_nm)
    convert_torque(hybrid.mgu, torque_nm, truck.motor_speed_rpm, cell_voltage_v, dt_s)


@compiled
def describe_situation(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    now = hybrid.strategy.situation
    now.time_s += now.dt_s
    now.dt_s, now.cell_voltage_v = dt_s, cell_voltage_v
    now.speed_kmh, now.gear, now.shifting = truck.speed_kmh, truck.gear, truck.shifting
    now.accelerator_pct, now.brake_pct = truck.accelerator_pct, truck.brake_pct
    now.motor_speed_rpm = truck.motor_speed_rpm
    now.engine_speed_rpm = truck.engine_speed_rpm if truck.engine_speed_rpm >= 0 else truck.motor_speed_rpm
    now.engine_torque_nm = combustion_torque_nm(hybrid.vehicle, truck)
    full_nm = most_combustion_nm(hybrid.vehicle.engine, now.engine_speed_rpm)
    hybrid.strategy.spare_engine_nm = max(full_nm - now.engine_torque_nm, 0.0)
    now.engine_brake_request_nm = engine_brake_request_nm(truck, hybrid.ems, hybrid.vehicle.engine)
    now.brake_request_nm = brake_request_nm(truck, hybrid.bms, hybrid.vehicle)
    now.auxiliary_torque_nm = auxiliary_torque_nm(hybrid.vehicle.engine, now.engine_speed_rpm)
    follow_road(now, truck)


@compiled
def idle_hybrid(hybrid: Hybrid) -> None:
    hybrid.strategy.request_nm, hybrid.strategy.purpose = 0.0, IDLE
    idle_mgu(hybrid.mgu)


@compiled
def combustion_torque_nm(vehicle: TruckParameters, truck: TruckSignals) -> float:
    """As the engine reports it, or else as the accelerator asks of the preset's engine."""
    engine = vehicle.engine
    if not math.isnan(truck.engine_torque_pct):
        return max(truck.engine_torque_pct, 0.0) * 0.01 * engine.reference_torque_nm
    if not truck.usable:
        return 0.0
    speed_rpm = max(truck.motor_speed_rpm, engine.idle_speed_rpm)
    return truck.accelerator_pct / 100 * most_combustion_nm(engine, speed_rpm)
