"""What the ECU knows of the truck in one tick."""

from vehicle_models.records import Record, Single, new_rows


class TruckSignals(Record):
    """A number that is missing, in error or stale is NaN."""

    present: bool
    """Truck frames are arriving."""
    usable: bool
    """Road speed, motor speed, accelerator, braking and shifting are all fresh, as sent or as derived."""
    shifting: bool
    shifting_known: bool
    engaged: bool
    """The motor can push or regenerate. A manual truck's clutch pedal does not part it from the wheels."""
    abs_active: bool
    abs_known: bool
    last_segment: bool
    """The route ends in `segment`."""
    speed_kmh: float
    engine_speed_rpm: float
    engine_torque_pct: float
    """Combustion torque, friction included, in percent of the engine's reference torque."""
    motor_speed_rpm: float
    """The gearbox input shaft, where the emulated motor sits."""
    gear: float
    selected_gear: float
    accelerator_pct: float
    brake_pct: float
    retarder_pct: float
    """Braking torque that the retarder gives, from 0 to 100."""
    battery_v: float

    distance_m: Single
    """Along the route."""
    grade_pct: Single
    segment: Single
    """The number of the segment of the road ahead that was last heard of. What follows describes it."""
    segment_grade_pct: Single
    segment_speed_kmh: Single


NO_TRUCK = new_rows(TruckSignals, 1)
