"""The progress bar of a first run, while it compiles."""

import os
import threading
import time

from rich.progress import BarColumn, Progress, TextColumn

from emulator.cli.console import stderr_console
from vehicle_models.runtime import progress


class CompileBar:
    """It is on the terminal only while the command waits for the compiler."""

    def __init__(self) -> None:
        columns = TextColumn("compiling"), BarColumn(), TextColumn("{task.fields[count]}")
        self._bar = Progress(*columns, console=stderr_console(), transient=True)
        self._task = self._bar.add_task("", count="")
        self._lock, self._start_s, self._pid = threading.Lock(), time.monotonic(), os.getpid()

    def __call__(self, state: progress.Progress) -> None:
        if os.getpid() != self._pid:  # a forked worker
            return
        done, wanted = len(state.done), len(state.wanted)
        count = f"{done} of {wanted} functions, {time.monotonic() - self._start_s:.0f} s"
        with self._lock:
            self._bar.update(self._task, completed=done, total=wanted, count=count)
            if state.busy != self._bar.live.is_started:
                (self._bar.start if state.busy else self._bar.stop)()
