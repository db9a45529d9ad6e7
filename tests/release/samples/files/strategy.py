"""A hybrid strategy. A scenario names it in [strategy], as name = "this_file.py:decide"."""

from emulator import Situation


class Memory:
    """What is kept from one call to the next. Each run starts from these values."""

    mean_torque_nm: float = 0.0


def decide(now: Situation, memory: Memory, assist_share: float = 0.8, smoothing_s: float = 60.0) -> float:
    """Called every 10 ms of driving. Gives the motor's torque in Nm: positive drives, negative charges.

    Each argument with a default is a scenario key, such as strategy.parameters.assist_share.
    Shift assist, ABS, the SOC window and the limits of motor and cell hold, whatever this returns.
    """
    memory.mean_torque_nm += (now.engine_torque_nm - memory.mean_torque_nm) * now.dt_s / smoothing_s
    if now.brake_request_nm > 0:
        return -now.brake_request_nm
    # The motor takes the peaks off the engine.
    return assist_share * max(now.engine_torque_nm - memory.mean_torque_nm, 0.0)
