"""What comes before and after either test: its temperature, and the way back to the charge it began with."""

import math
from collections.abc import Callable
from typing import Any

from emulator.ecu.request import TEMPERATURE_NEAR
from emulator.procedures.cycling import Until, rest, to_soc
from emulator.procedures.plan import CellTestSettings
from emulator.procedures.station import Procedure, Station, Yielding
from vehicle_models.units import S_PER_H

Findings = tuple[str, dict[str, Any]]
"""A sentence for the event log, and the figures."""


def run_test(
    station: Station, mode: str, settings: CellTestSettings, measure: Callable[[], Yielding[Findings]]
) -> Procedure:
    ecu, plan = station.ecu, station.plan
    station.set_mode(mode)
    start_s, soc_before_pct, usual_target_c = station.now_s, ecu.bcon.estimator.soc_pct, ecu.heater_target_c
    if settings.temperature_c is not None:
        ecu.heater_target_c = settings.temperature_c
    yield from reach_temperature(station, settings)
    message, figures = yield from measure()
    station.log(mode.replace(" ", "_"), message, start_s=start_s, end_s=station.now_s, **figures)
    ecu.heater_target_c = usual_target_c
    if settings.restore_soc and not math.isclose(soc_before_pct, ecu.bcon.estimator.soc_pct, abs_tol=0.1):
        charge_a = plan.charge_a(settings.charge_current, plan.usual.charge_c)
        discharge_a = plan.discharge_a(settings.current, plan.usual.discharge_c)
        yield from to_soc(station, soc_before_pct, charge_a, discharge_a)


def reach_temperature(station: Station, settings: CellTestSettings) -> Procedure:
    if settings.temperature_c is None:
        return
    near = Until(TEMPERATURE_NEAR, settings.temperature_c, settings.temperature_tolerance_c)
    if not (yield from rest(station, settings.max_wait_h * S_PER_H, near)):
        station.warn(
            "temperature-not-reached",
            f"The cell did not reach {settings.temperature_c:g} °C in {settings.max_wait_h:g} h (it can be heated "
            f"but not cooled), so the test goes on at {station.ecu.bcon.means.temperature_c:.1f} °C.",
        )
