"""Signals that end a run between two ticks, in good order."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ALWAYS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# These would freeze or end the process with a current flowing.
_ON_A_BENCH = ("SIGQUIT", "SIGTSTP")


@contextmanager
def stopping_on_signals(stop: Callable[[str], None], on_a_bench: bool) -> Iterator[None]:
    """`stop` gets the signal's name. SIGHUP stays ignored under nohup."""
    known = signal.Signals.__members__ if threading.current_thread() is threading.main_thread() else {}
    numbers = [known[name] for name in _ALWAYS + (_ON_A_BENCH if on_a_bench else ()) if name in known]
    before = {
        number: signal.signal(number, lambda number, frame: stop(signal.Signals(number).name))
        for number in numbers
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
