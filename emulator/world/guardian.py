"""A run's end of its guardian, which is a process that outlives it and switches a tester with no time-out off."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from emulator.world.guardian_process import ACTING, ASK, BEAT, HANG_S, REST, Job
from emulator.world.stops import RunStopped

_BEAT_EVERY_S = 0.1
_START_S, _HAND_BACK_S, _END_S = 60.0, 15.0, 5.0


class Guardian:
    def __init__(self, job: Job) -> None:
        self.hung = False
        """The run has stood still for so long that it may command nothing but Off any more."""
        self._armed = self._acted = self._gone = self._unsettled = False
        self._beat_s, self._answered = 0.0, threading.Event()
        self._process = _start_apart()
        self._orders = cast(IO[bytes], self._process.stdin)
        self._listener = threading.Thread(target=self._listen, name="guardian", daemon=True)
        self._listener.start()
        with suppress(OSError):
            self._orders.write(pickle.dumps(tuple(job)))
            self._orders.flush()

    def wait_until_ready(self) -> None:
        self._gone |= not self._ask(_START_S)

    def tend(self, live: bool) -> None:
        """Call before each command. `live` says that a current may flow."""
        now_s = time.perf_counter()
        if live != self._armed or (live and now_s >= self._beat_s + _BEAT_EVERY_S):
            self._order(BEAT if live else REST)
            # By our own clock, because the guardian's word may not have been read yet.
            if self._armed and time.perf_counter() - self._beat_s >= HANG_S:
                self.hung = self._unsettled = True
            self._armed, self._beat_s = live, now_s

    def take_back(self) -> bool:
        """After a hang, wait until the guardian has let go of the adapter, and say whether it had taken it."""
        if not self._unsettled:
            return False
        self._ask(_HAND_BACK_S)
        acted, self._acted, self._unsettled, self._beat_s = self._acted, False, False, time.perf_counter()
        return acted

    def failure(self) -> RunStopped | None:
        if self.hung:
            return RunStopped(
                "hung",
                f"The run stood still for over {HANG_S:g} s while the tester was on, so it was switched off. "
                "Check the strategy, and other work on this computer.",
            )
        if self._gone:
            return RunStopped(
                "guardian-lost",
                "The guardian's process has ended, so nothing would switch the tester off if this run were "
                "killed. Find what ended it, then use --resume.",
            )
        return None

    def close(self) -> None:
        """A guardian that is still armed takes this for the run's death, and is left to its work."""
        with suppress(OSError):
            self._orders.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if self._armed else _END_S)

    def _order(self, order: bytes) -> None:
        with suppress(OSError):
            os.write(self._orders.fileno(), order)

    def _ask(self, most_s: float) -> bool:
        self._answered.clear()
        self._order(ASK)
        return self._gone or self._answered.wait(most_s)

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as replies:
            while reply := replies.read(1):
                if reply == ACTING:
                    self.hung = self._acted = self._unsettled = True
                else:
                    self._answered.set()
        self._gone = True
        self._answered.set()


def _start_apart() -> "subprocess.Popen[bytes]":
    """Outside the run's process group, console and job, so that what ends those does not end it."""
    folders = [str(folder) for folder in (Path(__file__).parents[2], *sys.path) if folder]
    start = f"import sys; sys.path[:] = {folders!a}; from emulator.world.guardian_process import main; main()"
    command = [sys.executable, "-c", start]
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    options["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        with suppress(OSError):  # a job may forbid it
            breakaway = {"creationflags": options["creationflags"] | subprocess.CREATE_BREAKAWAY_FROM_JOB}
            return subprocess.Popen(command, **options | breakaway)
    return subprocess.Popen(command, start_new_session=True, **options)
