"""Faults of the sensors and the plant, as overrides that every simulated BMU respects."""

from typing import Any

from emulator.bmu.plant import Plant
from emulator.bmu.sensors import Sensor
from emulator.scenario.faults import SENSORS, PlantFault
from vehicle_models.records import as_rows

# Beyond either end of any thermistor's range, and still within what BmuConditions can carry.
_BROKEN_READS_C = {"open": -100.0, "short": 190.0}
_SET_FIELDS = {"terminal": "terminal_resistance_ohm", "supply": "supply_v", "ambient": "ambient_c"}
_CUT_FIELDS = {"power": "power_cut", "wake-up": "wake_up_cut"}
DRIFT_TICKS = 10
"""A drift grows in steps of so many ticks."""


class Damage:
    """One fault of a sensor or of the plant."""

    def __init__(self, fault: PlantFault, plant: Plant) -> None:
        self.fault, self.active, self.age_s = fault, False, 0.0
        self._plant = plant
        self.sensors = _sensors(plant, fault.target) if fault.target in SENSORS else []
        self.frozen = [0.0] * len(self.sensors)

    def start(self) -> None:
        self.age_s, self.frozen = 0.0, [float(sensor.reading) for sensor in self.sensors]

    def figures(self) -> dict[str, Any]:
        return {}

    def save(self) -> dict[str, Any]:
        return {"age_s": self.age_s, "frozen": self.frozen}

    def restore(self, saved: dict[str, Any]) -> None:
        self.age_s, self.frozen[:] = float(saved["age_s"]), map(float, saved["frozen"])

    def apply(self) -> None:
        faults, verb, target, value = self._plant.faults, self.fault.verb, self.fault.target, self.fault.value
        for sensor, frozen in zip(self.sensors, self.frozen, strict=True):
            for field, misread in self._misread(sensor, frozen).items():
                setattr(sensor, field, misread)
        if verb == "kill":
            faults.dead_phases[int(value) - 1] = 1
        elif verb == "heat":
            faults.outside_heat_w += value
        elif verb == "cut":
            setattr(faults, _CUT_FIELDS[target], True)
        elif not self.sensors:
            setattr(faults, _SET_FIELDS[target], value)

    def _misread(self, sensor: Sensor, frozen: float) -> dict[str, float]:
        verb, value = self.fault.verb, self.fault.value
        own_share = value / len(self.sensors)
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

    def __init__(self, plant: Plant) -> None:
        self._plant, self._no_faults = plant, as_rows(plant.faults).copy()[0]
        self._damages: list[Damage] = []
        self._healthy: list[tuple[Sensor, float, float, float]] = []

    def add(self, damage: Damage) -> None:
        self._damages.append(damage)
        self._healthy += [(sensor, sensor.gain, sensor.offset, sensor.noise) for sensor in damage.sensors]

    def refresh(self) -> None:
        self._plant.faults = self._no_faults
        for sensor, *healthy in self._healthy:
            sensor.gain, sensor.offset, sensor.noise = healthy
        for damage in self._damages:
            if damage.active:
                damage.apply()
