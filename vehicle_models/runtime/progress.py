"""How far compiling has come, for whoever shows it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from numba.core import event

from vehicle_models.runtime.reach import Reach, is_ours, name_of


class Progress:
    """Counts functions, by name. More are wanted as the program comes to them."""

    def __init__(self) -> None:
        self.wanted: set[str] = set()
        self.done: set[str] = set()
        self.busy = False
        self.watcher: Callable[[Progress], None] = lambda _: None
        """Called at each change, from any thread."""

    def expect(self, function: Any) -> set[str]:
        _say_compiling()
        self.wanted |= (names := Reach(function).compiled)
        return names

    def finish(self, *names: str) -> None:
        self.done |= self.wanted.intersection(names)
        self.watcher(self)

    @contextmanager
    def compiling(self, function: Any) -> Iterator[None]:
        names, self.busy = self.expect(function), True
        self.watcher(self)
        try:
            yield
        finally:
            self.busy = False
            self.finish(*names)


@cache
def _say_compiling() -> None:
    said = "Compiling what this command needs. It is kept for next time."
    logging.getLogger("cellrig").info(said, extra={"progress": PROGRESS})


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        pass

    def on_end(self, compiling: Any) -> None:
        if is_ours((function := compiling.data["dispatcher"].py_func).__module__):
            PROGRESS.finish(name_of(function))


PROGRESS = Progress()
event.register("numba:compile", _Listener())
