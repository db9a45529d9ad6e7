"""Compiling a large function in another process, while this one compiles the rest."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba

from vehicle_models.runtime.child_process import child_environment
from vehicle_models.runtime.progress import PROGRESS, Progress

_asked: set[Any] = set()


def compile_ahead(function: Any, *arguments: Any) -> None:
    """Have the cache filled for arguments like these. The first call then waits for that, or does it itself."""
    if function in _asked or function.overloads or _cores() < 2:
        return
    _asked.add(function)
    kinds = tuple(map(numba.typeof, arguments))
    if function.stored.is_wanted(kinds):
        PROGRESS.expect(function.py_func)
        job = pickle.dumps((function.__module__, function.__name__, kinds))
        threading.Thread(target=_delegate, args=[job], daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _delegate(job: bytes) -> None:
    """Whatever goes wrong there goes wrong here too, later, and is then reported."""
    with (
        suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=child_environment(),
        ) as process,
    ):
        assert process.stdin is not None and process.stdout is not None
        with process.stdin:
            process.stdin.write(job)
        for line in process.stdout:
            PROGRESS.finish(*line.decode().split())


def _serve() -> None:
    """Each name is printed when it is done. If nobody listens any more, that fails and ends the work."""
    module, name, kinds = pickle.load(sys.stdin.buffer)
    told: set[str] = set()

    def tell(progress: Progress) -> None:
        print(*progress.done - told, flush=True)
        told.update(progress.done)

    PROGRESS.watcher = tell
    getattr(import_module(module), name).compile(kinds)
    os._exit(0)  # Numba's objects take long to collect


if __name__ == "__main__":
    _serve()
