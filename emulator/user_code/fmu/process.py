"""The run's end of an FMU's process: starting it, asking it, and noticing that it has crashed or hangs."""

import itertools
import json
import os
import shutil
import signal
import struct
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from emulator.user_code.fmu import worker
from emulator.user_code.fmu.archive import Fmu, unpack
from emulator.user_code.fmu.ports import Port, Ports
from emulator.user_code.worker_process import WorkerProcess

HANG_S, START_S = 5.0, 60.0
_LOOK_S = 0.1


class FmuFailure(Exception):
    """The message goes on from the FMU's name, as in "it crashed with SIGSEGV."."""


class FmuProcess:
    """One instance of an FMU, initialised at time zero."""

    def __init__(self, fmu: Fmu, ports: Ports, parameters: Mapping[str, Any], step_s: float) -> None:
        self.warning = ""
        """The first that the FMU logged."""
        self._owner_pid, self._closed = os.getpid(), threading.Event()
        self._requests, self._allowed_s, self._hung_s = 0, 0.0, 0.0
        self._request = struct.Struct(f"<2q{sum(len(port.links) for port in ports.inputs)}d")
        self._answer = struct.Struct(f"<{len(ports.outputs)}d")
        self._folder = Path(tempfile.mkdtemp(prefix="cellrig-fmu-")).resolve()
        with ExitStack() as unless_started:
            unless_started.callback(shutil.rmtree, self._folder, ignore_errors=True)
            unpack(fmu, self._folder)
            self._process = WorkerProcess(worker.__name__, str(self._folder), str(os.getpid()))
            self._input, self._output = self._process.requests, self._process.answers
            self._watchdog = threading.Thread(target=self._watch, daemon=True)
            self._watchdog.start()
            unless_started.callback(self.close)
            self._ask(worker.START, json.dumps(_plan(fmu, ports, parameters, step_s)).encode(), START_S)
            unless_started.pop_all()

    def step(self, first: int, end: int, inputs: Sequence[float]) -> tuple[float, ...]:
        """Set the inputs, do the steps of these numbers, and give the outputs."""
        return self._answer.unpack(self._ask(worker.STEP, self._request.pack(first, end, *inputs), HANG_S))

    def save(self) -> bytes:
        return self._ask(worker.SAVE, b"", HANG_S)

    def restore(self, state: bytes) -> None:
        self._ask(worker.RESTORE, state, START_S)

    def close(self) -> None:
        if self._closed.is_set() or os.getpid() != self._owner_pid:
            return
        self._closed.set()
        self._process.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _ask(self, kind: bytes, body: bytes, allowed_s: float) -> bytes:
        self._requests += 1
        self._allowed_s = allowed_s
        try:
            worker.send(self._input, kind, body)
            kind, body = worker.receive(self._output)
            if kind == worker.WARNED:
                self.warning = body.decode()
                kind, body = worker.receive(self._output)
        except (OSError, ValueError):
            kind = b""
        self._allowed_s = 0.0
        if kind == worker.DONE:
            return body
        raise FmuFailure(body.decode() if kind == worker.FAILED else self._ending())

    def _ending(self) -> str:
        self.close()
        if self._hung_s:
            return f"it gave no answer for {self._hung_s:g} s. Look for an endless loop in the model."
        status = self._process.returncode
        how = next((one.name for one in signal.Signals if one == -status), f"the exit status {status}")
        return f"it crashed with {how}. Look for the fault in its C code."

    def _watch(self) -> None:
        """Looks are counted, not seconds, so that a computer that has been suspended shows no hang."""
        seen, looks = 0, 0
        while not self._closed.wait(_LOOK_S):
            allowed_s, requests = self._allowed_s, self._requests
            seen, looks = requests, looks + 1 if allowed_s and requests == seen else 0
            if looks and looks * _LOOK_S >= allowed_s:
                self._hung_s = allowed_s
                self._process.kill()


def _plan(fmu: Fmu, ports: Ports, parameters: Mapping[str, Any], step_s: float) -> dict[str, Any]:
    declared = fmu.variables("parameter")
    return {
        "version": fmu.version,
        "identifier": fmu.identifier,
        "token": fmu.description.guid or "",
        "step_s": step_s,
        "parameters": [
            (
                declared[name].type,
                declared[name].valueReference,
                value if isinstance(value, list) else [value],
            )
            for name, value in parameters.items()
        ],
        "inputs": _placed(ports.inputs),
        "outputs": _placed(ports.outputs),
    }


def _placed(ports: Sequence[Port]) -> list[Any]:
    """Give each variable with the places of its numbers in a message."""
    places = itertools.count()
    return [(one.name, one.type, one.valueReference, [next(places) for _ in links]) for one, links in ports]
