"""The emulated hybrid: EMS, GMS and BMS ask, the strategy decides, the MGU turns torque into current."""

import math
from typing import Literal

from pydantic import Field

from emulator.bus.hybrid_messages import HybridCommand, HybridStatus
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.bms import BmsParameters, brake_request_nm
from emulator.ecu.ems import EmsParameters, engine_brake_request_nm
from emulator.ecu.gms import GmsParameters, GmsState, shift_request_nm
from emulator.ecu.mgu import Mgu, convert_torque, idle_mgu
from emulator.ecu.situation import follow_road
from emulator.ecu.strategy import IDLE, Demands, Strategy, choose_torque_nm
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Address, Parameters, Record
from vehicle_models.runtime import compiled, seldom
from vehicle_models.truck.engine import (
    EngineParameters,
    auxiliary_torque_nm,
    fuel_rate_g_s,
    most_combustion_nm,
)
from vehicle_models.truck.motor import MotorParameters, torque_limit_nm
from vehicle_models.truck.p2 import EngineOffParameters
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import RAD_S_PER_RPM

# An electric drive for pumps and fan has losses of its own.
_ELECTRIC_AUXILIARIES = 1.1


class HybridMass(Parameters):
    """What the hybrid adds to the truck in the closed loop. All assumed."""

    pack_kg_per_kwh: float = Field(default=20.0, ge=0, le=1000)
    """Power cells, with housing and cooling. Set it for other cells."""
    motor_kg_per_kw: float = Field(default=1.2, ge=0, le=100)
    """The motor with its inverter."""
    other_kg: float = Field(default=100.0, ge=0, le=50_000)
    """Clutch, cables and converters."""
    total_kg: float | None = Field(default=None, ge=0, le=100_000)
    """In place of the three above."""


class HybridSettings(Parameters):
    """The pack is sized from the cell to this voltage and energy, unless the counts are given."""

    pack_voltage_v: float = Field(default=634.0, gt=0, le=10_000)
    """The pack is sized from the cell to this nominal voltage."""
    pack_energy_kwh: float = Field(default=4.5, gt=0, le=10_000)
    """And to this energy, in whole strings."""
    series: int | None = Field(default=None, ge=1, le=10_000)
    """Cells in series, in place of the voltage."""
    parallel: int | None = Field(default=None, ge=1, le=1_000_000)
    """Strings in parallel, in place of the energy."""
    motor: MotorParameters = MotorParameters()
    """The motor with its inverter."""
    ems: EmsParameters = EmsParameters()
    """When the engine's drag is offered to the motor."""
    gms: GmsParameters = GmsParameters()
    """The motor's pulse in a gear shift."""
    bms: BmsParameters = BmsParameters()
    """How braking is offered to the motor."""
    loop: Literal["open", "closed"] = "open"
    """In the closed loop the motor moves the truck. The four keys below act only there."""
    stop_start: bool = True
    """The engine may stop at a standstill."""
    electric_driving: bool = True
    """The engine may declutch and stop on the move, in coasting too."""
    regeneration: bool = True
    """The motor may brake."""
    boost: bool = True
    """With the accelerator right down, the motor adds to the engine's full load."""
    mass: HybridMass = HybridMass()
    """What the hybrid adds to the truck in the closed loop. The defaults are assumed."""
    engine_off: EngineOffParameters = EngineOffParameters()
    """Stopping and starting the engine in the closed loop. The defaults are assumed."""

    def pack_cells(self, cell: CellParameters) -> int:
        series = self.series or max(1, round(self.pack_voltage_v / cell.nominal_voltage_v))
        string_kwh = series * cell.nominal_voltage_v * cell.capacity_ah / 1000
        return series * (self.parallel or max(1, round(self.pack_energy_kwh / string_kwh)))

    def built_energy_kwh(self, cell: CellParameters) -> float:
        return self.pack_cells(cell) * cell.nominal_voltage_v * cell.capacity_ah / 1000

    def added_mass_kg(self, cell: CellParameters) -> float:
        if self.loop == "open":
            return 0.0
        if (mass := self.mass).total_kg is not None:
            return mass.total_kg
        pack_kg = mass.pack_kg_per_kwh * self.built_energy_kwh(cell)
        return pack_kg + mass.motor_kg_per_kw * self.motor.max_power_kw + mass.other_kg

    def auxiliary_power_w(self, truck: TruckParameters) -> float:
        """Give what the auxiliaries take from the pack while the engine stands."""
        given_kw = self.engine_off.auxiliary_power_kw
        return 1000 * (
            _ELECTRIC_AUXILIARIES * truck.engine.auxiliary_power_kw if given_kw is None else given_kw
        )


