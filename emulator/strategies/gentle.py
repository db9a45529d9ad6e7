"""Trades fuel for cell life: takes only free braking, at a low current, and gives it back slowly."""

from typing import Annotated

from pydantic import Field

from emulator import Situation, cell_current_a


class Memory:
    stored_a: float = 0.0
    """The mean current that braking has lately brought."""


def decide(
    now: Situation,
    memory: Memory,
    max_c_rate: Annotated[float, Field(gt=0)] = 10.0,
    warm_c: float = 35.0,
    fade_c: Annotated[float, Field(gt=0)] = 15.0,
    spread_s: Annotated[float, Field(ge=1)] = 120.0,
    target_share: Annotated[float, Field(gt=0, lt=1)] = 0.3,
) -> float:
    """A cell wears most by fast charging, so `max_c_rate` decides. From `warm_c` it fades out over `fade_c`."""
    coolness = min(max(1 - (now.cell_temperature_c - warm_c) / fade_c, 0.0), 1.0)
    most_a = coolness * max_c_rate * now.cell_capacity_ah
    memory.stored_a -= memory.stored_a * now.dt_s / spread_s
    if now.brake_request_nm > 0:
        torque_nm = within_nm(now, max(-now.brake_request_nm, now.min_torque_nm), most_a)
        memory.stored_a -= cell_current_a(now, torque_nm) * now.dt_s / spread_s
        return torque_nm
    # At the target it spends what braking brings, and what lies above the target besides.
    target_pct = target_share * (now.max_soc_pct - now.min_soc_pct)
    above_pct = max(now.soc_pct - now.min_soc_pct, 0.0)
    surplus_as = max(above_pct - target_pct, 0.0) / 100 * now.cell_capacity_ah * 3600
    spending_a = max(memory.stored_a, 0.0) * above_pct / target_pct + surplus_as / spread_s
    return within_nm(now, now.max_torque_nm, min(most_a, spending_a))


def within_nm(now: Situation, torque_nm: float, most_a: float) -> float:
    """The torque, cut back in proportion if it takes more than `most_a`."""
    current_a = abs(cell_current_a(now, torque_nm))
    return torque_nm if current_a <= most_a else torque_nm * most_a / current_a
