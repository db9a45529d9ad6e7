"""A signal map: which signals of a user's DBC file stand for the truck signals that the ECU needs."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, field_validator

from emulator.bus.j1939.inputs import INPUTS, MAX_SELECTORS, MappedSignal, Selection
from emulator.errors import hint
from emulator.files.dbc_file import DbcFile
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile, read_toml
from vehicle_models.records import Parameters
from vehicle_models.units import KMH_PER_M_S

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

_REQUIRED = ("speed_kmh", "accelerator_pct")
_MOST_BITS = 32
_FRAME_BITS = 64
_KMH_PER_UNIT = {"": 1.0, "km/h": 1.0, "kph": 1.0, "kmh": 1.0, "kmph": 1.0, "kilometerperhour": 1.0}
_KMH_PER_UNIT |= {"mph": 1.609344, "m/s": KMH_PER_M_S}
_LOWEST_FULL_PEDAL = 20


class _Entry(Parameters):
    signal: str
    """As `MESSAGE.SIGNAL`, or a signal's name if that is unique."""
    scale: float | None = None
    """Our value is the signal × `scale` + `offset`. Without it, a speed in mph or m/s is converted."""
    offset: float = 0.0
    """See `scale`."""


class MapFile(Parameters):
    dbc: str = Field(min_length=1)
    """The DBC file, by a path from the map's own folder."""
    signals: dict[str, _Entry]
    """For each of our signals, a signal's name or a table of these keys."""

    @field_validator("signals", mode="before")
    @classmethod
    def _allow_bare_names(cls, signals: Any) -> Any:
        if not isinstance(signals, dict):
            return signals
        return {
            name: {"signal": entry} if isinstance(entry, str) else entry for name, entry in signals.items()
        }


class SignalMapFile(dict[str, MappedSignal]):
    """A `SignalMap` that knows where its DBC file is."""

    dbc_path: Path


def read_signal_map(path: Path | str) -> SignalMapFile:
    file = read_toml(Path(path))
    given = file.validate(MapFile)
    database, signal_map = named_dbc(file, given), SignalMapFile()
    signal_map.dbc_path = database.path
    for name, entry in given.signals.items():
        with file.blaming("signals", name):
            signal_map[name] = _mapped(name, entry, database)
    for name in _REQUIRED:
        if name not in signal_map:
            raise file.error(["signals"], f'[signals] needs {name}. Add {name} = "MESSAGE.SIGNAL".')
    return signal_map


def named_dbc(file: TomlFile, given: MapFile) -> DbcFile:
    """Read the DBC file of a signal map or a sensor map."""
    if not (path := user_path(given.dbc, file.path.parent)).is_file():
        raise file.error(["dbc"], f'there is no file "{path}". Paths start from the map\'s folder.')
    return DbcFile(path)


def _mapped(name: str, entry: _Entry, database: DbcFile) -> MappedSignal:
    if name not in INPUTS:
        raise ValueError(f'unknown key "{name}" in [signals]. {hint(name, INPUTS)}')
    message, signal = database.find(entry.signal)
    _check_readable(signal)
    scale = _scale_for(name, signal) if entry.scale is None else entry.scale
    selectors = _selectors(message, signal, database)
    return MappedSignal(message, signal, scale, entry.offset, selectors, database.is_for_any_source(message))


def _selectors(message: "Message", signal: "Signal", database: DbcFile) -> tuple[Selection, ...]:
    """The signal's multiplexer, then that one's own, and so on."""
    found: list[Selection] = []
    inner = signal
    while inner.multiplexer_signal:
        if len(found) == MAX_SELECTORS or not inner.multiplexer_ids:
            raise ValueError(
                f"{signal.name} must lie under at most {MAX_SELECTORS} multiplexers, each with its values. "
                "Check SG_MUL_VAL_ in the DBC file, or choose another signal."
            )
        selector = database.find(f"{message.name}.{inner.multiplexer_signal}")[1]
        _check_readable(selector)
        found.append(Selection(selector, inner.multiplexer_ids))
        inner = selector
    return tuple(found)


def _check_readable(signal: "Signal") -> None:
    first_bit = signal.start if signal.byte_order == "little_endian" else signal.start ^ 7
    if (
        signal.is_float
        or not 0 < signal.length <= _MOST_BITS
        or not 0 <= first_bit <= _FRAME_BITS - signal.length
    ):
        raise ValueError(
            f"{signal.name} must be an integer of up to {_MOST_BITS} bits within a frame's first 8 bytes. "
            "Choose another signal."
        )
    if not (signal.scale and math.isfinite(signal.scale + signal.offset)):
        raise ValueError(
            f"{signal.name} has the factor {signal.scale} and the offset {signal.offset}. Mend the DBC file."
        )
    # Ranges in DBC files are often placeholders such as [0|1].
    signal.minimum = signal.maximum = None


def _scale_for(name: str, signal: "Signal") -> float:
    """Convert a known unit, and refuse to guess."""
    unit = (signal.unit or "").lower().replace(" ", "").removeprefix("unit_")
    advice = f'Give the factor, as in {name} = {{ signal = "{signal.name}", scale = '
    if name == "speed_kmh":
        if unit not in _KMH_PER_UNIT:
            raise ValueError(f'{signal.name} is in "{signal.unit}", which is no known speed. {advice}3.6 }}.')
        return _KMH_PER_UNIT[unit]
    highest = (2**signal.length - 1) * signal.scale + signal.offset
    if name.endswith("_pct") and highest < _LOWEST_FULL_PEDAL:
        raise ValueError(f"{signal.name} reaches only {highest:g}, so it is not in percent. {advice}100 }}.")
    return 1.0
