"""What every chemistry knows and tells of a cell."""

from vehicle_models.records import Record


class Condition(Record):
    soc_pct: float
    temperature_c: float
    current_a: float
    """Positive on discharge."""
    voltage_v: float
    """At the terminals, at the end of the last step."""
    ocv_v: float
    """The equilibrium voltage at this charge, without hysteresis."""
    heat_w: float
    capacity_ah: float
    """The present capacity: what lies between 0 and 100 %. Wear lowers it."""
    resistance_factor: float
    """1 for a new cell. Wear raises it."""
