"""From a receiver's or a planner's positions to a route that a truck can drive."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.altitude import cell_means, grades_pct, noise_of, smooth, width_for
from vehicle_models.records import Floats
from vehicle_models.truck.route import Route
from vehicle_models.units import KMH_PER_M_S, S_PER_DAY

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3
_FASTEST_M_S, _LONGEST_JUMP = 250 / KMH_PER_M_S, 30
_SPEED_NOISE_M_S, _LEAST_WIDTH_S, _MOST_WIDTH_S = 0.1, 1.0, 4.0
_CRAWL_M_S, _WANDER_M, _TOWN_M_S = 0.5, 25.0, 8.0
_GAP_S, _LEAST_GAP_M = 30.0, 200.0
_STEEPEST_PCT, _SHORTEST_M, _LONGEST_M = 20.0, 50.0, 2e7
# Without times: the speed on the open road, the spacing of the rows, and how bends are seen and taken.
_OPEN_ROAD_KMH, _SLOWEST_KMH, _ROW_M = 85.0, 15.0, 10.0
_BEND_WIDTH_M, _BEND_M_S2 = 30.0, 1.5


@dataclass(frozen=True)
class Track:
    path: Path
    place_m: Floats
    """A row of three for each point, from the Earth's centre, so that no map distorts a distance."""
    altitude_m: Floats
    time_s: Floats

    @classmethod
    def on_earth(
        cls, path: Path, latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats, time_s: Floats
    ) -> Self:
        north, east = np.radians(latitude_deg), np.radians(longitude_deg)
        radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
        ways = (
            np.cos(north) * np.cos(east),
            np.cos(north) * np.sin(east),
            (1 - _ECCENTRICITY_SQUARED) * np.sin(north),
        )
        return cls(path, radius_m[:, None] * np.column_stack(ways), altitude_m, time_s)

    def only(self, rows: Any) -> Self:
        return replace(
            self, place_m=self.place_m[rows], altitude_m=self.altitude_m[rows], time_s=self.time_s[rows]
        )


def _steps_m(place_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(place_m, axis=0), axis=1))


def _way_m(place_m: Floats) -> Floats:
    return np.asarray(np.r_[0.0, np.cumsum(_steps_m(place_m))])


def _resampled(at: Floats, known_at: Floats, place_m: Floats, width: float) -> Floats:
    return np.column_stack([smooth(np.interp(at, known_at, axis - axis[0]), width) for axis in place_m.T])


def recorded_route(track: Track, notes: list[str]) -> Route:
    """The speed in each second, without the noise and with true standstills."""
    track = _without_strays(_without_jumps(_in_time_order(track, notes), notes), notes)
    if np.ptp(track.time_s) > limits.MAX_DRIVE_DAYS * S_PER_DAY:
        raise InputError(
            f"{track.path}: its times span {np.ptp(track.time_s) / S_PER_DAY:,.0f} days, and the limit is "
            f"{limits.MAX_DRIVE_DAYS}. Export one trip, or correct the times."
        )
    interval_s = float(np.median(np.diff(track.time_s)))
    noise_m = math.hypot(*map(noise_of, track.place_m.T)) / math.sqrt(2)
    width_s = float(np.clip(width_for(noise_m, interval_s, _SPEED_NOISE_M_S), _LEAST_WIDTH_S, _MOST_WIDTH_S))
    track, warnings = _bridged(track, interval_s, notes)
    known_s = track.time_s - track.time_s[0]
    time_s = np.arange(max(round(known_s[-1]), 2) + 1.0)
    mean_s, *means_m = cell_means(known_s, 1.0, *(track.place_m - track.place_m[0]).T)
    place_m = _resampled(time_s, mean_s, np.column_stack(means_m), max(width_s, min(interval_s / 3, 10.0)))
    speed_m_s = _with_standstills(place_m, np.linalg.norm(np.gradient(place_m, axis=0), axis=1))
    if speed_m_s.max() > _FASTEST_M_S:
        raise InputError(
            f"{track.path}: {speed_m_s.argmax():,} s after its start it moves at {speed_m_s.max() * KMH_PER_M_S:,.0f} "
            "km/h. Correct its times, or remove them all to drive it by target speeds."
        )
    route = Route.by_time(track.path.stem, time_s, speed_m_s * KMH_PER_M_S)
    _check_length(track, route.distance_m)
    notes.append(
        f"The speed is from the positions and times, smoothed over ±{width_s:.2g} s. "
        f"The truck stands for {np.count_nonzero(speed_m_s == 0):,} of {len(time_s):,} s."
    )
    _set_grades(route, np.interp(known_s, time_s, route.waypoints["distance_m"]), track, notes)
    return replace(route, warnings=warnings)


