"""The guardian's own process: it switches a tester off when the run is killed or hangs. It loads no Numba."""

import json
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple

from emulator.bus.locks import guardian_lock
from emulator.errors import BenchError, CellrigError
from emulator.files.output import write_text
from emulator.world.off import OffWatch, SpareSwitch
from vehicle_models.units import TICK_S

HANG_S = 2.0
# The run says: a current may flow and I am alive; none can; answer once you have let go of the adapter.
BEAT, REST, ASK = b"b", b"r", b"?"
ANSWER, ACTING = b"!", b"a"
_SHARE_S, _SHARE_PERIODS = 1.5, 8
_OPEN_EVERY_S, _TELL_S = 0.1, 0.5


class Job(NamedTuple):
    switch: SpareSwitch
    zero_a: float
    feedback_period_s: float
    most_s: float
    run_pid: int
    record: Path
    state: Path


class _Guard:
    def __init__(self, job: Job, orders: IO[bytes], replies: IO[bytes]) -> None:
        self._job, self._replies, self._inbox = job, replies, SimpleQueue[bytes]()
        self._run_is_gone = self._ended_run = False
        threading.Thread(target=self._listen, args=(orders,), daemon=True).start()

    def keep_watch(self) -> None:
        armed, outcome = False, None
        while True:
            try:
                order = self._inbox.get(timeout=HANG_S if armed else None)
            except Empty:
                order = None
            if order == ASK:
                self._say(ANSWER)
            elif order:
                armed, outcome = order == BEAT, None
            elif armed:
                outcome = self._rescue("hung" if order is None else "killed")
                armed = outcome is None
            if order == b"":
                break
        if outcome:
            self._amend_state(outcome)

    def _listen(self, orders: IO[bytes]) -> None:
        with suppress(OSError):
            while order := orders.read(1):
                self._inbox.put(order)
        self._run_is_gone = True
        self._inbox.put(b"")

    def _say(self, reply: bytes) -> None:
        with suppress(OSError):
            self._replies.write(reply)

    @property
    def _run_is_back(self) -> bool:
        return not self._inbox.empty() and not self._run_is_gone

    def _rescue(self, cause_code: str) -> dict[str, Any] | None:
        """Give what the summary should say, or None if the run has come back to switch off itself."""
        self._say(ACTING)
        job = self._job
        watch = OffWatch(job.switch, job.zero_a, job.feedback_period_s, in_touch=False)
        if self._open(time.perf_counter() + job.most_s):
            with closing(job.switch):
                self._press(watch)
        what = "The run hung" if cause_code == "hung" else "The run was killed"
        what += " and was ended, to free its adapter" if self._ended_run else ""
        handed_back = self._run_is_back and not watch.confirmed
        if watch.confirmed:
            cause = f"{what}. Its guardian switched the tester off."
        elif handed_back:
            cause = f"{what}, and came back while its guardian was switching the tester off."
        else:
            cause = f"{watch.alarm} {what}."
        outcome = {
            "cause": cause,
            "cause_code": cause_code,
            "off_confirmed": None if handed_back else watch.confirmed,
        }
        self._record(outcome)
        return None if handed_back else outcome

    def _open(self, give_up_s: float) -> bool:
        while not self._run_is_back:
            try:
                self._job.switch.open()
                return True
            except BenchError:
                if time.perf_counter() >= give_up_s:
                    break
                self._end_run()
                time.sleep(_OPEN_EVERY_S)
        return False

    def _press(self, watch: OffWatch) -> None:
        share_until_s = time.perf_counter() + _SHARE_S + _SHARE_PERIODS * self._job.feedback_period_s
        for _ in watch.cycles(self._job.most_s):
            if self._run_is_back:
                return
            for current_a in self._job.switch.cycle():
                watch.note(current_a)
            if time.perf_counter() > share_until_s:  # a hung run's reading thread may be taking the answers
                self._end_run()
            time.sleep(TICK_S)

    def _end_run(self) -> None:
        """Nothing else takes an adapter from a process that hangs."""
        if not (self._run_is_gone or self._run_is_back or self._ended_run):
            with suppress(OSError):
                if sys.platform == "win32":
                    os.kill(self._job.run_pid, signal.SIGTERM)
                elif os.getppid() == self._job.run_pid:
                    os.kill(self._job.run_pid, signal.SIGKILL)
            self._ended_run = True

    def _record(self, outcome: dict[str, Any]) -> None:
        at = datetime.now().astimezone().isoformat(timespec="seconds")
        with suppress(OSError), self._job.record.open("a", encoding="utf-8") as lines:
            lines.write(json.dumps({"at": at, **outcome}) + "\n")
        # A terminal that has been paused must not hold the guardian up.
        teller = threading.Thread(target=_tell, args=(f"cellrig: {outcome['cause']}\n",), daemon=True)
        teller.start()
        teller.join(_TELL_S)

    def _amend_state(self, outcome: dict[str, Any]) -> None:
        """Only once the run is gone, so that the report that is made afterwards says what happened."""
        with suppress(OSError, ValueError, CellrigError):
            state = json.loads(self._job.state.read_bytes()) | outcome
            state |= {} if outcome["off_confirmed"] else {"status": "fault"}
            write_text(self._job.state, json.dumps(state, indent=2, ensure_ascii=False) + "\n")


def _tell(line: str) -> None:
    with suppress(OSError):
        os.write(2, line.encode())


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # a service manager signals every process
        if name in signal.Signals.__members__:
            signal.signal(signal.Signals[name], signal.SIG_IGN)
    # A driver may print, and on Windows a library cannot load while a thread waits on standard input.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", 0)
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    sys.modules["asammdf"] = None  # type: ignore[assignment]  # python-can would spend a second on it
    with suppress(EOFError):
        job = Job(*pickle.load(orders))
        with guardian_lock(job.switch.lock_name):
            _Guard(job, orders, replies).keep_watch()
