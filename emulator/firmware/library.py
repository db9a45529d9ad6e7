"""A firmware that was built as a library for this computer."""

import ctypes
import os
import struct
from contextlib import suppress
from itertools import count
from pathlib import Path

from emulator.firmware.ending import Ending
from emulator.firmware.interface import STORAGE_AT, FirmwareEnded, Unusable
from emulator.firmware.storage import Storage
from vehicle_models.records import Rows

_STORAGE_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_uint32, ctypes.c_void_p, ctypes.c_uint32)
_ELF_64_BITS = b"\x7fELF\x02\x01"
_DYNAMIC_SYMBOLS, _BOUND_UNIQUELY, _BOUND_WEAKLY = 11, 10, 2
_copies = count()


class Library:
    missing_advice = ""

    def __init__(self, code: bytes, folder: Path, structs: Rows, storage: Storage, ending: Ending) -> None:
        self.code, self._folder, self._structs, self._storage, self._ending = (
            code,
            folder,
            structs,
            storage,
            ending,
        )
        self.structs_at = int(structs.ctypes.data)
        self._loadable = _without_unique_symbols(code)
        self._functions = _STORAGE_FUNCTION(self._read_storage), _STORAGE_FUNCTION(self._write_storage)
        self._library: ctypes.CDLL | None = None

    def load(self) -> None:
        # Only a file of a new name is sure to be loaded afresh, with its statics as the compiler left them.
        self._copy = self._folder / f"firmware-{next(_copies)}.so"
        self._copy.write_bytes(self._loadable)
        try:
            self._library = ctypes.CDLL(str(self._copy))
        except OSError as error:
            reason = str(error).replace(f"{self._copy}: ", "").rstrip(".")
            raise Unusable(
                f"this cannot be loaded as a library: {reason}. "
                "Build it on this computer, from all of its sources, with: cellrig firmware build"
            ) from None
        table = struct.pack("2P", *(ctypes.cast(one, ctypes.c_void_p).value for one in self._functions))
        self._structs[STORAGE_AT : STORAGE_AT + len(table)] = list(table)

    def unload(self) -> None:
        """This is when a library that was built for coverage writes its counts."""
        import _ctypes

        if self._library is not None:
            getattr(_ctypes, "FreeLibrary" if os.name == "nt" else "dlclose")(self._library._handle)
            self._library = None
            with suppress(OSError):
                self._copy.unlink()

    def address_of(self, name: str) -> int | None:
        function = getattr(self._library, name, None)
        return function and ctypes.cast(function, ctypes.c_void_p).value

    def call(self, function: int, argument: int) -> int:
        return int(ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_void_p)(function)(argument))

    def _read_storage(self, at: int, to: int, length: int) -> None:
        try:
            ctypes.memmove(to, self._storage.read(at, length), length)
        except FirmwareEnded as ended:
            self._ending.end(ended)

    def _write_storage(self, at: int, source: int, length: int) -> None:
        try:
            self._storage.write(at, length, lambda: ctypes.string_at(source, length))
        except FirmwareEnded as ended:
            self._ending.end(ended)


def _without_unique_symbols(code: bytes) -> bytes:
    """g++ binds the statics of templates and inline functions so that they would outlast a power cut."""
    changed = bytearray(code)
    if code.startswith(_ELF_64_BITS):
        with suppress(struct.error, IndexError):  # the loader names the damage
            table, entry_bytes, entries = struct.unpack_from("<Q10xHH", code, 40)
            for entry in range(entries):
                kind, start, size = struct.unpack_from("<4xI16xQQ", code, table + entry * entry_bytes)
                for info in range(start + 4, start + size, 24) if kind == _DYNAMIC_SYMBOLS else ():
                    if code[info] >> 4 == _BOUND_UNIQUELY:
                        changed[info] = _BOUND_WEAKLY << 4 | code[info] & 0xF
    return bytes(changed)
