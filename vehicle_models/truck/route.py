"""A route: speed limits and stops by distance, or a speed trace by time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vehicle_models.records import Record, Rows, new_rows
from vehicle_models.units import KMH_PER_M_S

_TYPICAL_ACCELERATION_M_S2 = 0.6


class Waypoint(Record):
    """Grade and speed limit hold until the next waypoint. A trace's speed runs straight to the next."""

    distance_m: float
    speed_m_s: float
    grade_pct: float
    time_s: float
    stops: bool
    stop_s: float


@dataclass(frozen=True, eq=False)
class Route:
    name: str
    waypoints: Rows
    timed: bool
    notes: tuple[str, ...] = ()
    """What was converted, assumed or skipped in reading its file."""
    warnings: tuple[tuple[str, str], ...] = ()
    """What to doubt in its file: a code and a message for each."""
    auxiliary_kw: float = 0.0
    """The mean of a load that its file adds to the engine's."""

    @classmethod
    def by_distance(
        cls,
        name: str,
        distance_m: ArrayLike,
        speed_kmh: ArrayLike,
        grade_pct: ArrayLike = 0,
        stop_s: ArrayLike = 0,
    ) -> Self:
        """Target speeds. The truck halts at a speed of zero or a stop time, then takes up the next speed."""
        points = new_rows(Waypoint, np.size(distance_m))
        points["distance_m"] = distance_m
        points["distance_m"] -= points["distance_m"][0]
        points["grade_pct"], points["stop_s"] = grade_pct, stop_s
        speed_m_s = np.broadcast_to(np.asarray(speed_kmh) / KMH_PER_M_S, len(points))
        points["stops"] = (speed_m_s == 0) | (points["stop_s"] > 0)
        moving = np.flatnonzero(speed_m_s)
        if not len(moving):
            raise ValueError("a route by distance needs a speed above zero")
        following = np.searchsorted(moving, np.arange(len(points)))
        points["speed_m_s"] = speed_m_s[moving[np.minimum(following, len(moving) - 1)]]
        return cls(name, points, timed=False)

    @classmethod
    def by_time(cls, name: str, time_s: ArrayLike, speed_kmh: ArrayLike, grade_pct: ArrayLike = 0) -> Self:
        points = new_rows(Waypoint, np.size(time_s))
        points["time_s"] = time_s
        points["time_s"] -= points["time_s"][0]
        points["speed_m_s"], points["grade_pct"] = np.asarray(speed_kmh) / KMH_PER_M_S, grade_pct
        mean_m_s = (points["speed_m_s"][1:] + points["speed_m_s"][:-1]) / 2
        points["distance_m"][1:] = np.cumsum(mean_m_s * np.diff(points["time_s"]))
        points["stops"] = points["speed_m_s"] == 0
        return cls(name, points, timed=True)

    @property
    def distance_m(self) -> float:
        return float(self.waypoints["distance_m"][-1])

    def traced_m(self, time_s: float) -> float:
        """How far a speed trace has come at this time."""
        points = self.waypoints
        before = points[np.searchsorted(points["time_s"], time_s, side="right") - 1]
        speed_m_s = np.interp(time_s, points["time_s"], points["speed_m_s"])
        return float(
            before["distance_m"] + (before["speed_m_s"] + speed_m_s) / 2 * (time_s - before["time_s"])
        )


def estimated_duration_s(route: Route) -> float:
    """Roughly how long a truck takes, without driving it."""
    points = route.waypoints
    if route.timed:
        return float(points["time_s"][-1])
    limit_m_s = points["speed_m_s"][:-1]
    passing_m_s = np.where(
        points["stops"], 0, np.minimum(points["speed_m_s"], np.r_[limit_m_s[0], limit_m_s])
    )
    # A change of speed costs time against passing at the limit: (Δv)² / (2·a·v).
    changes = (limit_m_s - passing_m_s[:-1]) ** 2 + (limit_m_s - passing_m_s[1:]) ** 2
    lengths_m = np.diff(points["distance_m"]) + changes / (2 * _TYPICAL_ACCELERATION_M_S2)
    return float(np.sum(lengths_m / limit_m_s) + points["stop_s"].sum())
