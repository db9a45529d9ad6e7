"""What a chemistry's fit takes and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulator.errors import RunWarning
from vehicle_models.cells.cell import CellParameters
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_H

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Recording:
    """One test. A row's current has flowed since the row before. At least one temperature is known."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    ambient_c: Floats | None = None
    temperature_c: Floats | None = None
    """Measured on the cell."""
    warnings: tuple[RunWarning, ...] = ()
    """What to doubt in its file."""

    @property
    def known_temperature_c(self) -> Floats:
        """The cell's own where it was measured, else that of the air."""
        known = self.ambient_c if self.temperature_c is None else self.temperature_c
        assert known is not None
        return known

    @property
    def step_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def drawn_ah(self) -> Floats:
        return np.cumsum(self.current_a * self.step_s) / S_PER_H

    @property
    def moved_ah(self) -> Floats:
        """In each row, either way."""
        return np.abs(self.current_a * self.step_s) / S_PER_H

    @property
    def swing_ah(self) -> float:
        return float(np.ptp(self.drawn_ah))


@dataclass(frozen=True)
class Start:
    """What a fit made of one recording."""

    role: str
    soc_pct: float
    used: bool = True
    capacity_factor: float = 1.0
    """Not 1 for a slow charge whose count of charge is plainly not the cell's."""


@dataclass(frozen=True)
class Fit:
    cell: CellParameters
    starts: list[Start]
    """One for each recording."""
    undetermined: list[str]
    """A sentence for each thing that the data could not determine."""
    without: Callable[[int], CellParameters | None]
    """The cell refitted from here without the recording of this index, or None if that needs a fit from scratch."""
