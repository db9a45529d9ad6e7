"""Starting and ending the Python process in which a user's machine code runs."""

import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress

from vehicle_models.runtime.child_process import child_environment

_EXIT_WAIT_S = 2.0


class WorkerProcess(subprocess.Popen[bytes]):
    """Runs a module, which takes requests on its standard input and exits when that is closed."""

    def __init__(self, module: str, *arguments: str, variables: Mapping[str, str] | None = None) -> None:
        super().__init__(
            # -u takes the buffer from C's standard output too, so that a crash loses nothing.
            [sys.executable, "-P", "-u", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**child_environment(), **(variables or {})},
            # Ctrl-C is for the run to answer.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self.stdin is not None and self.stdout is not None
        self.requests, self.answers = self.stdin, self.stdout

    def close(self) -> None:
        """Let it exit by itself, and kill it if it does not."""
        with suppress(OSError):
            self.requests.close()
        with suppress(subprocess.TimeoutExpired):
            self.wait(_EXIT_WAIT_S)
        self.kill()
        self.wait()
        self.answers.close()
