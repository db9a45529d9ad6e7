"""Finding a frozen voltage on an instrument so quiet that the protection takes its steps for coarse."""

import math

from emulator.bench.scpi.reader import Reading

# Of the voltage: more than any meter's step.
_CLEAR = 0.01
_LASTING_S, _LEAST_READINGS = 3.0, 5


class Stillness:
    """A reading may not stay exactly the same through a change of current that must move it clearly."""

    def __init__(self, least_ohm: float) -> None:
        self._least_ohm, self._voltage_v, self._first_a = least_ohm, math.nan, 0.0
        self._since_s, self._readings = math.inf, 0

    def is_frozen(self, reading: Reading) -> bool:
        if reading.voltage_v != self._voltage_v or reading.limited or not reading.on:
            self._voltage_v = reading.voltage_v if reading.on else math.nan
            self._first_a = reading.current_a
        if abs(reading.current_a - self._first_a) * self._least_ohm <= _CLEAR * abs(reading.voltage_v):
            self._since_s, self._readings = math.inf, 0
            return False
        self._since_s, self._readings = min(self._since_s, reading.time_s), self._readings + 1
        return self._readings >= _LEAST_READINGS and reading.time_s - self._since_s >= _LASTING_S
