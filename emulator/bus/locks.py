"""One process at a time on an adapter. The system frees a lock when its process ends, however it does."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from zlib import crc32

from filelock import FileLock, Timeout

from emulator.errors import BenchError

SERVER_KEYS = ("host", "port")
"""The options that tell one adapter on a network from another."""
_GUARDIAN_WAIT_S = 5.0


@contextmanager
def adapter_lock(lock_name: str, title: str) -> Iterator[None]:
    """Hold an adapter, once the guardian of the run before has let go of it too."""
    in_use = f"{title}: another cellrig command is using it. Stop that one, or wait until it has ended."
    guarded = (
        f"{title}: the guardian of a killed run is still trying to switch the tester off. Cut the power."
    )
    with _holding(lock_name, 0.0, in_use):
        with _holding(f"{lock_name} guardian", _GUARDIAN_WAIT_S, guarded):
            pass
        yield


@contextmanager
def guardian_lock(lock_name: str) -> Iterator[None]:
    """A guardian holds this from its start, so the adapter is not free for a moment when its run is killed."""
    with _holding(f"{lock_name} guardian", _GUARDIAN_WAIT_S, f"{lock_name}: it has a guardian already."):
        yield


@contextmanager
def _holding(name: str, wait_s: float, refusal: str) -> Iterator[None]:
    stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:60]
    path = _folder() / f"{stem}-{crc32(name.encode()):08x}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(wait_s)
    except Timeout:
        raise BenchError(refusal) from None
    except OSError as error:
        raise BenchError(f"{path}: this lock cannot be made: {error.strerror}. Check your rights.") from None
    try:
        yield
    finally:
        lock.release()


def _folder() -> Path:
    """The same for every user and whatever TMPDIR says, or a service and a terminal would not see each other."""
    common = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/tmp"
    folder = Path(common if os.access(common, os.W_OK) else tempfile.gettempdir(), "cellrig-locks")
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder
