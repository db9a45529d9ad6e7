"""Equivalent consumption minimisation: put a price in fuel on charge, and take the cheapest torque."""

from typing import Annotated

from pydantic import Field

from emulator import Situation, cell_current_a, fuel_rate_g_s

GOLDEN = 0.6180339887
NARROWINGS = 8
PROBE_NM = 50.0


def decide(
    now: Situation,
    empty_price: Annotated[float, Field(ge=0)] = 0.98,
    full_price: Annotated[float, Field(ge=0)] = 0.82,
    follow_share: Annotated[float, Field(ge=0, le=1)] = 0.75,
    follow_from_kmh: Annotated[float, Field(gt=0)] = 85.0,
) -> float:
    """The prices hold at the ends of the SOC window, as multiples of `now.fuel_g_per_ah`.

    The price falls mostly near the top, to keep room for braking.
    """
    if now.min_torque_nm == now.max_torque_nm:
        return 0.0
    filled = (now.soc_pct - now.min_soc_pct) / (now.max_soc_pct - now.min_soc_pct)
    price_g_as = (empty_price + (full_price - empty_price) * filled**3) * now.fuel_g_per_ah / 3600
    # At speed a load outlasts the pack, so the price follows the engine's own, and the charge is spread thinly.
    if now.brake_request_nm + now.engine_brake_request_nm == 0:
        share = follow_share * min(now.speed_kmh / follow_from_kmh, 1.0) ** 2
        price_g_as += share * (engine_price_g_as(now) - now.fuel_g_per_ah / 3600)

    # The cost has corners where free braking ends and where the engine's drag does; between them it is smooth.
    free_nm = max(-now.brake_request_nm, now.min_torque_nm)
    with_drag_nm = max(free_nm - now.engine_brake_request_nm, now.min_torque_nm)
    best_nm, least_g_s = 0.0, cost_g_s(now, 0.0, price_g_as)
    for torque_nm in (free_nm, with_drag_nm, now.max_torque_nm, cheapest_nm(now, price_g_as)):
        found_g_s = cost_g_s(now, torque_nm, price_g_as)
        if found_g_s < least_g_s:
            best_nm, least_g_s = torque_nm, found_g_s
    return best_nm


def cost_g_s(now: Situation, torque_nm: float, price_g_as: float) -> float:
    return fuel_rate_g_s(now, torque_nm) + price_g_as * cell_current_a(now, torque_nm)


def cheapest_nm(now: Situation, price_g_as: float) -> float:
    """A golden-section search."""
    low_nm, high_nm = now.min_torque_nm, now.max_torque_nm
    inner_nm = low_nm + GOLDEN * (high_nm - low_nm)
    inner_g_s = cost_g_s(now, inner_nm, price_g_as)
    for _ in range(NARROWINGS):
        mirrored_nm = low_nm + high_nm - inner_nm
        mirrored_g_s = cost_g_s(now, mirrored_nm, price_g_as)
        if mirrored_g_s < inner_g_s:
            inner_nm, inner_g_s, mirrored_nm = mirrored_nm, mirrored_g_s, inner_nm
        if mirrored_nm < inner_nm:
            low_nm = mirrored_nm
        else:
            high_nm = mirrored_nm
    return inner_nm


def engine_price_g_as(now: Situation) -> float:
    """The fuel that the engine now needs for a little more work, by the charge that this work stands for."""
    more_g_s = fuel_rate_g_s(now, -PROBE_NM) - fuel_rate_g_s(now, 0.0)
    return more_g_s / cell_current_a(now, PROBE_NM)
