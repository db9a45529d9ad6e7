"""A sensor map: which signals of a DBC file carry what a battery sensor says."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emulator.bus.dbc import can_id_of
from emulator.bus.frames import Frame
from emulator.bus.j1939.identifiers import ADDRESS_MASK, is_j1939, pgn_mask, special_raws
from emulator.errors import InputError, hint
from emulator.files.dbc_file import DbcFile
from emulator.files.signal_map import MapFile, named_dbc
from emulator.files.toml.file import read_toml
from vehicle_models.records import Floats, Rows

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

SENSOR_SIGNALS = ("sensor_soc_ah", "sensor_soc_pct", "sensor_soh_pct", "sensor_sof", "sensor_cranking_v")
MEASURED_SIGNALS = ("current_a", "voltage_v", "temperature_c")
_FRAME_BYTES = 8
_NO_ADDRESS = 0xFE


class _Mapped(NamedTuple):
    name: str
    signal: "Signal"
    scale: float
    offset: float
    first_special_raw: float


class _Identifier(NamedTuple):
    mask: int
    masked: int


@dataclass(frozen=True)
class SensorMap:
    files: tuple[Path, Path]
    """The map and its DBC file."""
    messages: dict[_Identifier, tuple["Message", list[_Mapped]]]

    @property
    def names(self) -> list[str]:
        return [one.name for _, mapped in self.messages.values() for one in mapped]

    def decode(self, frame: Frame) -> dict[str, float]:
        """What the frame holds of the mapped signals; NaN where it says "not available"."""
        from cantools.database.errors import DecodeError

        found = (entry for (mask, masked), entry in self.messages.items() if frame.can_id & mask == masked)
        if (entry := next(found, None)) is None:
            return {}
        message, mapped = entry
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
            wanted = np.any([frames["can_id"] & mask == masked for mask, masked in self.messages], axis=0)
            for time_us, *frame in frames[wanted].tolist():
                for name, value in self.decode(Frame(*frame)).items():
                    found[name].extend((time_us / 1e6, value))
        return {name: (np.array(pairs[::2]), np.array(pairs[1::2])) for name, pairs in found.items() if pairs}


def _value(mapped: _Mapped, raw: float) -> float:
    signal = mapped.signal
    value = (raw * signal.scale + signal.offset) * mapped.scale + mapped.offset
    undecided = mapped.name == "sensor_sof" and value not in (0, 1)
    return (
        float(value)
        if raw < mapped.first_special_raw and math.isfinite(value) and not undecided
        else math.nan
    )


def _first_special_raw(message: "Message", signal: "Signal") -> float:
    if signal.is_signed or signal.is_float or signal.length == 1:
        return math.inf
    return (special_raws(message, signal) or (2**signal.length - 1,))[0]


def _identifier(message: "Message", database: DbcFile) -> _Identifier:
    """A truck may have two sensors, so a J1939 message is from its own source unless the file names none."""
    can_id, mask = can_id_of(message), -1
    if is_j1939(message):
        any_source = can_id & ADDRESS_MASK == _NO_ADDRESS and database.is_for_any_source(message)
        mask = pgn_mask(can_id) | (0 if any_source else ADDRESS_MASK)
    return _Identifier(mask, can_id & mask)


def read_sensor_map(path: Path) -> SensorMap:
    file = read_toml(path)
    given, names = file.validate(MapFile), (*SENSOR_SIGNALS, *MEASURED_SIGNALS)
    database = named_dbc(file, given)
    sensor_map = SensorMap((file.path, database.path), {})
    for name, entry in given.signals.items():
        with file.blaming("signals", name):
            if name not in names:
                raise ValueError(f'unknown key "{name}" in [signals]. {hint(name, names)}')
            message, signal = database.find(entry.signal)
            if message.length > _FRAME_BYTES:
                raise ValueError(
                    f"{message.name} is longer than {_FRAME_BYTES} bytes. Choose another signal."
                )
        scale = 1.0 if entry.scale is None else entry.scale
        mapped = _Mapped(name, signal, scale, entry.offset, _first_special_raw(message, signal))
        sensor_map.messages.setdefault(_identifier(message, database), (message, []))[1].append(mapped)
    if not set(SENSOR_SIGNALS) & set(given.signals):
        raise InputError(
            f'{file.path}: [signals] names nothing to judge. Add sensor_soc_pct = "MESSAGE.SIGNAL".'
        )
    return sensor_map