class LoopControl(Record):
    step_at: Address
    """Of `step_closed_loop`; 0 in the open loop, which so never compiles it."""
    stop_start: bool
    electric_driving: bool
    regeneration: bool
    auxiliary_w: float
    stop_after_s: float
    min_run_s: float
    decision_place: int
    """Of the strategy's decision on the engine among its recorded values; -1 if it makes none."""
    status: HybridStatus
    status_age_ticks: int
    command: HybridCommand
    run_s: float
    suited_s: float
    """For how long the engine could have been off."""
    lacking_s: float


class Hybrid(Record):
    vehicle: TruckParameters
    ems: EmsParameters
    gms: GmsParameters
    bms: BmsParameters
    shift: GmsState
    demands: Demands
    mgu: Mgu
    control: LoopControl
    strategy: Strategy


@compiled
def work_out_demands(hybrid: Hybrid, truck: TruckSignals, demands: Demands) -> None:
    engine, speed_rpm = hybrid.vehicle.engine, engine_speed_rpm(truck)
    demands.engine_speed_rpm, demands.auxiliary_nm = speed_rpm, auxiliary_torque_nm(engine, speed_rpm)
    demands.combustion_nm = combustion_nm = combustion_torque_nm(hybrid.vehicle, truck)
    demands.spare_engine_nm = max(most_combustion_nm(engine, speed_rpm) - combustion_nm, 0.0)
    demands.conventional_g_s = fuel_rate_g_s(engine, speed_rpm, combustion_nm)
    demands.engine_brake_nm = engine_brake_request_nm(truck, hybrid.ems, engine)
    demands.brake_nm = brake_request_nm(truck, hybrid.bms, hybrid.vehicle)
    motor_rpm = max(truck.motor_speed_rpm, hybrid.strategy.settings.min_motor_speed_rpm)
    demands.motor_limit_nm = torque_limit_nm(hybrid.mgu.motor, motor_rpm)
    demands.nm_per_w = hybrid.mgu.pack_cells / (motor_rpm * RAD_S_PER_RPM)


@compiled
def step_hybrid(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    """`hybrid.demands` must be those of this tick."""
    describe_situation(hybrid, truck, cell_voltage_v, dt_s)
    shift_nm = shift_request_nm(truck, hybrid.gms, hybrid.shift, dt_s)
    torque_nm = choose_torque_nm(hybrid.strategy, truck, hybrid.demands, shift_nm)
    convert_torque(hybrid.mgu, torque_nm, truck.motor_speed_rpm, cell_voltage_v, dt_s)


@compiled
def describe_truck(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    """Tell the strategy what the bus has told."""
    now = hybrid.strategy.situation
    now.time_s += now.dt_s
    now.dt_s, now.cell_voltage_v = dt_s, cell_voltage_v
    now.speed_kmh, now.gear, now.shifting = truck.speed_kmh, truck.gear, truck.shifting
    now.accelerator_pct, now.brake_pct = truck.accelerator_pct, truck.brake_pct
    now.motor_speed_rpm = truck.motor_speed_rpm
    follow_road(now, truck)


@compiled
def engine_speed_rpm(truck: TruckSignals) -> float:
    return truck.engine_speed_rpm if truck.engine_speed_rpm >= 0 else truck.motor_speed_rpm


@compiled
def describe_situation(hybrid: Hybrid, truck: TruckSignals, cell_voltage_v: float, dt_s: float) -> None:
    """Tell it that, and the torques that follow from it."""
    describe_truck(hybrid, truck, cell_voltage_v, dt_s)
    now, demands = hybrid.strategy.situation, hybrid.demands
    now.engine_speed_rpm, now.engine_torque_nm = demands.engine_speed_rpm, demands.combustion_nm
    now.auxiliary_torque_nm, hybrid.strategy.spare_engine_nm = demands.auxiliary_nm, demands.spare_engine_nm
    now.engine_brake_request_nm, now.brake_request_nm = demands.engine_brake_nm, demands.brake_nm


@compiled
def idle_hybrid(hybrid: Hybrid) -> None:
    hybrid.strategy.request_nm, hybrid.strategy.purpose = 0.0, IDLE
    hybrid.control.command.motor_nm, hybrid.control.command.engine_stop = 0.0, False
    idle_mgu(hybrid.mgu)


@compiled
def combustion_torque_nm(vehicle: TruckParameters, truck: TruckSignals) -> float:
    """As the engine reports it, or else as the accelerator asks of the preset's engine."""
    engine = vehicle.engine
    if not math.isnan(truck.engine_torque_pct):
        return max(truck.engine_torque_pct, 0.0) * 0.01 * engine.reference_torque_nm
    if not truck.usable:
        return 0.0
    return _pedal_torque_nm(engine, truck)


@seldom
def _pedal_torque_nm(engine: EngineParameters, truck: TruckSignals) -> float:
    speed_rpm = max(truck.motor_speed_rpm, engine.idle_speed_rpm)
    return truck.accelerator_pct / 100 * most_combustion_nm(engine, speed_rpm)
