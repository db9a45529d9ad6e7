"""Holding a scenario against an instrument's current rating."""

import math
from collections.abc import Mapping

from emulator.errors import RunWarning
from emulator.procedures.programme import longest_drive_s
from emulator.scenario.instrument import CHARGE, DISCHARGE
from emulator.scenario.scenario import Scenario

# The motor's losses, and the cell's voltage sagging under them.
_PEAK_OVER_NOMINAL = 1.2


def hybrid_peaks_a(scenario: Scenario) -> dict[int, float]:
    """Give about the most that the drives will ask of the cell, by direction. Without a drive it is empty."""
    if not longest_drive_s(scenario.settings.steps):
        return {}
    limits, peak_a = scenario.cell.limits, _string_a(scenario) / _strings(scenario)
    return {DISCHARGE: min(peak_a, limits.max_discharge_a), CHARGE: min(peak_a, limits.max_charge_a)}


def rating_warnings(scenario: Scenario, ratings_a: Mapping[int, float]) -> list[RunWarning]:
    peaks_a = hybrid_peaks_a(scenario)
    short = [way for way, peak_a in peaks_a.items() if ratings_a[way] < peak_a]
    if not short:
        return []
    way = min(short, key=ratings_a.__getitem__)
    strings = math.ceil(_string_a(scenario) / ratings_a[way])
    said = (
        f"The hybrid may ask up to {peaks_a[way]:.3g} A of this cell, and the instrument can "
        f"{'charge' if way == CHARGE else 'discharge'} at {ratings_a[way]:.3g} A. The hybrid is held to that, which "
        "cuts off its peaks and changes the fuel figure. To scale the cell's share down instead, as in a larger "
        f"pack, add --set hybrid.parallel={strings}"
    )
    return [RunWarning("instrument-rating", f"{said} (it is {_strings(scenario)} now).")]


def _series(scenario: Scenario) -> int:
    return scenario.settings.hybrid.model_copy(update={"parallel": 1}).pack_cells(scenario.cell)


def _strings(scenario: Scenario) -> int:
    return scenario.settings.hybrid.pack_cells(scenario.cell) // _series(scenario)


def _string_a(scenario: Scenario) -> float:
    """The current of the motor's full power, if one string gave it all."""
    power_w = 1000 * scenario.settings.hybrid.motor.max_power_kw * _PEAK_OVER_NOMINAL
    return power_w / (_series(scenario) * scenario.cell.nominal_voltage_v)
