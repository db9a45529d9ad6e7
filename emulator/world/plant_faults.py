"""Faults of the sensors and the plant, as overrides that every simulated BMU respects."""

from typing import Any

from emulator.bmu.plant import Plant
from emulator.bmu.sensors import Sensor
from emulator.scenario.faults import SENSORS, PlantFault
from emulator.scenario.firmware_section import TORN_WRITE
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
        self._tear = _Tear(plant, int(fault.value)) if fault.target == TORN_WRITE else None
        self._plant = plant
        self.sensors = _sensors(plant, fault.target) if fault.target in SENSORS else []
        self.frozen = [0.0] * len(self.sensors)

    def start(self) -> None:
        self.age_s, self.frozen = 0.0, [float(sensor.reading) for sensor in self.sensors]
        if self._tear:
            self._tear.arm()

    def figures(self) -> dict[str, Any]:
        return {"torn_writes": self._tear.count()} if self._tear else {}

    def save(self) -> dict[str, Any]:
        return {"age_s": self.age_s, "frozen": self.frozen, **(self._tear.save() if self._tear else {})}

    def restore(self, saved: dict[str, Any]) -> None:
        self.age_s, self.frozen[:] = float(saved["age_s"]), map(float, saved["frozen"])
        if self._tear:
            self._tear.restore(saved)

    def take_off(self) -> None:
        if self._tear:
            self._tear.disarm()

    def apply(self) -> None:
        faults, verb, target, value = self._plant.faults, self.fault.verb, self.fault.target, self.fault.value
        for sensor, frozen in zip(self.sensors, self.frozen, strict=True):
            for field, misread in self._misread(sensor, frozen).items():
                setattr(sensor, field, misread)
        if self._tear:
            self._tear.apply()
        elif verb == "kill":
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


class _Tear:
    """A power cut that waits until a firmware has written so many bytes to its storage."""

    def __init__(self, plant: Plant, after_bytes: int) -> None:
        self._plant, self._after_bytes = plant, after_bytes
        self._at_byte, self._earlier = 0, 0

    def arm(self) -> None:
        self._at_byte = int(self._plant.stored_bytes) + self._after_bytes + 1

    def disarm(self) -> None:
        self._at_byte, self._earlier = 0, self.count()

    def count(self) -> int:
        return self._earlier + self._has_struck()

    def apply(self) -> None:
        faults = self._plant.faults
        faults.power_cut_at_byte = min(faults.power_cut_at_byte or self._at_byte, self._at_byte)
        faults.power_cut |= self._has_struck()

    def save(self) -> dict[str, Any]:
        return {"at_byte": self._at_byte, "earlier": self._earlier}

    def restore(self, saved: dict[str, Any]) -> None:
        self._at_byte, self._earlier = int(saved["at_byte"]), int(saved["earlier"])

    def _has_struck(self) -> bool:
        return 0 < self._at_byte <= int(self._plant.stored_bytes)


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
        self._laid_on: list[Damage] = []
        self._healthy: dict[int, tuple[Sensor, float, float, float]] = {}
        """By each sensor's address, as a thousand faults may name the same one."""

    def add(self, damage: Damage) -> None:
        self._damages.append(damage)
        for sensor in damage.sensors:
            self._healthy[as_rows(sensor).ctypes.data] = sensor, sensor.gain, sensor.offset, sensor.noise

    def refresh(self) -> None:
        self._plant.faults = self._no_faults
        for sensor, *healthy in self._healthy.values():
            sensor.gain, sensor.offset, sensor.noise = healthy
        for damage in self._laid_on:
            if not damage.active:
                damage.take_off()
        self._laid_on = [damage for damage in self._damages if damage.active]
        for damage in self._laid_on:
            damage.apply()
