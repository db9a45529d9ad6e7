"""A sensor map: which signals of a DBC file carry what a battery sensor says."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emulator.bus.frames import EXTENDED, Frame
from emulator.errors import InputError, hint
from emulator.files.dbc_file import read_dbc
from emulator.files.signal_map import MapFile, find_signal
from emulator.files.toml.file import read_toml
from vehicle_models.records import Floats, Rows

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

SENSOR_SIGNALS = ("sensor_soc_ah", "sensor_soc_pct", "sensor_soh_pct", "sensor_sof", "sensor_cranking_v")
MEASURED_SIGNALS = ("current_a", "voltage_v", "temperature_c")
_FRAME_BYTES = 8


class _Mapped(NamedTuple):
    name: str
    signal: "Signal"
    scale: float
    offset: float


@dataclass(frozen=True)
class SensorMap:
    files: tuple[Path, Path]
    """The map and its DBC file."""
    messages: dict[int, tuple["Message", list[_Mapped]]]

    @property
    def names(self) -> list[str]:
        return [one.name for _, mapped in self.messages.values() for one in mapped]

    def decode(self, frame: Frame) -> dict[str, float]:
        """What the frame holds of the mapped signals; NaN where it says "not available"."""
        from cantools.database.errors import DecodeError

        if frame.can_id not in self.messages:
            return {}
        message, mapped = self.messages[frame.can_id]
        try:
            raw: Any = message.decode(
                frame.payload(), decode_choices=False, scaling=False, allow_truncated=True
            )
        except DecodeError:
            return {}
        return {one.name: _value(one, raw[one.signal.name]) for one in mapped if one.signal.name in raw}

    def decode_all(self, chunks: Iterable[Rows]) -> dict[str, tuple[Floats, Floats]]:
        """The times and values of each signal that the frames hold."""
        found = {name: array("d") for name in self.names}
        for frames in chunks:
            for time_us, *frame in frames[np.isin(frames["can_id"], list(self.messages))].tolist():
                for name, value in self.decode(Frame(*frame)).items():
                    found[name].extend((time_us / 1e6, value))
        return {name: (np.array(pairs[::2]), np.array(pairs[1::2])) for name, pairs in found.items() if pairs}


def _value(mapped: _Mapped, raw: float) -> float:
    signal = mapped.signal
    all_ones = (
        signal.length > 1 and not signal.is_signed and not signal.is_float and raw == 2**signal.length - 1
    )
    value = (raw * signal.scale + signal.offset) * mapped.scale + mapped.offset
    undecided = mapped.name == "sensor_sof" and value not in (0, 1)
    return math.nan if all_ones or undecided or not math.isfinite(value) else float(value)


def read_sensor_map(path: Path) -> SensorMap:
    file = read_toml(path)
    given, names = file.validate(MapFile), (*SENSOR_SIGNALS, *MEASURED_SIGNALS)
    dbc_path = file.path.parent / given.dbc
    if not dbc_path.is_file():
        raise file.error(["dbc"], f'there is no file "{dbc_path}". Paths start from the map\'s folder.')
    database, sensor_map = read_dbc(dbc_path), SensorMap((file.path, dbc_path), {})
    for name, entry in given.signals.items():
        try:
            if name not in names:
                raise ValueError(f'unknown key "{name}" in [signals]. {hint(name, names)}')
            message, signal = find_signal(entry.signal, database)
            if message.length > _FRAME_BYTES:
                raise ValueError(
                    f"{message.name} is longer than {_FRAME_BYTES} bytes. Choose another signal."
                )
        except ValueError as error:
            raise file.error(["signals", name], str(error)) from None
        can_id = message.frame_id | (EXTENDED if message.is_extended_frame else 0)
        mapped = _Mapped(name, signal, 1.0 if entry.scale is None else entry.scale, entry.offset)
        sensor_map.messages.setdefault(can_id, (message, []))[1].append(mapped)
    if not set(SENSOR_SIGNALS) & set(given.signals):
        raise InputError(
            f'{file.path}: [signals] names nothing to judge. Add sensor_soc_pct = "MESSAGE.SIGNAL".'
        )
    return sensor_map
