"""Looks at the road ahead to put a price in fuel on charge, and takes the cheapest torque at that price.

The best price is the same all along the road, until the pack is full or empty. So every few seconds it
drives the horizon in thought, and seeks the price at which the pack just lasts. With no preview the horizon
ends at once, and the price is the one that it would assume there: it falls as the pack fills.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from emulator import Forecast, Recorded, Situation, cell_current_a, fuel_rate_g_s, road_ahead, situation_at

Floats = NDArray[np.float64]
STEP_M, CREEP_M_S = 25.0, 1.0
# The driver whom it expects. He lifts off before he brakes, and lets the truck run over on a descent.
PULL_M_S2, LIFT_M_S2, BRAKE_M_S2, OVERSPEED_M_S = 0.8, 0.45, 0.8, 0.8
# How many torques it tries each way, in the plan and in the tick.
PLANNED, TRIED = 6, 14
# Not all of their drag: were the motor to brake a little too hard, the engine could not idle.
AUXILIARY_SHARE = 0.93
# Where the horizon ends: with the pack empty and full, and for charge that is missing at the destination.
EMPTY_PRICE, FULL_PRICE, BORROWED_PRICE = 0.98, 0.82, 1.2
HIGHEST_PRICE, HALVINGS = 2.0, 10


class Memory:
    price: Recorded = 1.0
    """As a multiple of `now.fuel_g_per_ah`."""
    start_pct: float = math.nan
    plan_due_s: float = 0.0
    reserve_pct: float = 0.0


def decide(
    now: Situation,
    memory: Memory,
    plan_every_s: Annotated[float, Field(gt=0)] = 2.0,
    margin_pct: Annotated[float, Field(ge=0)] = 1.1,
    caution: Annotated[float, Field(ge=0, le=1)] = 0.005,
    reserve_pct: Annotated[float, Field(ge=0)] = 4.0,
) -> float:
    """The plan keeps `margin_pct` from the window's ends.

    Once a closed loop's engine has stopped, it also keeps `reserve_pct` for the auxiliaries at a standstill.

    Braking may bring more than was foreseen, and a fuller cell takes less. So each % of SOC that it is to
    bring in the window's top third makes charge before it cheaper by `caution`.
    """
    if math.isnan(memory.start_pct):
        memory.start_pct = now.soc_pct
    if not now.engine_running:
        memory.reserve_pct = reserve_pct
    if now.time_s >= memory.plan_due_s:
        memory.plan_due_s = now.time_s + plan_every_s
        fuel_g, spent_pct = choices_ahead(now)
        low, high = 0.0, HIGHEST_PRICE
        for _ in range(HALVINGS):
            memory.price = (low + high) / 2
            if is_too_cheap(now, memory, fuel_g, spent_pct, margin_pct, caution):
                low = memory.price
            else:
                high = memory.price

    price_g_as, best_nm, least_g_s = memory.price * now.fuel_g_per_ah / 3600, 0.0, math.inf
    for choice in range(2 * TRIED + 4 if now.min_torque_nm < now.max_torque_nm else 0):
        torque_nm = choice_nm(now, choice, TRIED)
        cost_g_s = fuel_rate_g_s(now, torque_nm) + price_g_as * cell_current_a(now, torque_nm)
        if cost_g_s < least_g_s:
            best_nm, least_g_s = torque_nm, cost_g_s
    return best_nm


def choice_nm(at: Situation | Forecast, choice: int, each_way: int) -> float:
    """None; the free braking; that and the engine's drag; all that the driver asks of a closed loop, so that
    the engine can stop. Then torques each way, closest together near zero.
    """
    if choice < 4:
        drag_nm = at.engine_brake_request_nm + AUXILIARY_SHARE * at.auxiliary_torque_nm
        corners_nm = (0.0, -at.brake_request_nm, -at.brake_request_nm - drag_nm, at.drive_request_nm)
        return min(max(corners_nm[choice], at.min_torque_nm), at.max_torque_nm)
    share = ((choice - 2) // 2 / each_way) ** 2
    return share * (at.max_torque_nm if choice % 2 else at.min_torque_nm)


def choices_ahead(now: Situation) -> tuple[Floats, Floats]:
    """For each step of the horizon and each choice of torque: the fuel that it burns, and the SOC."""
    steps = math.ceil(round(now.horizon_m / STEP_M, 6))
    # Backwards: the squares of the speeds above which the driver lifts off, and brakes.
    lift, brake = np.full(steps + 1, math.inf), np.full(steps + 1, math.inf)
    for step in range(steps - 1, -1, -1):
        target_m_s = road_ahead(now, step * STEP_M)[1] / 3.6
        lift[step] = min(target_m_s**2, lift[step + 1] + 2 * LIFT_M_S2 * STEP_M)
        brake[step] = min((target_m_s + OVERSPEED_M_S) ** 2, brake[step + 1] + 2 * BRAKE_M_S2 * STEP_M)

    fuel_g, spent_pct = np.empty((steps, 2 * PLANNED + 4)), np.empty((steps, 2 * PLANNED + 4))
    speed_m_s = now.speed_kmh / 3.6
    for step in range(steps):
        least_m_s2 = min((lift[step] - speed_m_s**2) / (2 * STEP_M), PULL_M_S2)
        most_m_s2 = max((brake[step] - speed_m_s**2) / (2 * STEP_M), -2 * BRAKE_M_S2)
        mean_kmh = 3.6 * max((speed_m_s + one_step_on_m_s(speed_m_s, least_m_s2)) / 2, CREEP_M_S)
        at = situation_at(now, mean_kmh, road_ahead(now, step * STEP_M)[0], least_m_s2, most_m_s2)
        next_m_s = one_step_on_m_s(speed_m_s, at.acceleration_m_s2)
        duration_s, speed_m_s = STEP_M / max((speed_m_s + next_m_s) / 2, CREEP_M_S), next_m_s
        for choice in range(2 * PLANNED + 4):
            torque_nm = choice_nm(at, choice, PLANNED)
            fuel_g[step, choice] = fuel_rate_g_s(at, torque_nm) * duration_s
            spent_pct[step, choice] = cell_current_a(at, torque_nm) * duration_s / (36 * now.cell_capacity_ah)
    return fuel_g, spent_pct


def one_step_on_m_s(speed_m_s: float, acceleration_m_s2: float) -> float:
    return math.sqrt(max(speed_m_s**2 + 2 * acceleration_m_s2 * STEP_M, 0.0))


def is_too_cheap(
    now: Situation, memory: Memory, fuel_g: Floats, spent_pct: Floats, margin_pct: float, caution: float
) -> bool:
    """Whether the pack would run empty before it overflows, or else its charge be worth more at the end."""
    price, soc_pct, window_pct = memory.price, now.soc_pct, now.max_soc_pct - now.min_soc_pct
    empty_pct = min(now.min_soc_pct + margin_pct + memory.reserve_pct, soc_pct)
    full_pct = max(now.max_soc_pct - margin_pct, soc_pct)
    for step in range(len(fuel_g)):
        price_g_pct, best, least_g = price * now.fuel_g_per_ah * now.cell_capacity_ah / 100, 0, math.inf
        for choice in range(fuel_g.shape[1]):
            cost_g = fuel_g[step, choice] + price_g_pct * spent_pct[step, choice]
            if cost_g < least_g:
                best, least_g = choice, cost_g
        soc_pct -= spent_pct[step, best]
        if not empty_pct <= soc_pct <= full_pct:
            return bool(soc_pct < empty_pct)
        if soc_pct > now.max_soc_pct - window_pct / 3:
            price -= caution * min(spent_pct[step, 1], 0.0)
    if now.destination_m < math.inf:
        return price < (BORROWED_PRICE if soc_pct < memory.start_pct else 1.0)
    filled = float(soc_pct - now.min_soc_pct) / window_pct
    return price < EMPTY_PRICE + (FULL_PRICE - EMPTY_PRICE) * filled**3
