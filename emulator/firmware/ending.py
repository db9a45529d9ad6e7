"""How the firmware's process tells of a fault that it has found itself."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from emulator.firmware.interface import FirmwareEnded


class Ending:
    def __init__(self, folder: Path) -> None:
        self._file = folder / "ending.json"

    def announce(self) -> None:
        """Say that a fault is being explained, so that the wait for that is not taken for a hang."""
        self._file.touch()

    @property
    def is_announced(self) -> bool:
        return self._file.exists()

    def end(self, ended: FirmwareEnded) -> NoReturn:
        """No exception can pass through the firmware's frames, so the process ends as in any other crash."""
        try:
            self._file.write_text(json.dumps([ended.cause, str(ended), ended.advice]), encoding="utf-8")
        finally:
            os._exit(1)

    def read(self) -> FirmwareEnded | None:
        with suppress(OSError, ValueError):
            return FirmwareEnded(*json.loads(self._file.read_bytes()))
        return None
