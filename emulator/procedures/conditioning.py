"""What comes before and after either test: its temperature, and the way back to the charge it began with."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from emulator.ecu.request import OFF, TEMPERATURE_NEAR
from emulator.procedures.cycling import Until, heating_to, request, rest, to_soc
from emulator.procedures.plan import CellTestSettings
from emulator.procedures.station import Interrupted, Procedure, Station, Yielding
from vehicle_models.units import S_PER_H, TICK_S

Findings = tuple[str, dict[str, Any]]
"""A sentence for the event log, and the figures."""


def run_test(
    station: Station, mode: str, settings: CellTestSettings, measure: Callable[[], Yielding[Findings]]
) -> Procedure:
    ecu, plan = station.ecu, station.plan
    station.set_mode(mode)
    soc_before_pct, wanted_c = ecu.bcon.estimator.soc_pct, settings.temperature_c
    # A chamber needs no help, and the heater would work against it.
    with nullcontext() if wanted_c is None else heating_to(station, None if station.chamber else wanted_c):
        while not (yield from _attempt(station, mode, settings, measure)):
            station.warn("test-repeated", f"A pause cut a {mode} short. It gave no result, and began anew.")
    if station.chamber and wanted_c is not None:
        station.chamber.release()
    if settings.restore_soc and not math.isclose(soc_before_pct, ecu.bcon.estimator.soc_pct, abs_tol=0.1):
        charge_a = plan.charge_a(settings.charge_current, plan.usual.charge_c)
        discharge_a = plan.discharge_a(settings.current, plan.usual.discharge_c)
        yield from to_soc(station, soc_before_pct, charge_a, discharge_a)


def _attempt(
    station: Station, mode: str, settings: CellTestSettings, measure: Callable[[], Yielding[Findings]]
) -> Yielding[bool]:
    start_s = station.now_s
    yield from reach_temperature(station, settings)
    station.measuring = True
    try:
        message, figures = yield from measure()
        yield from _hear_once_more(station)
    except Interrupted:
        return False
    finally:
        station.measuring = False
    station.log(mode.replace(" ", "_"), message, start_s=start_s, end_s=station.now_s, **figures)
    return True


def _hear_once_more(station: Station) -> Procedure:
    """A link that was lost a moment ago has not stopped the run yet, but has spoilt the last readings."""
    ecu = station.ecu
    for _ in range(round(ecu.safety.settings.feedback_timeout_s / TICK_S) + 1):
        if not ecu.feedback.status_age_ticks:
            return
        request(station, OFF)
        yield from station.run(TICK_S, every_tick=True)


def reach_temperature(station: Station, settings: CellTestSettings) -> Procedure:
    if settings.temperature_c is None:
        return
    if station.chamber:
        limits = settings.temperature_tolerance_c, settings.max_wait_h
        yield from station.chamber.hold(station, settings.temperature_c, *limits)
        return
    near = Until(TEMPERATURE_NEAR, settings.temperature_c, settings.temperature_tolerance_c)
    if not (yield from rest(station, settings.max_wait_h * S_PER_H, near)):
        station.warn(
            "temperature-not-reached",
            f"The cell did not reach {settings.temperature_c:g} °C in {settings.max_wait_h:g} h (without a "
            f"[chamber] it can be heated but not cooled), so the test goes on at "
            f"{station.ecu.bcon.means.temperature_c:.1f} °C.",
        )
