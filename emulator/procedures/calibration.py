"""The forced OCV calibration: leave the flat span by discharging, then rest until the voltage is stable."""

from emulator.ecu.request import CALIBRATED
from emulator.estimators.estimator import in_excluded_span
from emulator.procedures.cycling import Until, rest, to_voltage
from emulator.procedures.station import Procedure, Station
from vehicle_models.units import S_PER_H


def calibrate(station: Station, reason: str) -> Procedure:
    bcon, plan = station.ecu.bcon, station.plan
    estimator, settings = bcon.estimator, plan.calibration
    bcon.calibration_due = False
    if not estimator.calibrates:
        station.warn(
            "calibration-left-out",
            "A calibration was left out, because this estimator does not calibrate at rest.",
        )
        return
    station.set_mode("calibration")
    station.log("forced_calibration", f"Forced calibration: {reason}.")
    current_a = plan.discharge_a(None, settings.discharge_c)
    rounds_to_empty = int(plan.cell.capacity_ah * S_PER_H / (current_a * settings.discharge_s)) + 1

    yield from rest(station, settings.settle_s)
    for _ in range(rounds_to_empty if in_excluded_span(estimator, bcon.means.voltage_v) else 0):
        yield from to_voltage(station, current_a, plan.empty_voltage_v, settings.discharge_s)
        yield from rest(station, settings.settle_s)
        # The voltage goes on rising after the short rest, and the span's very edge is still almost flat.
        if bcon.means.voltage_v < estimator.excluded_from_v - settings.clearance_v:
            break
    calibrated = Until(CALIBRATED, estimator.calibrations)
    if not (yield from rest(station, settings.max_rest_h * S_PER_H, calibrated)):
        station.warn(
            "calibration-failed", f"The voltage gave no calibration in {settings.max_rest_h:g} h of rest."
        )
