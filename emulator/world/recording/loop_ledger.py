"""What a run keeps of the closed loop: its totals, and how the tick reaches the truck."""

from typing import Any

from emulator.world.recording.ledger import Ledger
from vehicle_models.records import Address, Record, as_dict
from vehicle_models.truck.p2 import Energy
from vehicle_models.units import S_PER_H


class Loop(Record):
    on_road: bool
    """Whether the truck runs inside the tick just now. Never in the open loop, which so never compiles it."""
    hear_at: Address
    move_at: Address
    vehicle_at: Address
    engine_nm: float
    motor_nm: float
    """The true torques of the last tick."""
    conventional_s: float
    engine_off_s: float
    electric_m: float
    engine_starts: int
    stalls: int
    energy: Energy


def loop_figures(loop: Loop, ledger: Ledger) -> dict[str, Any]:
    used_kwh = {name: joules / (1000 * S_PER_H) for name, joules in as_dict(loop.energy).items()}
    return {
        "driving_conventional_s": round(loop.conventional_s, 2),
        "engine_off_pct": 100 * loop.engine_off_s / ledger.driving_s if ledger.driving_s else 0.0,
        "electric_km": loop.electric_m / 1000,
        "engine_starts": loop.engine_starts,
        "stalled_laps": loop.stalls,
        "energy_balance_kwh": used_kwh,
        "energy_balance_error_pct": imbalance_pct(used_kwh),
    }


def imbalance_pct(energy: dict[str, float]) -> float:
    """What the terms leave unexplained. It is a share of the work put in, so the engine's heat hides nothing."""
    given = energy["fuel"] + energy["pack_out"]
    work = given - energy["engine_heat"] + max(-energy["height"], 0.0) + max(-energy["motion"], 0.0)
    return 100 * (2 * given - sum(energy.values())) / work if work > 0 else 0.0
