"""Rules: regenerate whenever the truck slows, and assist while there is charge to spare."""

from typing import Annotated

from pydantic import Field

from emulator import Situation


def decide(
    now: Situation,
    target_share: Annotated[float, Field(gt=0, lt=1)] = 0.25,
    assist_share: Annotated[float, Field(ge=0, le=1)] = 0.5,
    charge_torque_nm: Annotated[float, Field(ge=0)] = 150.0,
) -> float:
    """Assist stops at `target_share` of the SOC window: low, so that there is room for the next braking."""
    braking_nm = now.brake_request_nm + now.engine_brake_request_nm
    if braking_nm > 0:
        return -braking_nm
    above_pct = now.soc_pct - now.min_soc_pct
    if above_pct < 0 < now.engine_torque_nm:
        return -charge_torque_nm
    spare = above_pct / (target_share * (now.max_soc_pct - now.min_soc_pct)) - 1
    return now.engine_torque_nm * assist_share * min(max(spare, 0.0), 1.0)
