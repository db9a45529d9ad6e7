"""The hybrid strategy: motor torque by priority, within the SOC window and the cell's limits."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, model_validator

from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.envelope import Envelope, most_charge_a, pulse_limits_a
from emulator.ecu.situation import Situation
from emulator.files.limits import MAX_RECORDED
from emulator.user_code.function_object import FunctionName
from vehicle_models.numerics import clamp, interpolate, ramp
from vehicle_models.records import Address, Floats, Parameters, Record, Room, Shape, dtype_of
from vehicle_models.runtime import compiled, seldom
from vehicle_models.runtime.calls import call_at

IDLE, PROPULSION, REGENERATION, SHIFT_ASSIST, ENGINE_CHARGING, TESTING = range(6)
PURPOSES = ("idle", "propulsion", "regeneration", "shift_assist", "engine_charging", "tests")
_TEMPERATURES = dtype_of(Envelope)["temperatures_c"].shape


class StrategySettings(Parameters):
    name: str = "charge-sustaining"
    """A bundled name, `file.py:function` or `file.fmu`."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Values for the function's arguments, or the FMU's parameters."""
    variables: dict[str, Any] | None = None
    """What each input and output of an FMU is."""
    compiled: bool = True
    """False runs the function as Python, so that a debugger can stop in it."""
    optimum: bool = False
    """Whether to work out the least fuel that any strategy could use."""
    min_soc_pct: float = Field(default=40.0, ge=0, le=100)
    """The foot of the SOC window."""
    max_soc_pct: float = Field(default=70.0, ge=0, le=100)
    """Its top."""
    shift_reserve_pct: float = Field(default=1.0, ge=0)
    """Kept free at both ends of the window, because shift assist comes first."""
    soc_fade_pct: float = Field(default=1.5, gt=0)
    """The torque fades over this span before each end of the window."""
    temperature_fade_c: float = Field(default=5.0, gt=0)
    """The current fades over this span before each temperature limit."""
    voltage_margin_pct: float = Field(default=1.5, ge=0, lt=50)
    """The hybrid keeps this share of the span between the cell's voltage limits clear of each."""
    limit_pulse_s: float = Field(default=10.0, gt=0, le=3600)
    """The current limits are those that reach a voltage limit in a pulse this long."""
    min_motor_speed_rpm: float = Field(default=200.0, gt=0)
    """Below this the motor does not brake, nor drive in the open loop."""
    _recorded: tuple[str, ...] = PrivateAttr(default=())
    _given: FunctionName | None = PrivateAttr(default=None)

    @property
    def given(self) -> FunctionName | None:
        """The function object that `name` stands for, if the strategy is one."""
        return self._given

    def of_function(self, name: FunctionName) -> "StrategySettings":
        settings = self.model_copy(update={"name": str(name)})
        settings._given = name
        return settings

    def recorded(self) -> tuple[str, ...]:
        """The names of the values of its own that the strategy records."""
        return self._recorded

    def label(self) -> str:
        """The name without its folder."""
        return Path(self.name).name

    @model_validator(mode="after")
    def _window_has_room(self) -> "StrategySettings":
        if self.max_soc_pct - self.min_soc_pct <= 2 * self.shift_reserve_pct:
            raise ValueError("max_soc_pct must be above min_soc_pct by more than twice shift_reserve_pct.")
        return self


class Demands(Record):
    """All that follows from the truck's signals in one tick, whatever the hybrid does in the open loop."""

    engine_speed_rpm: float
    auxiliary_nm: float
    combustion_nm: float
    spare_engine_nm: float
    engine_brake_nm: float
    brake_nm: float
    conventional_g_s: float
    motor_limit_nm: float
    nm_per_w: float
    """For the power of one cell."""


class ParameterRoom(Record):
    room: Annotated[Room, Shape(512)]


class MemoryRoom(Record):
    room: Annotated[Room, Shape(8192)]


class Call(Record):
    """One call of the strategy's function: all that goes in, and what comes out."""

    answer_nm: float
    """NaN if the function raised."""
    python_at: Address
    """The callback, when the function runs as Python."""
    recorded: Annotated[Floats, Shape(MAX_RECORDED)]
    situation: Situation


class Strategy(Call):
    """It begins as a `Call`, so the function can be compiled for that alone."""

    settings: StrategySettings
    temperature_share: float
    """What the fade before a temperature limit leaves of the current."""
    most_charge_a: float
    """The cell's own charge limit at this temperature."""
    discharge_limit_a: float
    charge_limit_a: float
    """At the present SOC and temperature."""
    discharge_share: float
    charge_share: float
    """What the SOC window leaves of them."""
    spare_engine_nm: float
    """From the engine's present torque up to its full-load curve."""
    driving_efficiency: float
    """The motor's, at its worst."""
    resistances_ohm: Annotated[Floats, Shape(*_TEMPERATURES)]
    request_nm: float
    purpose: int
    runner_at: Address
    decide_at: Address
    parameters: ParameterRoom
    memory: MemoryRoom


