"""Worker processes that take one job at a time, so that one that dies or hangs is known by its job."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from emulator.studies.job import Outcome, Row, Work

# A fork inherits all that is imported and compiled. Elsewhere it is missing or unsafe.
QUICKEST_START = "fork" if sys.platform == "linux" else "spawn"
MOST_SILENT_S = 900
_BEAT_S = 1.0
_ATTEMPTS = 2

Job = tuple[int, Any]
"""The run's number, and what `Work` takes."""


class _Worker:
    def __init__(self, work: Work, scratch: Path, start: str) -> None:
        context: Any = multiprocessing.get_context(start)
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, work, scratch), daemon=True)
        self._process.start()
        far_end.close()
        self.job: Job | None = None
        self.attempt, self.silent_s = 0, 0.0

    def give(self, job: Job, attempt: int) -> None:
        self.job, self.attempt, self.silent_s = job, attempt, 0.0
        with suppress(OSError):  # its death shows when it is listened to
            self.pipe.send(job[1])

    def end(self, grace_s: float = 0.0) -> str:
        """Says how it ended."""
        self._process.join(grace_s)
        self._process.kill()
        self._process.join()
        self.pipe.close()
        code = self._process.exitcode
        names = {-int(one): one.name for one in signal.Signals}
        return f"was killed by {names[code]}" if code in names else f"ended with the status {code}"


class Pool:
    def __init__(
        self, work: Work, scratch: Path, size: int, start: str = QUICKEST_START, reuse: bool = True
    ) -> None:
        """Without `reuse`, each job gets a new process."""
        self._recipe, self._size, self._reuse = (work, scratch, start), size, reuse
        self._workers: list[_Worker] = []

    def run(self, jobs: Iterable[Job]) -> Iterator[Outcome | None]:
        """Outcomes as they come, with None between them, at least once a second."""
        waiting, outcomes = iter(jobs), list[Outcome]()
        while True:
            while len(self._busy()) < self._size and (job := next(waiting, None)):
                self._idle_worker().give(job, 1)
            yield from outcomes
            yield None
            if not self._busy():
                return
            outcomes = list(self._listen())

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()

    def _busy(self) -> list[_Worker]:
        return [worker for worker in self._workers if worker.job]

    def _idle_worker(self) -> _Worker:
        if len(self._busy()) == len(self._workers):
            self._workers.append(_Worker(*self._recipe))
        return next(worker for worker in self._workers if not worker.job)

    def _listen(self) -> Iterator[Outcome]:
        busy, from_s = self._busy(), time.monotonic()
        ready = wait([worker.pipe for worker in busy], _BEAT_S)
        # Time for which the whole study was suspended is nobody's silence.
        waited_s = min(time.monotonic() - from_s, _BEAT_S)
        for worker in busy:
            worker.silent_s = 0.0 if worker.pipe in ready else worker.silent_s + waited_s
            if worker.pipe in ready:
                yield from self._hear(worker)
            elif worker.silent_s >= MOST_SILENT_S:
                number = self._dismiss(worker)[0]
                worker.end()
                cause = (
                    f"The run stood still for {MOST_SILENT_S:g} s. Look for an endless loop in the strategy."
                )
                yield Outcome(Row(number, "crashed", cause))

    def _hear(self, worker: _Worker) -> Iterator[Outcome]:
        try:
            outcome: Outcome | None = worker.pipe.recv()
        except (EOFError, OSError):
            job = self._dismiss(worker)
            outcome = Outcome(Row(job[0], "crashed", f"The run's process {worker.end(_BEAT_S)}."))
        else:
            if outcome is None or worker.job is None:
                return
            job, worker.job = worker.job, None
            if not self._reuse:
                self._workers.remove(worker)
                worker.end()
        if outcome.row.status == "crashed" and worker.attempt < _ATTEMPTS:
            # It may have been killed from outside, through no fault of the run.
            self._idle_worker().give(job, worker.attempt + 1)
        else:
            yield outcome

    def _dismiss(self, worker: _Worker) -> Job:
        self._workers.remove(worker)
        assert worker.job is not None
        return worker.job


def _serve(pipe: Any, work: Work, scratch: Path) -> None:
    # What reaches every process of the terminal is for the study to answer.
    for name in {"SIGINT", "SIGHUP", "SIGBREAK"} & set(signal.Signals.__members__):
        signal.signal(signal.Signals[name], signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    logging.getLogger("cellrig").disabled = True
    gc.freeze()  # or the collector would copy all the memory that a fork shares
    threading.Thread(target=_end_with_parent, daemon=True).start()
    due_s = 0.0

    def beat() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _BEAT_S
            pipe.send(None)

    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv(), scratch, beat))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
