"""Counts charge, and keeps what it has counted in its memory."""


class Memory:
    drawn_ah: float = 0.0
    calls: int = 0


def estimate(now, memory: Memory, efficiency=0.99):
    share = efficiency if now.current_a < 0 else 1.0
    memory.drawn_ah += share * now.current_a * now.dt_s / 3600
    memory.calls += 1
    return now.start_soc_pct - 100 * memory.drawn_ah / now.capacity_ah
