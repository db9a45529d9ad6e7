"""Letting a debugger attach to the firmware's process, and stay there."""

import ctypes
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path

DEBUG = "CELLRIG_FIRMWARE_DEBUG"
_PR_SET_PTRACER, _PR_SET_PTRACER_ANY = 0x59616D61, -1
_LOOK_S = 0.05


def is_debugging() -> bool:
    return os.environ.get(DEBUG, "") not in ("", "0")


def is_stopped_by_debugger(pid: int) -> bool:
    """Known on Linux only."""
    return _status(pid, "State") == "t"


def wait_for_debugger(terminal: int) -> None:
    """In the firmware's process. Where it cannot be known that one has attached, it only says how to."""
    pid, parent = os.getpid(), os.getppid()
    if sys.platform == "linux":
        # Under Yama's ptrace_scope 1, only an ancestor could attach otherwise.
        ctypes.CDLL(None).prctl(_PR_SET_PTRACER, ctypes.c_long(_PR_SET_PTRACER_ANY), 0, 0, 0)
    command = f"gdb -p {pid} -ex 'set breakpoint pending on' -ex 'break bmu_tick' -ex continue"
    os.write(
        terminal,
        f"The firmware's process is ready for a debugger. In another terminal:\n  {command}\n".encode(),
    )
    while _status(pid, "TracerPid") == "0" and os.getppid() == parent:
        time.sleep(_LOOK_S)


def _status(pid: int, key: str) -> str | None:
    with suppress(OSError):
        status = Path(f"/proc/{pid}/status").read_text(encoding="utf-8", errors="replace")
        if found := re.search(rf"^{key}:\s*(\S+)", status, re.M):
            return found[1]
    return None
