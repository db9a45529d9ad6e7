"""What a step or a test asks of the ECU, and when that is done."""

from vehicle_models.records import Record
from vehicle_models.runtime import compiled

OFF, HYBRID, SET_CURRENT, HOLD_VOLTAGE = range(4)
NO_GOAL, VOLTAGE_LIMIT, CURRENT_BELOW, SOC_REACHED, CHARGE_PASSED, TEMPERATURE_NEAR, CALIBRATED = range(7)

# The first means after a change still hold the current's slew.
_SETTLING_TICKS = 20
# The sensor's offset can hide a very small end current for ever, with the cell held at its limit.
_MOST_UNRESOLVED_S = 600.0


class Request(Record):
    source: int
    current_a: float
    """In HOLD_VOLTAGE, the most that may flow either way."""
    voltage_v: float
    """Where the BMU goes over to constant voltage."""
    goal: int
    goal_value: float
    goal_tolerance: float
    age_ticks: int
    passed_ah: float
    """Less the sensor's zero."""
    unresolved_s: float
    """For how long the current has been too small for the sensor to tell."""
    voltage_limited: bool
    """Whether the BMU has been in constant voltage at all."""
    reached: bool


class Means(Record):
    """Over the last BCON cycle."""

    current_a: float
    voltage_v: float
    temperature_c: float
    voltage_limited: bool


@compiled
def steer_hold(request: Request, means: Means) -> None:
    """Hold a voltage from either side, by turning the current round when the cell has crossed it."""
    if abs(means.voltage_v - request.voltage_v) > request.goal_tolerance:
        most_a = abs(request.current_a)
        request.current_a = most_a if means.voltage_v > request.voltage_v else -most_a


@compiled
def is_reached(request: Request, means: Means, soc_pct: float, calibrations: int) -> bool:
    goal, value = request.goal, request.goal_value
    direction = 1.0 if request.current_a > 0 else -1.0
    if goal == VOLTAGE_LIMIT:
        return means.voltage_limited or direction * (means.voltage_v - request.voltage_v) <= 0
    if goal == CURRENT_BELOW:
        held = abs(means.voltage_v - request.voltage_v) <= request.goal_tolerance
        tapered = abs(means.current_a) <= value or request.unresolved_s >= _MOST_UNRESOLVED_S
        return held and tapered and request.age_ticks >= _SETTLING_TICKS
    if goal == SOC_REACHED:
        return direction * (soc_pct - value) <= 0
    if goal == CHARGE_PASSED:
        return direction * request.passed_ah >= value
    if goal == TEMPERATURE_NEAR:
        return abs(means.temperature_c - value) <= request.goal_tolerance
    return goal == CALIBRATED and calibrations > value