@compiled
def update_limits(strategy: Strategy, envelope: Envelope, soc_pct: float, temperature_c: float) -> None:
    settings, now = strategy.settings, strategy.situation
    if temperature_c != now.cell_temperature_c:
        _follow_temperature(strategy, envelope, temperature_c)
    discharge_a, charge_a = pulse_limits_a(envelope, soc_pct, temperature_c)
    strategy.discharge_limit_a = strategy.temperature_share * discharge_a
    strategy.charge_limit_a = min(strategy.temperature_share * charge_a, strategy.most_charge_a)
    now.powertrain[0].discharge_a = strategy.discharge_limit_a * strategy.driving_efficiency
    now.powertrain[0].charge_a = strategy.charge_limit_a
    low_pct = settings.min_soc_pct + settings.shift_reserve_pct
    high_pct = settings.max_soc_pct - settings.shift_reserve_pct
    strategy.discharge_share = ramp(soc_pct, low_pct, low_pct + settings.soc_fade_pct)
    strategy.charge_share = ramp(soc_pct, high_pct, high_pct - settings.soc_fade_pct)
    now.soc_pct = soc_pct


@seldom
def _follow_temperature(strategy: Strategy, envelope: Envelope, temperature_c: float) -> None:
    now, fade_c = strategy.situation, strategy.settings.temperature_fade_c
    coldest_c, hottest_c, axis_c = (
        envelope.min_temperature_c,
        envelope.max_temperature_c,
        envelope.temperatures_c,
    )
    share = ramp(temperature_c, hottest_c - 1, hottest_c - 1 - fade_c)
    strategy.temperature_share = share * ramp(temperature_c, coldest_c, coldest_c + fade_c)
    strategy.most_charge_a = most_charge_a(envelope, temperature_c)
    now.powertrain[0].resistance_ohm = interpolate(temperature_c, axis_c, strategy.resistances_ohm)
    now.cell_temperature_c = temperature_c


@compiled
def torque_range_nm(strategy: Strategy, truck: TruckSignals, demands: Demands) -> tuple[float, float]:
    """What the motor, the engine, the cell and the SOC window allow. Nothing brakes while ABS acts."""
    settings, now = strategy.settings, strategy.situation
    if truck.shifting:
        discharge_share = 1.0 if now.soc_pct > settings.min_soc_pct else 0.0
        charge_share = 1.0 if now.soc_pct < settings.max_soc_pct else 0.0
    elif truck.engaged and truck.motor_speed_rpm >= settings.min_motor_speed_rpm:
        discharge_share, charge_share = strategy.discharge_share, strategy.charge_share
    else:
        return 0.0, 0.0
    motor_nm, nm_per_a = demands.motor_limit_nm, demands.nm_per_w * now.cell_voltage_v
    # Losses add to the current drawn and take from the current returned.
    most_nm = discharge_share * min(
        motor_nm, strategy.discharge_limit_a * strategy.driving_efficiency * nm_per_a
    )
    # At a crawl the losses exceed the shaft's power, so braking would drain the cell.
    brakes = not truck.abs_active and truck.motor_speed_rpm >= settings.min_motor_speed_rpm
    least_nm = -charge_share * min(motor_nm, strategy.charge_limit_a * nm_per_a) if brakes else 0.0
    if truck.shifting:
        return least_nm, most_nm
    return max(least_nm, -now.brake_request_nm - strategy.spare_engine_nm), min(most_nm, now.engine_torque_nm)


@compiled
def choose_torque_nm(
    strategy: Strategy, truck: TruckSignals, demands: Demands, shift_request_nm: float
) -> float:
    """Shift assist first, then whatever the strategy asks for. It is asked in every tick, so that it can learn."""
    now = strategy.situation
    least_nm, most_nm = torque_range_nm(strategy, truck, demands)
    now.min_torque_nm, now.max_torque_nm = (0.0, 0.0) if truck.shifting else (least_nm, most_nm)
    call_at(strategy.decide_at, (strategy, strategy.parameters, strategy.memory))
    if not math.isfinite(strategy.answer_nm):
        strategy.request_nm, strategy.purpose = strategy.answer_nm, IDLE
        return 0.0
    strategy.request_nm = shift_request_nm if truck.shifting else strategy.answer_nm
    torque_nm = clamp(strategy.request_nm, least_nm, most_nm)
    strategy.purpose = _purpose(now, torque_nm)
    return torque_nm


@compiled
def _purpose(now: Situation, torque_nm: float) -> int:
    if torque_nm == 0:
        return IDLE
    if now.shifting:
        return SHIFT_ASSIST
    if torque_nm > 0:
        return PROPULSION
    return REGENERATION if now.brake_request_nm + now.engine_brake_request_nm > 0 else ENGINE_CHARGING
