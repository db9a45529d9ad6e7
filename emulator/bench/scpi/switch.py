"""A way to switch instruments off without a run: for the guardian, and `bench check`. It must not lead to Numba."""

import importlib
from collections.abc import Sequence
from typing import Any

from emulator.bench.scpi.driver import Driver, Settings
from emulator.bench.scpi.session import InstrumentError
from emulator.bench.scpi.source import Source
from emulator.scenario.instrument import Instrument


class InstrumentSwitch:
    def __init__(self, instruments: Sequence[Instrument], zero_a: float) -> None:
        self._instruments, self._zero_a = instruments, zero_a
        self.lock_name = instruments[0].line.lock_name

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The guardian loads PyVISA when it starts, and not while a current flows unwatched."""
        vars(self).update(state)
        importlib.import_module("pyvisa_py")

    def open(self) -> None:
        """Off goes out first. An instrument that serves one client may take the connection, and not listen."""
        source = Source(self._instruments, self._zero_a)
        try:
            source.stop(anew=True)
            for device in source.devices:
                device.identify()
        except InstrumentError:
            source.close()
            raise
        self.take_over(source)

    def take_over(self, source: Source) -> None:
        self._driver = Driver(source, Settings(self._zero_a))

    def switch_off(self, again: bool = False) -> None:
        self._driver.switch_off(again)

    def let_go(self) -> None:
        self._driver.let_go()

    @property
    def busy(self) -> bool:
        return self._driver.busy

    def cycle(self) -> list[float]:
        readings = self._driver.readings
        return [readings.popleft().current_a for _ in range(len(readings))]

    def close(self) -> None:
        self._driver.close()
