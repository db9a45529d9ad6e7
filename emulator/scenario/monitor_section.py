"""The scenario keys of a battery monitor."""

from emulator.bmu.ratings import Accuracy
from emulator.estimators.estimator import EstimatorSettings
from vehicle_models.records import Parameters


class MonitorSensors(Parameters):
    """Assumed, for a shunt sensor on a 24 V pack's terminal."""

    current_a: Accuracy = Accuracy(offset=0.03, gain_pct=0.5, noise=0.03, resolution=0.01)
    """The current sensor."""
    voltage_v: Accuracy = Accuracy(offset=0.01, gain_pct=0.1, noise=0.004, resolution=0.001)
    """The voltage sensor."""
    temperature_c: Accuracy = Accuracy(offset=1.5, gain_pct=0, noise=0.1, resolution=0.1)
    """The temperature sensor."""


class MonitorSection(EstimatorSettings):
    """An estimator with sensors of its own."""

    name: str = "adaptive"
    """A bundled monitor or estimator, or `file.py:function`."""
    sensors: MonitorSensors = MonitorSensors()
    """The defaults are assumed, for a shunt sensor on a 24 V pack's terminal."""
    ideal_sensors: bool = False
    """Readings have no error or noise."""
