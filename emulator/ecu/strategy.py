"""The hybrid strategy: motor torque by priority, within the SOC window and the cell's limits."""

from pydantic import Field, model_validator

from emulator.bus.truck_signals import TruckSignals
from emulator.ecu.envelope import Envelope
from emulator.ecu.mgu import Mgu
from vehicle_models.compiled import law
from vehicle_models.numerics import clamp, interpolate, ramp
from vehicle_models.records import Parameters, Record
from vehicle_models.truck.motor import torque_limit_nm
from vehicle_models.units import RAD_S_PER_RPM

IDLE, PROPULSION, REGENERATION, SHIFT_ASSIST, ENGINE_CHARGING, TESTING = range(6)
PURPOSES = ("idle", "propulsion", "regeneration", "shift_assist", "engine_charging", "tests")


class StrategySettings(Parameters):
    name: str = "charge-sustaining"
    min_soc_pct: float = Field(default=40.0, ge=0, le=100)
    max_soc_pct: float = Field(default=70.0, ge=0, le=100)
    shift_reserve_pct: float = Field(default=1.0, ge=0)
    """Kept free at both ends of the window, because shift assist comes first."""
    soc_fade_pct: float = Field(default=1.5, gt=0)
    temperature_fade_c: float = Field(default=5.0, gt=0)
    voltage_margin_pct: float = Field(default=1.5, ge=0, lt=50)
    """Of the span between the cell's voltage limits."""
    limit_pulse_s: float = Field(default=10.0, gt=0, le=3600)
    min_motor_speed_rpm: float = Field(default=200.0, gt=0)

    @model_validator(mode="after")
    def _window_has_room(self) -> "StrategySettings":
        if self.max_soc_pct - self.min_soc_pct <= 2 * self.shift_reserve_pct:
            raise ValueError("max_soc_pct must be above min_soc_pct by more than twice shift_reserve_pct.")
        return self


class ChargeSustaining(Parameters):
    target_share: float = Field(default=0.25, gt=0, lt=1)
    """Where in the window assist stops. Low, so that there is room for the next braking."""
    assist_share: float = Field(default=0.5, ge=0, le=1)
    charge_torque_nm: float = Field(default=150.0, ge=0)


class Situation(Record):
    """What a strategy decides on."""

    speed_kmh: float
    motor_speed_rpm: float
    engine_torque_nm: float
    """Combustion torque, friction included: the most that the motor can replace."""
    brake_request_nm: float
    engine_brake_request_nm: float
    soc_pct: float
    min_soc_pct: float
    max_soc_pct: float
    min_torque_nm: float
    max_torque_nm: float


class Strategy(Record):
    settings: StrategySettings
    tuning: ChargeSustaining
    situation: Situation
    discharge_limit_a: float
    charge_limit_a: float
    """By temperature alone."""
    discharge_share: float
    charge_share: float
    """What the SOC window leaves of them."""
    request_nm: float
    purpose: int


@law
def update_limits(strategy: Strategy, envelope: Envelope, soc_pct: float, temperature_c: float) -> None:
    settings = strategy.settings
    coldest_c, hottest_c = envelope.min_temperature_c, envelope.max_temperature_c
    share = ramp(temperature_c, hottest_c - 1, hottest_c - 1 - settings.temperature_fade_c)
    share *= ramp(temperature_c, coldest_c, coldest_c + settings.temperature_fade_c)
    strategy.discharge_limit_a = share * interpolate(
        temperature_c, envelope.temperatures_c, envelope.discharge_a
    )
    strategy.charge_limit_a = share * interpolate(temperature_c, envelope.temperatures_c, envelope.charge_a)

    low_pct = settings.min_soc_pct + settings.shift_reserve_pct
    high_pct = settings.max_soc_pct - settings.shift_reserve_pct
    strategy.discharge_share = ramp(soc_pct, low_pct, low_pct + settings.soc_fade_pct)
    strategy.charge_share = ramp(soc_pct, high_pct, high_pct - settings.soc_fade_pct)
    strategy.situation.soc_pct = soc_pct


@law
def choose_torque_nm(
    strategy: Strategy, truck: TruckSignals, mgu: Mgu, shift_request_nm: float, cell_voltage_v: float
) -> float:
    """Shift assist first, then whatever the strategy asks for. Nothing brakes while ABS acts."""
    settings, now = strategy.settings, strategy.situation
    if truck.shifting:
        discharge_share = 1.0 if now.soc_pct > settings.min_soc_pct else 0.0
        charge_share = 1.0 if now.soc_pct < settings.max_soc_pct else 0.0
    elif truck.engaged and truck.motor_speed_rpm >= settings.min_motor_speed_rpm:
        discharge_share, charge_share = strategy.discharge_share, strategy.charge_share
    else:
        strategy.request_nm, strategy.purpose = 0.0, IDLE
        return 0.0
    if truck.abs_active:
        charge_share = 0.0

    speed_rpm = max(truck.motor_speed_rpm, settings.min_motor_speed_rpm)
    nm_per_a = mgu.pack_cells * cell_voltage_v / (speed_rpm * RAD_S_PER_RPM)
    motor_nm = torque_limit_nm(mgu.motor, speed_rpm)
    # Losses add to the current drawn and take from the current returned.
    kept = 1 - mgu.motor.proportional_loss_pct / 100 - mgu.motor.copper_loss_kw / mgu.motor.max_power_kw
    now.max_torque_nm = discharge_share * min(
        motor_nm, strategy.discharge_limit_a * nm_per_a * max(kept, 0.0)
    )
    now.min_torque_nm = -charge_share * min(motor_nm, strategy.charge_limit_a * nm_per_a)

    strategy.request_nm = shift_request_nm if truck.shifting else _charge_sustaining_nm(now, strategy.tuning)
    torque_nm = clamp(strategy.request_nm, now.min_torque_nm, now.max_torque_nm)
    if not truck.shifting:
        torque_nm = min(torque_nm, now.engine_torque_nm)
    strategy.purpose = _purpose(now, truck, torque_nm)
    return torque_nm


@law
def _purpose(now: Situation, truck: TruckSignals, torque_nm: float) -> int:
    if torque_nm == 0:
        return IDLE
    if truck.shifting:
        return SHIFT_ASSIST
    if torque_nm > 0:
        return PROPULSION
    return REGENERATION if now.brake_request_nm + now.engine_brake_request_nm > 0 else ENGINE_CHARGING


@law
def _charge_sustaining_nm(now: Situation, tuning: ChargeSustaining) -> float:
    braking_nm = now.brake_request_nm + now.engine_brake_request_nm
    if braking_nm > 0:
        return -braking_nm
    filled = (now.soc_pct - now.min_soc_pct) / (now.max_soc_pct - now.min_soc_pct)
    if filled < 0 < now.engine_torque_nm:
        return -tuning.charge_torque_nm
    return (
        now.engine_torque_nm
        * tuning.assist_share
        * ramp(filled, tuning.target_share, 2 * tuning.target_share)
    )
