"""Faults of the sensors and the plant, laid over the records that every simulated BMU works with."""

from typing import Any

from emulator.bmu.plant import Plant
from emulator.bmu.sensors import Sensor
from emulator.formats.faults import SENSORS, PlantFault

# Beyond either end of any thermistor's range, and still within what BmuConditions can carry.
_BROKEN_READS_C = {"open": -100.0, "short": 190.0}
_SET_FIELDS = {"terminal": "terminal_resistance_ohm", "supply": "supply_v", "ambient": "ambient_c"}
_CUT_FIELDS = {"power": "power_cut", "wake-up": "wake_up_cut"}
# A drift grows in steps, and the air's temperature must be set again whenever the climate has moved it.
_RENEWAL_TICKS = {"drift": 10, "ambient": 6000}


class Damage:
    """One fault, as the fields that it changes."""

    def __init__(self, fault: PlantFault, plant: Plant) -> None:
        self.fault, self.active, self.age_s = fault, False, 0.0
        self.renewal_ticks = _RENEWAL_TICKS.get(fault.verb) or _RENEWAL_TICKS.get(fault.target)
        self._plant = plant
        self._sensors = _sensors(plant, fault.target) if fault.target in SENSORS else []
        self._frozen: list[float] = []

    def start(self) -> None:
        self.active, self.age_s = True, 0.0
        self._frozen = [sensor.reading for sensor in self._sensors]

    def changes(self) -> list[tuple[Any, str, float]]:
        plant, verb, target, value = self._plant, self.fault.verb, self.fault.target, self.fault.value
        if self._sensors:
            pairs = zip(self._sensors, self._frozen, strict=True)
            return [(one, *change) for one, frozen in pairs for change in self._misread(one, frozen).items()]
        if verb == "kill":
            return [(plant.phases[int(value) - 1], "dead", True)]
        if verb == "heat":
            return [(plant, "outside_heat_w", plant.outside_heat_w + value)]
        return [(plant, _CUT_FIELDS[target], True) if verb == "cut" else (plant, _SET_FIELDS[target], value)]

    def _misread(self, sensor: Sensor, frozen: float) -> dict[str, float]:
        verb, value = self.fault.verb, self.fault.value
        own_share = value / len(self._sensors)
        if verb == "scale":
            return {"gain": sensor.gain * value, "offset": sensor.offset * value}
        if verb in ("offset", "drift"):
            return {"offset": sensor.offset + own_share * (self.age_s if verb == "drift" else 1.0)}
        stuck_at = {"freeze": frozen, "force": own_share, **_BROKEN_READS_C}[verb]
        return {"gain": 0.0, "noise": 0.0, "offset": stuck_at}


def _sensors(plant: Plant, name: str) -> list[Sensor]:
    sensors, phases = plant.sensors, list(plant.sensors.phase_current)
    return {
        "voltage_v": [sensors.voltage],
        "current_a": phases,
        **{f"phase{place + 1}_a": [phase] for place, phase in enumerate(phases)},
        "temperature_c": [sensors.cell_temperature],
        "ambient_c": [sensors.ambient_temperature],
        "housing_c": [sensors.housing_temperature],
    }[name]


class Overlay:
    """Faults may overlap and end in any order, so all are taken off and the active ones laid on again."""

    def __init__(self) -> None:
        self.damages: list[Damage] = []
        self._undo: list[tuple[Any, str, float, float]] = []

    def refresh(self) -> None:
        while self._undo:
            record, field, before, written = self._undo.pop()
            # What another process has set since, such as the climate, is the new healthy value.
            if record[field] == written:
                record[field] = before
        for damage in self.damages:
            for record, field, value in damage.changes() if damage.active else ():
                self._undo.append((record, field, record[field], value))
                record[field] = value
