"""Totals over a run: distance, fuel with and without the hybrid, energy by purpose, extremes."""

import math
from typing import Annotated, Any

from emulator.bus.bmu_messages import STATE_CONSTANT_CURRENT, STATE_CONSTANT_VOLTAGE, BmuStatus
from emulator.bus.j1939.signals import TruckSignals
from emulator.ecu.hybrid import Hybrid
from emulator.ecu.strategy import PURPOSES, SHIFT_ASSIST, TESTING
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled
from vehicle_models.truck.engine import DIESEL_G_PER_L
from vehicle_models.truck.hybrid_fuel import hybrid_fuel_rate_g_s, idle_fuel_g_s, marginal_fuel_g_j
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM, S_PER_H

_FUEL_KEYS = ("fuel_l", "fuel_uncorrected_l", "fuel_conventional_l", "fuel_correction_pct", "fuel_saving_pct")
# Beyond these, a saving would tell of the price put on charge, or be a share of nothing.
_MOST_CORRECTION_PCT, _LEAST_FUEL_L, _LEAST_IDLING_SHARE = 50.0, 0.01, 0.5


class Extremes(Record):
    lowest: float
    highest: float


class Ledger(Record):
    driving_s: float
    distance_m: float
    shifts: int
    assisted_shifts: int
    was_shifting: bool
    shift_assisted: bool

    conventional_fuel_g: float
    hybrid_fuel_g: float
    shift_work_j: float
    """What the motor put into the input shaft in shifts. What it took out, the engine had put in."""
    owed_j: float
    """What a closed loop's engine has yet to put back into the 24 V battery."""
    spent_ah: float
    """The net charge that the hybrid took from one cell's store."""
    deficit_g_ah: float
    """The fuel that was saved by each Ah that the store now lacks."""
    priced_ah: float
    unpriced_saving_g: float
    """`spent_ah` before the last tick, and what that tick saved."""
    drive_throughput_ah: float

    in_drive: bool
    allowed_soc_pct: Extremes
    """The strategy's window, widened to where this drive began."""
    window_excess_pct: float

    purpose_j: Annotated[Floats, Shape(len(PURPOSES))]
    heater_j: float
    bmu_loss_j: float
    true_passed_ah: float
    current_a: Extremes
    voltage_v: Extremes
    temperature_c: Extremes
    max_soc_error_pct: float


def start_ledger(ledger: Ledger) -> None:
    for extremes in (ledger.current_a, ledger.voltage_v, ledger.temperature_c):
        extremes.lowest, extremes.highest = math.inf, -math.inf


@compiled
def widen(extremes: Extremes, value: float) -> None:
    if value < extremes.lowest:
        extremes.lowest = value
    if value > extremes.highest:
        extremes.highest = value


@compiled
def book_cell(ledger: Ledger, status: BmuStatus, purpose: int, dt_s: float) -> None:
    widen(ledger.current_a, status.current_a)
    widen(ledger.voltage_v, status.voltage_v)
    if status.state == STATE_CONSTANT_CURRENT or status.state == STATE_CONSTANT_VOLTAGE:
        ledger.purpose_j[purpose] += abs(status.current_a) * status.voltage_v * dt_s
        if purpose != TESTING:
            ledger.drive_throughput_ah += abs(status.current_a) * dt_s * (1 / S_PER_H)


@compiled
def book_window(ledger: Ledger, hybrid: Hybrid, soc_pct: float, in_drive: bool) -> None:
    """Note how far the hybrid has taken the cell out of the strategy's window."""
    allowed, settings = ledger.allowed_soc_pct, hybrid.strategy.settings
    if in_drive and not ledger.in_drive:
        allowed.lowest, allowed.highest = settings.min_soc_pct, settings.max_soc_pct
        widen(allowed, soc_pct)
    if in_drive:
        excess_pct = max(allowed.lowest - soc_pct, soc_pct - allowed.highest)
        ledger.window_excess_pct = max(ledger.window_excess_pct, excess_pct)
    ledger.in_drive = in_drive


