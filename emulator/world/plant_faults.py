"""Faults of the sensors and the plant, as overrides that every simulated BMU respects."""

from typing import Any

from emulator.bmu.plant import Plant, clear_faults
from emulator.bmu.sensors import Sensor
from emulator.scenario.faults import SENSORS, PlantFault

# Beyond either end of any thermistor's range, and still within what BmuConditions can carry.
_BROKEN_READS_C = {"open": -100.0, "short": 190.0}
_SET_FIELDS = {"terminal": "terminal_resistance_ohm", "supply": "supply_v", "ambient": "ambient_c"}
_CUT_FIELDS = {"power": "power_cut", "wake-up": "wake_up_cut"}
_SENSOR_FIELDS = ("gain", "offset", "noise")
DRIFT_TICKS = 10
"""A drift grows in steps of so many ticks."""


class Damage:
    """One fault of a sensor or of the plant."""

    def __init__(self, fault: PlantFault, plant: Plant) -> None:
        self.fault, self.active, self.age_s = fault, False, 0.0
        self._plant = plant
        self._sensors = _sensors(plant, fault.target) if fault.target in SENSORS else []
        self.frozen = [0.0] * len(self._sensors)

    def start(self) -> None:
        self.age_s, self.frozen = 0.0, [float(sensor.reading) for sensor in self._sensors]

    def save(self) -> dict[str, Any]:
        return {"age_s": self.age_s, "frozen": self.frozen}

    def restore(self, saved: dict[str, Any]) -> None:
        self.age_s, self.frozen[:] = float(saved["age_s"]), map(float, saved["frozen"])

    def apply(self) -> None:
        faults, verb, target, value = self._plant.faults, self.fault.verb, self.fault.target, self.fault.value
        for sensor, frozen in zip(self._sensors, self.frozen, strict=True):
            for field, misread in self._misread(sensor, frozen).items():
                setattr(sensor, field, misread)
        if verb == "kill":
            faults.dead_phases[int(value) - 1] = 1
        elif verb == "heat":
            faults.outside_heat_w += value
        elif verb == "cut":
            setattr(faults, _CUT_FIELDS[target], True)
        elif not self._sensors:
            setattr(faults, _SET_FIELDS[target], value)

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

    def __init__(self, plant: Plant) -> None:
        self.damages: list[Damage] = []
        self._plant = plant
        sensors = [sensor for name in SENSORS for sensor in _sensors(plant, name)]
        self._healthy = [(one, field, getattr(one, field)) for one in sensors for field in _SENSOR_FIELDS]

    def refresh(self) -> None:
        clear_faults(self._plant)
        for sensor, field, value in self._healthy:
            setattr(sensor, field, value)
        for damage in self.damages:
            if damage.active:
                damage.apply()
