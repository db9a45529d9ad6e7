"""A bench's firmware on its board for one run: its power-ups, its storage and its figures."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.firmware.build import INSTALL_EXTRA
from emulator.firmware.interface import (
    ALL_FUNCTIONS,
    IN_FRAME_IN,
    IN_FRAME_OUT,
    IN_LOADING,
    IN_UNLOADING,
    OUTSIDE,
    FirmwareEnded,
    Unusable,
    ratings_struct,
)
from emulator.firmware.process import FirmwareProcess, firmware_process
from emulator.firmware.sanitizers import sanitizer_environment
from emulator.firmware.storage import ERASED, stored_bytes
from emulator.scenario.bench import Bench
from emulator.scenario.firmware_section import is_cortex_m_image, needed_functions
from emulator.scenario.scenario import Scenario
from vehicle_models.records import Rows, as_dict


class InstalledFirmware:
    def __init__(self, process: FirmwareProcess, file: Path, code: bytes, scenario: Scenario) -> None:
        self.process, self._file, self._boards = process, file, process.boards
        given, self._is_image, self._power_ups = scenario.settings, is_cortex_m_image(file), 0
        self._ratings = ratings_struct(given.tester)[0].tolist()
        self._needs = needed_functions(given.firmware, given.fault)
        process.install(code)
        self._boards["clock_start_ms"] = given.firmware.clock_start_ms or 0
        stored_bytes(self._boards)[:] = ERASED

    def power_up(self, plants: Rows | None = None) -> None:
        """Start it afresh. Raises InputError for a file that cannot be used, and FirmwareEnded."""
        shared = self._boards["plant"].view(np.uint8)
        own = shared if plants is None else plants.view(np.uint8)
        # It may write to its storage as it starts, and the power may fail there.
        shared[:] = own
        self._power_ups += 1
        if problem := self.process.power_up(self._is_image, self._ratings, self._needs):
            raise InputError(f"{self._file}: {problem}")
        own[:] = shared

    def explain(self, ended: FirmwareEnded, time_s: float | None) -> str:
        """Say how and where it has ended. The time is None before the run's clock has started."""
        place, tick = self._boards[["place", "tick"]][0].tolist()
        if place in (IN_LOADING, IN_UNLOADING):
            where = f"while it was {'un' * (place == IN_UNLOADING)}loaded, at tick {tick}"
        elif place == OUTSIDE:
            where = f"at tick {tick}"
        else:
            first = "" if IN_FRAME_IN <= place <= IN_FRAME_OUT else ", before the first"
            where = f"in {ALL_FUNCTIONS[place]} at tick {tick}{first}"
        when = "" if time_s is None else f", {time_s:.2f} s into the run"
        return f"The firmware {ended} {where}{when}. {ended.advice}".strip()

    def figures(self) -> dict[str, Any]:
        board = self._boards[0]
        figures = {"power_ups": self._power_ups, "stored_bytes": int(board.plant.stored_bytes)}
        if not (usage := board.usage).ticks:
            return {"firmware": figures}
        of_image = {
            "instructions_per_tick_mean": round(float(usage.instructions / usage.ticks), 2),
            "instructions_per_tick_max": int(usage.most_instructions),
            "stack_bytes": int(usage.stack_bytes),
        }
        return {"firmware": figures | of_image}

    def save(self) -> dict[str, Any]:
        stored = stored_bytes(self._boards).tobytes().rstrip(bytes([ERASED]))
        usage = as_dict(self._boards[0].usage)
        return {"storage": base64.b64encode(stored).decode(), "power_ups": self._power_ups, "usage": usage}

    def restore(self, saved: dict[str, Any]) -> None:
        """The run may have begun on another tester, or on another build."""
        stored = base64.b64decode(saved.get("storage", ""))
        stored_bytes(self._boards)[: len(stored)] = list(stored)
        self._power_ups = int(saved.get("power_ups", 0))
        for name, value in saved.get("usage", {}).items() if self._is_image else ():
            self._boards[0].usage[name] = value


@contextmanager
def installed_firmware(bench: Bench, scenario: Scenario) -> Iterator[InstalledFirmware]:
    assert bench.library is not None
    file, code, variables = bench.library, bench.library.read_bytes(), {}
    if not is_cortex_m_image(file):
        try:
            variables = sanitizer_environment(code)
        except Unusable as problem:
            raise InputError(f"{file}: {problem}") from None
    elif not (find_spec("unicorn") and find_spec("elftools")):
        raise InputError(f"{file}: a firmware for a Cortex-M3 runs under Unicorn. {INSTALL_EXTRA}")
    with firmware_process(variables) as process:
        yield InstalledFirmware(process, file, code, scenario)
