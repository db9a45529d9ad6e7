"""A device profile's [e2e.MESSAGE] tables: the counter and the checksum of a message."""

from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from emulator.bus.bits import Bits
from emulator.bus.checksums import METHODS, Checksum, E2e
from emulator.errors import hint
from emulator.files.dbc_file import DbcFile
from emulator.files.toml.file import TomlFile
from emulator.scenario.device import FRAME_BYTES, check_readable
from vehicle_models.records import Parameters

_Whole = Annotated[int, Field(ge=0)]
_Pair = Annotated[list[_Whole], Field(min_length=2, max_length=2)]
_Bytes = list[Annotated[int, Field(ge=0, le=0xFF)]]
_DataIds = Annotated[
    list[Annotated[int, Field(ge=0, le=0xFFFF)]],
    BeforeValidator(lambda one: one if isinstance(one, list) else [one]),
]
_TUNING = {"polynomial", "initial", "final_xor", "reflected", "negated"}
_P01_COUNTS, _P02_COUNTS = range(15), range(16)


class E2eTable(Parameters):
    counter: str | None = None
    """The counter's signal."""
    counter_range: _Pair | None = None
    """The first and last count. By default the signal's range, or 0 to 14 for `autosar-p01`."""
    checksum: str | None = None
    """The checksum's signal."""
    method: str | None = None
    """How it is worked out."""
    data_id: _DataIds | None = None
    """For AUTOSAR: a number, or for profile 2 a list of 16."""
    covers: _Pair = Field(default=[0, FRAME_BYTES - 1])
    """The first and last byte that count. The checksum's own bytes are left out; bits that it shares count as zero."""
    before: _Bytes = Field(default_factory=list)
    """Bytes that count before the payload, such as the identifier's."""
    after: _Bytes = Field(default_factory=list)
    """Bytes that count after it."""
    polynomial: _Whole | None = None
    """For any other CRC of 8 or 16 bits."""
    initial: _Whole | None = None
    """The start value, if not the method's."""
    final_xor: _Whole | None = None
    """What the result is XORed with, if not the method's."""
    reflected: bool | None = None
    """Whether the CRC is reflected, if not as in the method."""
    negated: bool | None = None
    """Takes the two's complement of a sum."""


def read_e2e(file: TomlFile, name: str, table: E2eTable, database: DbcFile) -> E2e:
    e2e, given = E2e(database.message(name).length), table.model_fields_set
    with file.blaming("e2e", name):
        if not (table.counter or table.checksum):
            raise ValueError('name a signal in it, as counter = "..." or checksum = "...".')
    for key in sorted(given - {"counter", "checksum"}):
        if (needed := "counter" if key == "counter_range" else "checksum") not in given:
            raise file.error(["e2e", name, key], f'"{key}" goes with a {needed}. Name that signal.')
    if table.counter:
        with file.blaming("e2e", name, "counter"):
            counter, counts = _signal(name, table.counter, database)
        with file.blaming("e2e", name, "counter_range"):
            e2e = replace(e2e, counter=counter, counts=_counts(table, counter, counts))
    if table.checksum:
        with file.blaming("e2e", name, "checksum"):
            checksum, _ = _signal(name, table.checksum, database)
            if e2e.counter and e2e.counter.mask & checksum.mask:
                raise ValueError("the counter and the checksum share bits. Name two signals.")
        with file.blaming("e2e", name, "method"):
            e2e = replace(e2e, checksum=checksum, method=_method(table, checksum))
        with file.blaming("e2e", name, "data_id"):
            e2e = _with_unsent_bytes(e2e, table)
        first, last = table.covers
        if not first <= min(last, e2e.length - 1) or ("covers" in given and last >= e2e.length):
            raise file.error(
                ["e2e", name, "covers"], f"give a first and a last byte, from 0 to {e2e.length - 1}."
            )
        e2e = replace(e2e, covers=range(first, last + 1))
    return e2e


def _signal(message_name: str, name: str, database: DbcFile) -> tuple[Bits, range]:
    """Give its bits, and the raw values that the DBC file allows it."""
    message, signal = database.find(f"{message_name}.{name.removeprefix(message_name + '.')}")
    check_readable(message, signal)
    if signal.multiplexer_signal or signal.is_multiplexer or signal.is_float:
        raise ValueError(f"{signal.name} must be a whole number that every frame has, and no multiplexer.")
    bits = Bits(signal)
    lowest, highest = (
        round(((end or 0) - signal.offset) / signal.scale) for end in (signal.minimum, signal.maximum)
    )
    return bits, range(lowest, highest + 1) if 0 <= lowest < highest <= bits.highest else range(
        bits.highest + 1
    )


def _counts(table: E2eTable, counter: Bits, allowed: range) -> range:
    if table.counter_range is None:
        return _P01_COUNTS if table.method == "autosar-p01" and counter.highest == 0xF else allowed
    first, last = table.counter_range
    if not first < last <= counter.highest:
        raise ValueError(f"give the counter's first and last value, from 0 to {counter.highest}.")
    return range(first, last + 1)


def _method(table: E2eTable, checksum: Bits) -> Checksum:
    if table.method not in METHODS:
        wrong = f'there is no method "{table.method}"' if table.method else 'a checksum needs method = "..."'
        raise ValueError(f"{wrong}. {hint(table.method or '', METHODS)}")
    tuning, bits = table.model_dump(include=_TUNING, exclude_none=True), checksum.highest.bit_length()
    method = replace(METHODS[table.method], **tuning)
    for key in tuning.keys() & ({"negated"} if method.kind == "crc" else {"polynomial", "reflected"}):
        raise ValueError(f'"{key}" does not go with {table.method}. Remove it.')
    if method.kind == "crc" and method.bits != bits:
        raise ValueError(
            f"{table.method} has {method.bits} bits, and {table.checksum} has {bits}. Correct one."
        )
    if method.kind == "crc" and max(method.polynomial, method.initial, method.final_xor) >> bits:
        raise ValueError(
            f"polynomial, initial and final_xor have {bits} bits. Leave out the polynomial's top bit."
        )
    return method


def _with_unsent_bytes(e2e: E2e, table: E2eTable) -> E2e:
    before, after, data_ids = bytes(table.before), bytes(table.after), table.data_id or []
    if not str(table.method).startswith("autosar-p"):
        if table.data_id is not None:
            raise ValueError("data_id goes with AUTOSAR's profiles. For another method use before or after.")
        return replace(e2e, before=before, after=[after])
    if table.method == "autosar-p02":
        if (
            len(data_ids) != len(_P02_COUNTS)
            or max(data_ids) > 0xFF
            or not e2e.counter
            or e2e.counter.highest > 0xF
        ):
            raise ValueError("autosar-p02 needs a counter of 4 bits, and as data_id a list of 16 bytes.")
        return replace(e2e, before=before, after=[bytes([one]) + after for one in data_ids])
    if len(data_ids) != 1:
        raise ValueError(f"{table.method} needs one data_id, such as 0x123.")
    data_id = data_ids[0].to_bytes(2, "little")
    if table.method == "autosar-p01":
        return replace(e2e, before=before + data_id, after=[after])
    return replace(e2e, before=before, after=[data_id + after])
