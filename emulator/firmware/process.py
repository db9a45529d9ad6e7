"""The run's end of the firmware's process: starting it, watching it, and keeping it for the next run."""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emulator.errors import BenchError, InputError
from emulator.firmware import worker
from emulator.firmware.interface import OUTSIDE
from vehicle_models.records import Rows

HANG_S = 2.0
_LOOKS_TO_HANG = 20
_EXIT_WAIT_S = 2.0
_SIGNAL_CAUSES = {
    "SIGSEGV": "a bad pointer or a full stack",
    "SIGBUS": "a bad pointer",
    "SIGFPE": "a division by zero",
    "SIGILL": "a trap or an illegal instruction",
    "SIGTRAP": "a trap",
    "SIGABRT": "abort() or a failed assertion",
}


class FirmwareEnded(Exception):
    """The message says how, as in "crashed with SIGFPE"."""

    def __init__(self, cause: str, how: str) -> None:
        super().__init__(how)
        self.cause = cause


class FirmwareProcess:
    def __init__(self) -> None:
        self.owner_pid = os.getpid()
        self._folder = Path(tempfile.mkdtemp(prefix="cellrig-firmware-"))
        self.boards = worker.shared_board(self._folder)
        self.boards["place"] = OUTSIDE
        self._requests, self._hung, self._copy = 0, False, self._folder / "none"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", worker.__name__, str(self._folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._input, self._output = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def power_up(self, library: bytes, ratings: Rows) -> str | None:
        """Load the library and start it, or say why it cannot be used."""
        # Only a file of a new name is sure to be loaded afresh, with its statics as the compiler left them.
        stale, self._copy = self._copy, self._folder / f"firmware-{self._requests}.so"
        self._copy.write_bytes(library)
        self.boards["tick"] = self.boards["breach"] = 0
        answer = self._ask(json.dumps([str(self._copy), ratings[0].tolist()]).encode() + b"\n")
        with suppress(OSError):
            stale.unlink()
        return str(json.loads(answer)) if answer.strip() else None

    def run(self) -> None:
        self._ask(worker.RUN)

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
        """An orderly exit lets a firmware that was built for coverage write its counts."""
        with suppress(OSError):
            self._input.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        self._process.kill()
        self._process.wait()
        self._output.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _ask(self, request: bytes) -> bytes:
        self._requests += 1
        with suppress(OSError):
            self._input.write(request)
            self._input.flush()
            if answer := self._output.readline():
                return answer
        self.close()
        raise self._ending()

    def _ending(self) -> Exception:
        status = self._process.returncode
        if self._hung:
            return FirmwareEnded("firmware-hang", f"hung for {HANG_S:g} s")
        if self._requests == 1 and self.boards["place"][0] == OUTSIDE:
            return BenchError(f"The process for the firmware did not start: it ended with status {status}.")
        if status >= 0:
            return FirmwareEnded("firmware-crash", f"crashed with exit status {status}")
        name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
        cause = f" ({_SIGNAL_CAUSES[name]})" if name in _SIGNAL_CAUSES else ""
        return FirmwareEnded("firmware-crash", f"crashed with {name}{cause}")

    def _watch(self, done: threading.Event) -> None:
        """Looks are counted, not seconds, so that a computer that has been suspended shows no hang."""
        seen, looks = None, 0
        while not done.wait(HANG_S / _LOOKS_TO_HANG):
            place, tick = self.boards["place"][0], self.boards["tick"][0]
            looks = looks + 1 if place != OUTSIDE and (self._requests, tick) == seen else 0
            seen = self._requests, tick
            if looks >= _LOOKS_TO_HANG:
                self._hung = True
                self._process.kill()


_spare: list[FirmwareProcess] = []


@contextmanager
def firmware_process() -> Iterator[FirmwareProcess]:
    """Starting a process takes longer than most tests do, so one that has ended a run well is kept."""
    process = _take_spare() or FirmwareProcess()
    try:
        with process.watched():
            yield process
    except InputError:
        _spare.append(process)
        raise
    except BaseException:
        process.close()
        raise
    if process.alive:
        _spare.append(process)


def _take_spare() -> FirmwareProcess | None:
    with suppress(IndexError):
        while process := _spare.pop():
            if process.owner_pid == os.getpid():
                if process.alive:
                    return process
                process.close()
    return None


@atexit.register
def close_spare_processes() -> None:
    while process := _take_spare():
        process.close()