@compiled
def book_driving(
    ledger: Ledger, truck: TruckSignals, hybrid: Hybrid, cell_power_w: float, dt_s: float
) -> None:
    """The motor is credited with the power that the cell really gave, not with what was asked of it."""
    mgu, now, engine = hybrid.mgu, hybrid.strategy.situation, hybrid.vehicle.engine
    ledger.driving_s += dt_s
    if truck.speed_kmh > 0:
        ledger.distance_m += truck.speed_kmh * dt_s * (1 / KMH_PER_M_S)
    count_shifts(ledger, truck.shifting, hybrid.strategy.purpose == SHIFT_ASSIST)
    price_deficit(ledger)
    if not truck.usable:
        return
    speed_rpm, combustion_nm = hybrid.demands.engine_speed_rpm, hybrid.demands.combustion_nm
    conventional_g_s = hybrid_g_s = hybrid.demands.conventional_g_s
    # The current may outlast the torque, and is then no gift.
    if mgu.torque_nm != 0 or (mgu.active and cell_power_w != 0):
        shaft_w = cell_power_w * mgu.pack_cells - mgu.loss_w
        crawling = truck.motor_speed_rpm < hybrid.strategy.settings.min_motor_speed_rpm
        if truck.shifting or crawling or not truck.engaged:
            ledger.shift_work_j += shaft_w * dt_s
            ledger.unpriced_saving_g = shaft_w * dt_s * marginal_fuel_g_j(engine)
        else:
            motor_nm = shaft_w / (truck.motor_speed_rpm * RAD_S_PER_RPM)
            coasting = now.engine_brake_request_nm > 0
            hybrid_g_s = hybrid_fuel_rate_g_s(
                engine, speed_rpm, combustion_nm, motor_nm, now.brake_request_nm, coasting
            )
            ledger.unpriced_saving_g = (conventional_g_s - hybrid_g_s) * dt_s
    ledger.conventional_fuel_g += conventional_g_s * dt_s
    ledger.hybrid_fuel_g += hybrid_g_s * dt_s


@compiled
def price_deficit(ledger: Ledger) -> None:
    """Keep the mean price of the missing charge, as of a stock: what is put back leaves it as it is."""
    drawn_ah = ledger.spent_ah - ledger.priced_ah
    if drawn_ah > 0 and ledger.spent_ah > 0:
        surplus_g = ledger.unpriced_saving_g - drawn_ah * ledger.deficit_g_ah
        ledger.deficit_g_ah += surplus_g / max(ledger.spent_ah, drawn_ah)
    ledger.priced_ah, ledger.unpriced_saving_g = ledger.spent_ah, 0.0


@compiled
def count_shifts(ledger: Ledger, shifting: bool, assisting: bool) -> None:
    if shifting and not ledger.was_shifting:
        ledger.shifts += 1
        ledger.shift_assisted = False
    if assisting and not ledger.shift_assisted:
        ledger.assisted_shifts += 1
        ledger.shift_assisted = True
    ledger.was_shifting = shifting


def fuel_figures(ledger: Ledger, hybrid: Hybrid) -> dict[str, Any]:
    """Give the fuel with and without the hybrid, and the saving where it means something.

    Charge that the pack has lost or gained is priced at the fuel that the motor's work from it would save.
    Lost charge costs at least what it did save, so emptying the pack gains nothing.
    """
    conventional_g, engine = ledger.conventional_fuel_g, hybrid.vehicle.engine
    if conventional_g == 0:
        return dict.fromkeys(_FUEL_KEYS)
    burnt_g = ledger.hybrid_fuel_g - ledger.shift_work_j * marginal_fuel_g_j(engine)
    usual_g_ah = hybrid.strategy.situation.fuel_g_per_ah
    price_g_ah = max(usual_g_ah, ledger.deficit_g_ah) if ledger.spent_ah > 0 else usual_g_ah
    correction_g = ledger.spent_ah * price_g_ah + ledger.owed_j * marginal_fuel_g_j(engine)
    correction_pct = 100 * correction_g / conventional_g
    idling_g = idle_fuel_g_s(engine) * ledger.driving_s
    enough_fuel = conventional_g >= max(_LEAST_FUEL_L * DIESEL_G_PER_L, _LEAST_IDLING_SHARE * idling_g)
    meaningful = enough_fuel and abs(correction_pct) <= _MOST_CORRECTION_PCT
    return {
        "fuel_l": (burnt_g + correction_g) / DIESEL_G_PER_L,
        "fuel_uncorrected_l": burnt_g / DIESEL_G_PER_L,
        "fuel_conventional_l": conventional_g / DIESEL_G_PER_L,
        "fuel_correction_pct": correction_pct,
        "fuel_saving_pct": 100 * (1 - (burnt_g + correction_g) / conventional_g) if meaningful else None,
    }
