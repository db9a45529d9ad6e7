"""The BMU's sensors, with seeded offset, gain error, noise and resolution."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from emulator.bmu.ratings import Accuracy, Sensors
from emulator.bus.bmu_messages import PHASES
from vehicle_models.records import Floats, Record, Shape
from vehicle_models.runtime import compiled

VOLTAGE, CELL_TEMPERATURE, AMBIENT_TEMPERATURE, HOUSING_TEMPERATURE, CHANNELS = range(PHASES, PHASES + 5)
"""The channels after those of the phases' currents."""
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407
_NOISE_STEPS = 1 << 16


class SensorSet(Record):
    """A value for each channel. Like values lie together, so that the processor reads the phases at once."""

    gain: Annotated[Floats, Shape(CHANNELS)]
    offset: Annotated[Floats, Shape(CHANNELS)]
    noise: Annotated[Floats, Shape(CHANNELS)]
    resolution: Annotated[Floats, Shape(CHANNELS)]
    steps_per_unit: Annotated[Floats, Shape(CHANNELS)]
    random_state: Annotated[list[int], Shape(CHANNELS)]
    reading: Annotated[Floats, Shape(CHANNELS)]


def bmu_channels(accuracy: Sensors) -> dict[int, Accuracy]:
    return {
        **dict.fromkeys(range(PHASES), accuracy.phase_current_a),
        VOLTAGE: accuracy.voltage_v,
        **dict.fromkeys(range(CELL_TEMPERATURE, CHANNELS), accuracy.temperature_c),
    }


def start_sensors(
    sensors: SensorSet, channels: Mapping[int, Accuracy], seed: int | list[int], ideal: bool
) -> None:
    random, share = np.random.default_rng(seed), 0.0 if ideal else 1.0
    for channel, accuracy in channels.items():
        sensors.gain[channel] = 1 + share * random.uniform(-1, 1) * accuracy.gain_pct / 100
        sensors.offset[channel] = share * random.uniform(-1, 1) * accuracy.offset
        sensors.noise[channel] = share * accuracy.noise
        sensors.resolution[channel] = resolution = 1e-9 if ideal else accuracy.resolution
        sensors.steps_per_unit[channel] = 1 / resolution
        sensors.random_state[channel] = int(random.integers(1 << 62))


@compiled
def mean_reading(sensors: SensorSet, channel: int, true_value: float) -> float:
    """What a fast loop sees once the noise has averaged out."""
    return float(sensors.gain[channel] * true_value + sensors.offset[channel])


@compiled
def measure(sensors: SensorSet, channel: int, true_value: float) -> float:
    noisy = mean_reading(sensors, channel, true_value) + sensors.noise[channel] * _triangular_noise(
        sensors, channel
    )
    sensors.reading[channel] = np.rint(noisy * sensors.steps_per_unit[channel]) * sensors.resolution[channel]
    return float(sensors.reading[channel])


@compiled
def _triangular_noise(sensors: SensorSet, channel: int) -> float:
    """From -1 to 1. The generator lives in the record, so that a run can be repeated and resumed."""
    sensors.random_state[channel] = bits = sensors.random_state[channel] * _MULTIPLIER + _INCREMENT
    return (((bits >> 48) & (_NOISE_STEPS - 1)) - ((bits >> 32) & (_NOISE_STEPS - 1))) / _NOISE_STEPS