def _in_time_order(track: Track, notes: list[str]) -> Track:
    track = track.only(np.isfinite(track.time_s))
    # Before its first fix, a receiver may not know the date.
    track = track.only(abs(track.time_s - np.sort(track.time_s)[len(track.time_s) // 2]) < 3650 * S_PER_DAY)
    if (np.diff(track.time_s) < 0).any():
        notes.append("Its points are put in the order of their times.")
    track = track.only(np.unique(track.time_s, return_index=True)[1])
    _check_length(track, _way_m(track.place_m)[-1] if len(track.time_s) > 1 else 0.0, math.inf)
    return track


def _without_jumps(track: Track, notes: list[str]) -> Track:
    """Leave out each short run of points that no vehicle could have reached."""
    is_jump = _steps_m(track.place_m) > _FASTEST_M_S * np.diff(track.time_s) + _WANDER_M
    runs = np.split(np.arange(len(track.time_s)), np.flatnonzero(is_jump) + 1)
    longest = max(map(len, runs))
    kept = np.concatenate([run for run in runs if len(run) > min(_LONGEST_JUMP, longest / 4)])
    if len(kept) < len(track.time_s):
        notes.append(f"Left out {len(track.time_s) - len(kept):,} points that jump away from the track.")
    return track.only(kept)


def _without_strays(track: Track, notes: list[str]) -> Track:
    """Leave out each single point that lies far off the way from the one before it to the one after."""
    steps_m = _steps_m(track.place_m)
    if len(steps_m) < 4:
        return track
    past_m = np.linalg.norm(track.place_m[2:] - track.place_m[:-2], axis=1)
    is_stray = steps_m[:-1] + steps_m[1:] - past_m > np.maximum(2 * _WANDER_M, past_m)
    # Where the points are far apart, that is a real turn.
    is_stray &= np.minimum(steps_m[:-1], steps_m[1:]) > 2 * np.median(steps_m)
    is_stray &= ~(track.time_s[2:] - track.time_s[:-2] > _GAP_S)
    if is_stray.any():
        notes.append(f"Left out {np.count_nonzero(is_stray):,} single points far off the track.")
    return track.only(np.r_[True, ~is_stray, True])


def _bridged(track: Track, interval_s: float, notes: list[str]) -> tuple[Track, tuple[tuple[str, str], ...]]:
    """Across a gap the truck goes straight. If that leaves much time over, it stands first."""
    steps_m, steps_s = _steps_m(track.place_m), np.diff(track.time_s)
    gaps = np.flatnonzero(steps_s > max(_GAP_S, 5 * interval_s))
    around_m_s = np.r_[0.0, steps_m / steps_s, 0.0]
    driving_s = steps_m[gaps] / np.maximum(np.minimum(around_m_s[gaps], around_m_s[gaps + 2]), _TOWN_M_S)
    waits = driving_s < steps_s[gaps] / 2
    warnings = []
    if (long := gaps[steps_m[gaps] > _LEAST_GAP_M]).size:
        warnings.append(
            (
                "data-gap",
                f"{track.path}: no points for {steps_s[long[0]]:,.0f} s, "
                f"from {track.time_s[long[0]] - track.time_s[0]:,.0f} s "
                f"after its start. Over {len(long)} such gap{'s' * (len(long) > 1)} the truck is driven straight, for "
                f"{steps_m[long].sum() / 1000:.3g} km. "
                "If the road was longer or hilly there, record or plan that part anew.",
            )
        )
    if waits.any():
        notes.append(
            f"The truck stands in {np.count_nonzero(waits)} of the recording's pauses, "
            f"for {steps_s[gaps[waits]].sum():,.0f} s."
        )
    stood = gaps[waits]
    longer = track.only(np.insert(np.arange(len(track.time_s)), stood + 1, stood))
    leaves_s = track.time_s[stood + 1] - np.maximum(driving_s[waits], 1.0)
    return replace(longer, time_s=np.insert(track.time_s, stood + 1, leaves_s)), tuple(warnings)


def _with_standstills(place_m: Floats, speed_m_s: Floats) -> Floats:
    """A position wanders while the truck stands. A movement counts if it gets somewhere."""
    moving = np.r_[False, speed_m_s > _CRAWL_M_S, False]
    kept_m_s = np.zeros(len(speed_m_s))
    for start, end in np.flatnonzero(np.diff(moving)).reshape(-1, 2):
        reach_m = np.linalg.norm(place_m[start:end] - place_m[start], axis=1).max()
        if reach_m > _WANDER_M or (reach_m > _WANDER_M / 3 and speed_m_s[start:end].max() > 4 * _CRAWL_M_S):
            kept_m_s[start:end] = speed_m_s[start:end]
    return kept_m_s


def planned_route(track: Track, notes: list[str]) -> Route:
    """From a standstill to a standstill at the speed of the open road, and slower where it bends."""
    from scipy.ndimage import minimum_filter1d

    track = _without_strays(track, notes)
    track = track.only(_apart(track.place_m))
    known_m = _way_m(track.place_m)
    _check_length(track, known_m[-1])
    along_m, row_m = np.linspace(0, known_m[-1], math.ceil(known_m[-1] / _ROW_M) + 1, retstep=True)
    distance_m = _way_m(_resampled(along_m, known_m, track.place_m, 1.0))
    heading = np.gradient(_resampled(along_m, known_m, track.place_m, _BEND_WIDTH_M / row_m), row_m, axis=0)
    turn = np.linalg.norm(np.cross(heading, np.gradient(heading, row_m, axis=0)), axis=1)
    radius_m = np.linalg.norm(heading, axis=1) ** 3 / np.maximum(turn, 1e-9)
    bend_kmh = 5 * np.floor(minimum_filter1d(np.sqrt(_BEND_M_S2 * radius_m), 7) * KMH_PER_M_S / 5)
    speed_kmh = bend_kmh.clip(_SLOWEST_KMH, _OPEN_ROAD_KMH)
    speed_kmh[[0, -1]] = 0
    route = Route.by_distance(track.path.stem, distance_m, speed_kmh)
    notes.append(
        f"It has no times, so the target is {_OPEN_ROAD_KMH:g} km/h, less in bends, with no stops on the way. "
        "truck.driver.top_speed_kmh lowers it."
    )
    _set_grades(route, np.interp(known_m, along_m, distance_m), track, notes)
    return route


def _apart(place_m: Floats) -> list[int]:
    """Points far enough from each other that a standing receiver's wander adds no distance."""
    places, kept = place_m.tolist(), [0]
    for row, place in enumerate(places):
        if math.dist(place, places[kept[-1]]) > _WANDER_M:
            kept.append(row)
    return [*kept[:-1], len(places) - 1] if len(kept) > 1 else kept


def _check_length(track: Track, length_m: float, longest_m: float = _LONGEST_M) -> None:
    if length_m < _SHORTEST_M:
        raise InputError(f"{track.path}: it moves less than {_SHORTEST_M:g} m, so there is nothing to drive.")
    if length_m > longest_m:
        raise InputError(
            f"{track.path}: it is over {longest_m / 1000:,.0f} km long. Check its points, or split it."
        )


def _set_grades(route: Route, known_m: Floats, track: Track, notes: list[str]) -> None:
    if not np.isfinite(track.altitude_m).any():
        notes.append("It has no elevations: the road is level.")
        return
    grade_pct = grades_pct(route.waypoints["distance_m"], known_m, track.altitude_m, notes)
    if (count := np.count_nonzero(abs(grade_pct) > _STEEPEST_PCT)) > 0:
        notes.append(
            f"In {count:,} rows the elevations are steeper than a road, and {_STEEPEST_PCT:g} % is taken."
        )
    route.waypoints["grade_pct"] = grade_pct.clip(-_STEEPEST_PCT, _STEEPEST_PCT)
