"""The run's end of the firmware's process: starting it, watching it, and keeping it for the next run."""

import atexit
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import BenchError, InputError
from emulator.firmware import worker
from emulator.firmware.debugger import DEBUG, is_debugging, is_stopped_by_debugger
from emulator.firmware.ending import Ending
from emulator.firmware.interface import OUTSIDE, FirmwareEnded
from emulator.firmware.printing import MOST_IN_A_TICK_BYTES, is_flooded, keep_printed, left_in_sink
from emulator.firmware.sanitizers import sanitizer_finding
from emulator.firmware.turns import new_end, send_away
from emulator.user_code.worker_process import WorkerProcess

HANG_S = 2.0
_LOOKS_TO_HANG = 20
_LOOKS_TO_EXPLAIN = 600
"""Finding the file and line of a fault may take longer than a hang does."""
_SIGNAL_CAUSES = {
    "SIGSEGV": "a bad pointer or a full stack",
    "SIGBUS": "a bad pointer",
    "SIGFPE": "a division by zero",
    "SIGILL": "a trap or an illegal instruction",
    "SIGTRAP": "a trap",
    "SIGABRT": "abort() or a failed assertion",
}


class FirmwareProcess:
    def __init__(self, variables: dict[str, str]) -> None:
        self.owner_pid, self.variables = os.getpid(), variables
        self._folder = Path(tempfile.mkdtemp(prefix="cellrig-firmware-"))
        self.boards = worker.shared_board(self._folder)
        self.boards["place"] = OUTSIDE
        self.log: Path | None = None
        """Where what it prints is kept, from the next power-up on."""
        self._requests, self._ending = 0, Ending(self._folder)
        self._found: FirmwareEnded | None = None
        """Why it was killed, and once it is closed, how it has ended."""
        self._process = WorkerProcess(worker.__name__, str(self._folder), variables=variables)
        self._input, self._output = self._process.requests, self._process.answers
        self.ends = new_end(self.boards["turns"], True, self._output.fileno(), self._input.fileno())
        self._serving = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def install(self, code: bytes) -> None:
        """Give it a library or an image, on a new board."""
        (self._folder / worker.CODE_FILE).write_bytes(code)
        self.boards.view(np.uint8)[:] = 0
        self.boards["place"], self.log = OUTSIDE, None

    def power_up(self, is_image: bool, ratings: list[int], needs: dict[str, str]) -> str | None:
        """Load the firmware and start it, or say why it cannot be used."""
        return self._call("power_up", is_image, ratings, needs, self.log and str(self.log.absolute()))

    def power_down(self) -> None:
        with suppress(FirmwareEnded):
            self._call("power_down")

    def begin_ticks(self) -> None:
        """Have it take turns at `ends`, until the next request."""
        self._serving = True
        with suppress(OSError):
            self._input.write(worker.SERVE)
            self._input.flush()

    @contextmanager
    def watched(self) -> Iterator[None]:
        done = threading.Event()
        watchdog = threading.Thread(target=self._watch, args=[done], daemon=True)
        watchdog.start()
        try:
            yield
        finally:
            done.set()
            watchdog.join()

    def close(self) -> None:
        self._serving = False
        self._process.close()
        printed = left_in_sink(self._folder)
        keep_printed(self.log, self.boards["time_s"][0], printed)
        self._found = self._ending.read() or sanitizer_finding(printed) or self._found
        shutil.rmtree(self._folder, ignore_errors=True)

    def ended(self) -> Exception:
        """Say why it no longer answers."""
        self.close()
        status = self._process.returncode
        if self._found:
            return self._found
        if self._requests == 1 and self.boards["place"][0] == OUTSIDE:
            return BenchError(f"The process for the firmware did not start: it ended with status {status}.")
        if status >= 0:
            return FirmwareEnded("firmware-crash", f"crashed with exit status {status}")
        name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
        cause = f" ({_SIGNAL_CAUSES[name]})" if name in _SIGNAL_CAUSES else ""
        return FirmwareEnded("firmware-crash", f"crashed with {name}{cause}")

    def _call(self, *request: Any) -> str | None:
        answer = self._ask(json.dumps(request).encode() + b"\n")
        return str(json.loads(answer)) if answer.strip() else None

    def _ask(self, request: bytes) -> bytes:
        self._requests += 1
        with suppress(OSError):
            if self._serving:
                self._serving = False
                send_away(self.ends)
                self._output.readline()
            self._input.write(request)
            self._input.flush()
            if answer := self._output.readline():
                return answer
        raise self.ended()

    def _watch(self, done: threading.Event) -> None:
        """Looks are counted, not seconds, so that a computer that has been suspended shows no hang."""
        seen, looks = None, 0
        while not done.wait(HANG_S / _LOOKS_TO_HANG) and not is_debugging():
            place, tick = self.boards["place"][0], self.boards["tick"][0]
            is_awaited = place != OUTSIDE or self.ends["asleep"][0]
            looks = looks + 1 if is_awaited and (self._requests, tick) == seen else 0
            seen = self._requests, tick
            if looks and is_stopped_by_debugger(self._process.pid):
                looks = 0
            elif looks and is_flooded(self._folder):
                self._kill(f"printed more than {MOST_IN_A_TICK_BYTES >> 20} MB without returning")
            elif looks >= _LOOKS_TO_HANG and not (looks < _LOOKS_TO_EXPLAIN and self._needs_time(place)):
                self._kill(f"hung for {HANG_S:g} s")

    def _needs_time(self, place: int) -> bool:
        """Outside the firmware it stands still only if a bad pointer has spoilt the turns, or a terminal is slow."""
        return (
            place == OUTSIDE
            or self._ending.is_announced
            or sanitizer_finding(left_in_sink(self._folder)) is not None
        )

    def _kill(self, how: str) -> None:
        self._found = self._found or FirmwareEnded("firmware-hang", how)
        self._process.kill()


_spare: list[FirmwareProcess] = []


@contextmanager
def firmware_process(variables: dict[str, str]) -> Iterator[FirmwareProcess]:
    """Starting a process takes longer than most tests do, so one that has ended a run well is kept."""
    variables = variables | {DEBUG: str(int(is_debugging()))}
    process = _take_spare(variables) or FirmwareProcess(variables)
    with process.watched():
        try:
            yield process
        except InputError:
            _keep(process)
            raise
        except BaseException:
            process.close()
            raise
        _keep(process)


def _keep(process: FirmwareProcess) -> None:
    if process.alive:
        process.power_down()
    if process.alive:
        _spare.append(process)
    else:
        process.close()


def _take_spare(variables: dict[str, str] | None) -> FirmwareProcess | None:
    """Those that were started with other variables are closed."""
    with suppress(IndexError):
        while process := _spare.pop():
            if process.owner_pid == os.getpid():
                if process.alive and process.variables == variables:
                    return process
                process.close()
    return None


@atexit.register
def close_spare_processes() -> None:
    _take_spare(None)
