"""A study on Dask distributed."""

import logging
import multiprocessing
import os
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from emulator.errors import BenchError, InputError
from emulator.scenario.scenario import Scenario, read_scenario
from emulator.studies.design import Design
from emulator.studies.job import Outcome, Row
from emulator.studies.local import rehearsals
from emulator.studies.parcel import Parcel, content, pack, run_parcel
from emulator.studies.pool import Pool
from emulator.version import own_version

_CONNECT_S = 15
_LOOK_EVERY_S = 1.0
_JOBS_PER_THREAD = 2
_LOG = logging.getLogger("cellrig")
_own = threading.local()


class Cluster:
    def __init__(self, design: Design, keep_all: bool, address: str) -> None:
        self._design, self._keep_all, self._address = design, keep_all, address
        self._client = _connect(address)
        self._sent: dict[tuple[str, str], Any] = {}
        self._running: dict[Any, int] = {}
        self._ended = SimpleQueue[Any]()
        self._said_waiting = False

    def close(self) -> None:
        self._client.close()

    def run(
        self, numbers: Sequence[int], probes: Sequence[Scenario], scratch: Path
    ) -> Generator[Outcome | None, None, None]:
        try:
            yield from self._rehearse(probes)
            yield from self._run(iter(numbers))
        except (CancelledError, OSError) as error:
            raise self._broken(f"the scheduler was lost: {error or type(error).__name__}") from None

    def _rehearse(self, probes: Sequence[Scenario]) -> Iterator[None]:
        """One worker of each machine compiles for the others."""
        one_per_host = {address.rpartition(":")[0]: address for address in self._workers()}
        for data in rehearsals(probes):
            for address in one_per_host.values():
                self._submit(0, read_scenario(data), workers=[address], allow_other_workers=True)
            while self._running:
                self._next_outcome()
                yield None

    def _run(self, numbers: Iterator[int]) -> Iterator[Outcome | None]:
        while True:
            room = _JOBS_PER_THREAD * max(1, sum(self._workers().values()))
            while len(self._running) < room and (number := next(numbers, None)):
                try:
                    self._submit(number, self._design.load(self._design.point(number)))
                except InputError as error:
                    yield Outcome(Row(number, "invalid", str(error)))
            if not self._running:
                return
            yield self._next_outcome()

    def _submit(self, number: int, scenario: Scenario, **where: Any) -> None:
        parcel = pack(number, scenario, self._keep_all)
        for file in parcel.inputs.items():
            if file not in self._sent:
                # As a task, not by scatter: the scheduler can then give it again when a worker is lost.
                with warnings.catch_warnings(action="ignore"):
                    self._sent[file] = self._client.submit(
                        bytes, content(Path(file[0]), scenario), pure=False
                    )
        contents = [self._sent[file] for file in parcel.inputs.items()]
        future = self._client.submit(_on_worker, own_version(), parcel, *contents, pure=False, **where)
        self._running[future] = number
        future.add_done_callback(self._ended.put)

    def _next_outcome(self) -> Outcome | None:
        from distributed import KilledWorker

        try:
            future = self._ended.get(timeout=_LOOK_EVERY_S)
        except Empty:
            self._workers()
            return None
        number = self._running.pop(future)
        try:
            outcome: Outcome = future.result()
        except KilledWorker:
            return Outcome(Row(number, "crashed", "Each Dask worker that took this run was lost."))
        except (CancelledError, OSError):
            raise
        except Exception as error:
            raise self._broken(
                f"the cluster cannot run the study: {str(error).rstrip('.')}. "
                f"The scheduler and every worker need cellrig {own_version()}"
            ) from None
        return outcome

    def _workers(self) -> dict[str, int]:
        """How many threads each has."""
        if self._client.status != "running":
            raise ConnectionError("the connection is closed")
        threads = dict(self._client.nthreads())
        if not threads and not self._said_waiting:
            _LOG.info("%s has no workers. Waiting for some; Ctrl-C stops the study.", self._address)
        self._said_waiting = not threads
        return threads

    def _broken(self, cause: str) -> BenchError:
        return BenchError(f"--scheduler {self._address}: {cause}. The same command carries the study on.")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect: {str(error).rstrip('.')}. "
            'Give the address that "dask scheduler" prints, such as tcp://127.0.0.1:8786.'
        ) from None


def _on_worker(version: str, parcel: Parcel, *contents: bytes) -> Outcome:
    """Each of Dask's threads has a process: runs then share no interpreter, and a crash costs no worker."""
    from distributed import get_worker

    if version != own_version():
        raise RuntimeError(f"a worker has cellrig {own_version()}")
    if not hasattr(_own, "pool"):
        # A daemon may have no children, and Dask's workers are daemons. Ours end when their parent does.
        multiprocessing.current_process().daemon = False
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        _own.pool = Pool(run_parcel, Path(get_worker().local_directory), 1, "spawn")
    outcomes: list[Outcome] = list(filter(None, _own.pool.run([(parcel.number, (parcel, list(contents)))])))
    return outcomes[0]
