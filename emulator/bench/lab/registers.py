"""Numbers as the 16-bit words of Modbus registers."""

import struct

from emulator.scenario.points import Register

BIT_TABLES = ("coil", "discrete")
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
# The words of an everyday number, swapped, make one this small.
_LEAST_FLOAT = 1e-30


def word_count(place: Register) -> int:
    return 1 if place.table in BIT_TABLES else struct.calcsize(_FORMATS[place.type]) // 2


def from_words(place: Register, words: list[int]) -> float:
    """Give the instrument's own number. Raises ValueError for words that hold none."""
    if len(words) != word_count(place):
        raise ValueError("it has another length than was asked for")
    if place.table in BIT_TABLES:
        return float(words[0])
    ordered = words[::-1] if place.low_word_first else words
    (value,) = struct.unpack(_FORMATS[place.type], struct.pack(f">{len(words)}H", *ordered))
    if 0 < abs(value) < _LEAST_FLOAT:
        raise ValueError("its words seem to be the other way round. Check low_word_first")
    return float(value)


def to_words(place: Register, value: float) -> list[int]:
    """Raises ValueError for a number that the register cannot hold."""
    if place.table in BIT_TABLES:
        return [int(bool(value))]
    try:
        packed = struct.pack(_FORMATS[place.type], value if place.type == "float32" else round(value))
    except (struct.error, OverflowError):
        raise ValueError(f"{value:g} does not fit the type {place.type}") from None
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words[::-1] if place.low_word_first else words
