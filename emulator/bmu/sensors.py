"""The BMU's sensors, with seeded offset, gain error, noise and resolution."""

from typing import Annotated

import numpy as np

from emulator.bmu.ratings import Accuracy, Sensors
from emulator.bus.bmu_messages import PHASES
from vehicle_models.records import Record, Shape
from vehicle_models.runtime import compiled

_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407
_NOISE_STEPS = 1 << 16


class Sensor(Record):
    gain: float
    offset: float
    noise: float
    resolution: float
    steps_per_unit: float
    random_state: int
    reading: float


class SensorSet(Record):
    phase_current: Annotated[list[Sensor], Shape(PHASES)]
    voltage: Sensor
    cell_temperature: Sensor
    ambient_temperature: Sensor
    housing_temperature: Sensor


def start_sensors(sensors: SensorSet, accuracy: Sensors, seed: int, ideal: bool) -> None:
    random = np.random.default_rng(seed)
    for phase in sensors.phase_current:
        start_sensor(phase, accuracy.phase_current_a, random, ideal)
    start_sensor(sensors.voltage, accuracy.voltage_v, random, ideal)
    for ntc in (sensors.cell_temperature, sensors.ambient_temperature, sensors.housing_temperature):
        start_sensor(ntc, accuracy.temperature_c, random, ideal)


def start_sensor(sensor: Sensor, accuracy: Accuracy, random: np.random.Generator, ideal: bool) -> None:
    share = 0.0 if ideal else 1.0
    sensor.gain = 1 + share * random.uniform(-1, 1) * accuracy.gain_pct / 100
    sensor.offset = share * random.uniform(-1, 1) * accuracy.offset
    sensor.noise = share * accuracy.noise
    sensor.resolution = 1e-9 if ideal else accuracy.resolution
    sensor.steps_per_unit = 1 / sensor.resolution
    sensor.random_state = int(random.integers(1 << 62))


@compiled
def mean_reading(sensor: Sensor, true_value: float) -> float:
    """What a fast loop sees once the noise has averaged out."""
    return sensor.gain * true_value + sensor.offset


@compiled
def measure(sensor: Sensor, true_value: float) -> float:
    noisy = mean_reading(sensor, true_value) + sensor.noise * _triangular_noise(sensor)
    sensor.reading = float(np.rint(noisy * sensor.steps_per_unit)) * sensor.resolution
    return sensor.reading


@compiled
def _triangular_noise(sensor: Sensor) -> float:
    """From -1 to 1. The generator lives in the record, so that a run can be repeated and resumed."""
    sensor.random_state = bits = sensor.random_state * _MULTIPLIER + _INCREMENT
    return (((bits >> 48) & (_NOISE_STEPS - 1)) - ((bits >> 32) & (_NOISE_STEPS - 1))) / _NOISE_STEPS
