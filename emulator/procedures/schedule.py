"""Periodic tests and calibrations. One that is due starts as soon as the truck stands between laps or steps."""

import math
from collections.abc import Mapping

from emulator.procedures.calibration import calibrate
from emulator.procedures.capacity_test import capacity_test
from emulator.procedures.plan import Plan
from emulator.procedures.pulse_test import pulse_test
from emulator.procedures.station import Procedure, Station
from vehicle_models.units import S_PER_H, TICK_S


class Schedule:
    def __init__(self, plan: Plan) -> None:
        self.settings: dict[str, list[float | None]] = {
            "capacity test": [plan.capacity_test.every_h, plan.capacity_test.first_h],
            "pulse test": [plan.pulse_test.every_h, plan.pulse_test.first_h],
            "calibration": [plan.calibration.every_h],
        }
        self._period_s: dict[str, float] = {}
        self.due_s: dict[str, float] = {}
        for name, hours in self.settings.items():
            every_h, start_h = hours[0], hours[0] if hours[-1] is None else hours[-1]
            if start_h is not None:
                self.due_s[name], self._period_s[name] = start_h * S_PER_H, (every_h or math.inf) * S_PER_H

    def restore(self, due_s: Mapping[str, float], settings: Mapping[str, object]) -> None:
        """Take over a checkpoint's times. A test whose hours the user has changed since follows the new ones."""
        for name in [name for name in self.due_s if settings.get(name) == self.settings[name]]:
            if name in due_s:
                self.due_s[name] = float(due_s[name])
            else:
                del self.due_s[name]

    @property
    def next_s(self) -> float:
        return min(self.due_s.values(), default=math.inf)

    def run_due(self, station: Station) -> Procedure:
        """Each at most once, however many periods have passed."""
        for name in [name for name, due_s in self.due_s.items() if due_s < station.now_s + TICK_S]:
            station.log("step", f"scheduled {name}")
            if name == "capacity test":
                yield from capacity_test(station, station.plan.capacity_test)
            elif name == "pulse test":
                yield from pulse_test(station, station.plan.pulse_test)
            else:
                yield from calibrate(station, "scheduled")
            period_s = self._period_s[name]
            self.due_s[name] += period_s * (1 + max(0, (station.now_s - self.due_s[name]) // period_s))
            if math.isinf(self.due_s[name]):
                del self.due_s[name]
