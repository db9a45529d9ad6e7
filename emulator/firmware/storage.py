"""The board's storage, which keeps its bytes without power, and a power cut in the middle of a write."""

from collections.abc import Callable

import numpy as np

from emulator.firmware.interface import IN_UNLOADING, STORAGE_BYTES, FirmwareEnded
from vehicle_models.records import Rows

ERASED = 0xFF


def stored_bytes(boards: Rows) -> Rows:
    return boards["storage"][0].view(np.uint8)  # type: ignore[no-any-return]


class Storage:
    def __init__(self, boards: Rows) -> None:
        self._board, self._bytes = boards[0], stored_bytes(boards)

    def read(self, at: int, length: int) -> bytes:
        _check("read", at, length)
        return self._bytes[at : at + length].tobytes()

    def write(self, at: int, length: int, fetch: Callable[[], bytes]) -> None:
        """A call cannot be stopped where the power fails, so it runs on, and nothing that it does counts."""
        plant = self._board.plant
        if plant.faults.power_cut or self._board.place == IN_UNLOADING:
            return
        _check("wrote", at, length)
        content = fetch()
        if 0 < (to_cut := plant.faults.power_cut_at_byte - plant.stored_bytes) <= length:
            content, length, plant.faults.power_cut = content[: to_cut - 1], to_cut, True
        self._bytes[at : at + len(content)] = np.frombuffer(content, np.uint8)
        plant.stored_bytes += length


def _check(verb: str, at: int, length: int) -> None:
    if at + length > STORAGE_BYTES:
        how = f"{verb} {length} bytes at {at} of its storage, which has {STORAGE_BYTES},"
        raise FirmwareEnded("firmware-breach", how)
