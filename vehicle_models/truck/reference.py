"""The conventional truck that a hybrid is compared with: its time and fuel up to wherever the hybrid has come."""

import numpy as np

from vehicle_models.records import Record, Rows, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.truck.drive import Drive
from vehicle_models.truck.driveline import Driveline
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route
from vehicle_models.units import TICK_S

MARK_TICKS = 10
_MARK_S = MARK_TICKS * TICK_S
# Two trucks that stand this near each other are at the same stop.
_SAME_STOP_M = 1.0


class Mark(Record):
    """The conventional truck, every `MARK_TICKS`."""

    distance_m: float
    fuel_g: float
    standing: bool


class Follower(Record):
    row: int
    time_s: float
    fuel_g: float


def reference_marks(truck: TruckParameters, route: Route, most_s: float) -> Rows:
    """Drive a route to its end, or for at least `most_s`."""
    parts, fuel_g, count = [new_rows(Mark, 1)], 0.0, 0
    for samples in Drive(truck, route):
        ends = samples[MARK_TICKS - 1 :: MARK_TICKS]
        marks = new_rows(Mark, len(ends))
        marks["distance_m"], marks["standing"] = ends["distance_m"], ends["speed_kmh"] == 0
        marks["fuel_g"] = fuel_g + np.cumsum(samples["fuel_g_s"])[MARK_TICKS - 1 :: MARK_TICKS] * TICK_S
        parts.append(marks)
        fuel_g, count = marks["fuel_g"][-1], count + len(marks)
        if count * _MARK_S >= most_s:
            break
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


@compiled
def follow_reference(marks: Rows, follower: Follower, state: Driveline, arrived: bool) -> tuple[float, float]:
    """Call every `MARK_TICKS`. Gives the time and the fuel that the conventional truck took to keep up.

    On the move it is compared at the same distance. At a stop it waits for as long as the hybrid has.
    """
    last, row, distance_m = len(marks) - 1, follower.row, state.distance_m
    while row < last and marks[row + 1].distance_m + _SAME_STOP_M * marks[row + 1].standing <= distance_m:
        row += 1
    if state.speed_m_s == 0:
        if arrived:
            row = last
        elif row < last and marks[row + 1].distance_m <= distance_m + _SAME_STOP_M:
            row += 1
    # Between two marks, and a little beyond the last of a route that ends on the move.
    before, after, share = marks[min(row, last - 1)], marks[min(row + 1, last)], 0.0
    if state.speed_m_s > 0 and not after.standing and after.distance_m > before.distance_m:
        share = max(distance_m - marks[row].distance_m, 0.0) / (after.distance_m - before.distance_m)
    time_s, fuel_g = (row + share) * _MARK_S, marks[row].fuel_g + share * (after.fuel_g - before.fuel_g)
    taken = time_s - follower.time_s, fuel_g - follower.fuel_g
    follower.row, follower.time_s, follower.fuel_g = row, time_s, fuel_g
    return taken
