"""Faults of the sensors and the plant, as overrides that every simulated BMU respects."""

from typing import Any

from emulator.bmu.plant import Plant
from emulator.bmu.sensors import AMBIENT_TEMPERATURE, CELL_TEMPERATURE, HOUSING_TEMPERATURE, VOLTAGE
from emulator.bus.bmu_messages import PHASES
from emulator.scenario.faults import PlantFault
from emulator.scenario.firmware_section import TORN_WRITE
from vehicle_models.records import as_rows

# Beyond either end of any thermistor's range, and still within what BmuConditions can carry.
_BROKEN_READS_C = {"open": -100.0, "short": 190.0}
_SET_FIELDS = {"terminal": "terminal_resistance_ohm", "supply": "supply_v", "ambient": "ambient_c"}
_CUT_FIELDS = {"power": "power_cut", "wake-up": "wake_up_cut"}
_CHANNELS = {
    "voltage_v": [VOLTAGE],
    "current_a": list(range(PHASES)),
    **{f"phase{place + 1}_a": [place] for place in range(PHASES)},
    "temperature_c": [CELL_TEMPERATURE],
    "ambient_c": [AMBIENT_TEMPERATURE],
    "housing_c": [HOUSING_TEMPERATURE],
}
DRIFT_TICKS = 10
"""A drift grows in steps of so many ticks."""


class Damage:
    """One fault of a sensor or of the plant."""

    def __init__(self, fault: PlantFault, plant: Plant) -> None:
        self.fault, self.active, self.age_s = fault, False, 0.0
        self._tear = _Tear(plant, int(fault.value)) if fault.target == TORN_WRITE else None
        self._plant = plant
        self.channels = _CHANNELS.get(fault.target, [])
        self.frozen = [0.0] * len(self.channels)

    def start(self) -> None:
        self.age_s, self.frozen = 0.0, self._plant.sensors.reading[self.channels].tolist()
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
        for channel, frozen in zip(self.channels, self.frozen, strict=True):
            for field, misread in self._misread(channel, frozen).items():
                getattr(self._plant.sensors, field)[channel] = misread
        if self._tear:
            self._tear.apply()
        elif verb == "kill":
            faults.dead_phases[int(value) - 1] = 1
        elif verb == "heat":
            faults.outside_heat_w += value
        elif verb == "cut":
            setattr(faults, _CUT_FIELDS[target], True)
        elif not self.channels:
            setattr(faults, _SET_FIELDS[target], value)

    def _misread(self, channel: int, frozen: float) -> dict[str, float]:
        verb, value = self.fault.verb, self.fault.value
        gain, offset = self._plant.sensors.gain[channel], self._plant.sensors.offset[channel]
        own_share = value / len(self.channels)
        if verb == "scale":
            return {"gain": gain * value, "offset": offset * value}
        if verb in ("offset", "drift"):
            return {"offset": offset + own_share * (self.age_s if verb == "drift" else 1.0)}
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


class Overlay:
    """Faults may overlap and end in any order, so all are taken off and the active ones laid on again."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._no_faults = plant, as_rows(plant.faults).copy()[0]
        self._damages: list[Damage] = []
        self._laid_on: list[Damage] = []
        self._healthy = {field: getattr(plant.sensors, field).copy() for field in ("gain", "offset", "noise")}

    def add(self, damage: Damage) -> None:
        self._damages.append(damage)

    def refresh(self) -> None:
        self._plant.faults = self._no_faults
        for field, healthy in self._healthy.items():
            setattr(self._plant.sensors, field, healthy)
        for damage in self._laid_on:
            if not damage.active:
                damage.take_off()
        self._laid_on = [damage for damage in self._damages if damage.active]
        for damage in self._laid_on:
            damage.apply()
