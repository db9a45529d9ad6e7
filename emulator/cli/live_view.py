"""The live view is drawn by a process of its own, so that no terminal, however slow, can delay a frame."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from vehicle_models.runtime.child_process import child_environment

Watched = TypeVar("Watched")
_EVERY_S = 0.25
_MOST_WAITING = 8
_CLOSE_S = 3.0


@contextmanager
def live_view(snapshot_of: Callable[[Watched], dict[str, Any]]) -> Iterator[Callable[[Watched], None]]:
    """Gives a watcher that may be called in every tick."""
    drawer = subprocess.Popen(
        [sys.executable, "-P", "-m", "emulator.cli.live_screen"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=child_environment(),
        start_new_session=True,  # Ctrl-C is for the run. The view ends when its input does.
    )
    snapshots: SimpleQueue[dict[str, Any] | None] = SimpleQueue()
    threading.Thread(target=_feed, args=(drawer.stdin, snapshots), name="live view", daemon=True).start()
    due_s = 0.0

    def watch(watched: Watched) -> None:
        nonlocal due_s
        if time.perf_counter() >= due_s and snapshots.qsize() < _MOST_WAITING:
            due_s = time.perf_counter() + _EVERY_S
            snapshots.put(snapshot_of(watched))

    try:
        yield watch
    finally:
        snapshots.put(None)
        with suppress(subprocess.TimeoutExpired):
            drawer.wait(_CLOSE_S)
        drawer.kill()
        drawer.wait()


def _feed(pipe: IO[bytes], snapshots: SimpleQueue[dict[str, Any] | None]) -> None:
    with suppress(OSError), pipe:
        while snapshot := snapshots.get():
            pipe.write(json.dumps(snapshot, default=lambda number: number.item()).encode() + b"\n")
            pipe.flush()
