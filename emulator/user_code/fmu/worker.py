"""The process in which an FMU runs, so that a crash in its C code cannot take the run with it.

A message is a letter, the length of its body, and the body. Each request gets one answer.
"""

import ctypes
import json
import math
import os
import re
import shutil
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

START, STEP, SAVE, RESTORE = b"S", b"T", b"G", b"R"
DONE, WARNED, FAILED = b"D", b"W", b"F"
_HEAD = struct.Struct("<cI")
_WARNING = 1
_STATUSES = {2: "Discard", 3: "Error", 4: "Fatal", 5: "Pending"}


def send(stream: IO[bytes], kind: bytes, body: bytes = b"") -> None:
    stream.write(_HEAD.pack(kind, len(body)) + body)
    stream.flush()


def receive(stream: IO[bytes]) -> tuple[bytes, bytes]:
    """The letter is empty if the other end has gone."""
    if len(head := stream.read(_HEAD.size)) < _HEAD.size:
        return b"", b""
    kind, length = _HEAD.unpack(head)
    return (kind, body) if len(body := stream.read(length)) == length else (b"", b"")


def whole_range(kind: str) -> tuple[float, float] | None:
    """Give the least and the most of an FMI type, if it is one of whole numbers."""
    found = re.fullmatch(r"(U?)Int(\d+)", "Int32" if kind in ("Integer", "Enumeration") else kind)
    if found is None:
        return None
    count = 2 ** int(found[2])
    return (0, count - 1) if found[1] else (-count // 2, count // 2 - 1)


class Refusal(Exception):
    """The message goes on from the FMU's name."""


class _Group:
    """The variables of one type, which one call sets or gets."""

    def __init__(self, instance: "Instance", verb: str, kind: str, ports: Sequence[Any]) -> None:
        prefix = f"fmi{instance.version}"
        self.kind = kind
        self.names = [name for name, _, _, places in ports for _ in places]
        self.places = [place for _, _, _, places in ports for place in places]
        self.values = (getattr(instance.api, prefix + kind) * len(self.places))()
        self.call = getattr(instance.fmu, prefix + verb + kind)
        references = (ctypes.c_uint * len(ports))(*(reference for _, _, reference, _ in ports))
        counts = [len(self.places)] if instance.version == 3 else []
        self.arguments = (instance.fmu.component, references, len(ports), self.values, *counts)
        self._whole = whole_range(kind)
        self._is_real = self._whole is None and kind != "Boolean"

    def set(self, numbers: Sequence[float]) -> None:
        own = [numbers[place] for place in self.places]
        self.values[:] = own if self._is_real else list(map(self._rounded, self.names, own))
        self.call(*self.arguments)

    def get(self, numbers: list[float]) -> None:
        self.call(*self.arguments)
        for place, value in zip(self.places, self.values, strict=True):
            numbers[place] = value

    def _rounded(self, name: str, value: float) -> int:
        least, most = self._whole or (-math.inf, math.inf)
        if not (math.isfinite(value) and least <= round(value) <= most):
            cause = "is not known here (NaN)" if math.isnan(value) else f"is {value:g}"
            raise Refusal(
                f'its input "{name}" {cause}, which the type {self.kind} cannot hold. '
                "Make it a real number in the model, or give it a constant in [strategy.variables]"
            )
        return round(value) if self._whole else int(value != 0)


class Instance:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.said = deque[str](maxlen=3)
        """The FMU's last warnings and errors."""

    def start(self, body: bytes) -> bytes:
        plan = json.loads(body)
        self.version, self._step_s = plan["version"], plan["step_s"]
        self._instantiate(plan["identifier"], plan["token"])
        for kind, reference, values in plan["parameters"]:
            getattr(self.fmu, f"set{self._accessor(kind)}")([reference], values)
        if self.version == 2:
            self.fmu.setupExperiment(startTime=0.0)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self._inputs, self._outputs = (
            self._groups("Set", plan["inputs"]),
            self._groups("Get", plan["outputs"]),
        )
        self._request = struct.Struct(f"<2q{sum(len(group.places) for group in self._inputs)}d")
        self._answer, self._numbers = struct.Struct(f"<{len(plan['outputs'])}d"), [0.0] * len(plan["outputs"])
        return b""

    def _instantiate(self, identifier: str, token: str) -> None:
        import fmpy
        from fmpy import fmi2, fmi3

        self.api = fmi2 if self.version == 2 else fmi3
        kind = fmi2.FMU2Slave if self.version == 2 else fmi3.FMU3Slave
        try:
            self.fmu = kind(guid=token, modelIdentifier=identifier, unzipDirectory=self._folder)
        except Exception as error:
            said = str(error).replace(self._folder + os.sep, "").rstrip(".")
            raise Refusal(f"its binary cannot be loaded: {said}. Export it with its source code") from None
        if self.version == 3:
            self.fmu.instantiate(loggingOn=True, logMessage=self._log)
            return
        callbacks = fmi2.fmi2CallbackFunctions()
        self._logger = callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(self._log)
        callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
        callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
        with suppress(Exception):  # it fills in a message's numbers, and FMPy lacks it on some platforms
            from fmpy.logging import addLoggerProxy

            addLoggerProxy(ctypes.byref(callbacks))
        self.fmu.instantiate(callbacks=callbacks, loggingOn=True)

    def _log(self, *arguments: Any) -> None:
        status, _, message = arguments[-3:]
        if status >= _WARNING and message:
            self.said.append(" ".join(message.decode(errors="replace").split())[:300])

    def _accessor(self, kind: str) -> str:
        return {2: "Integer", 3: "Int64"}[self.version] if kind == "Enumeration" else kind

    def _groups(self, verb: str, ports: Sequence[Any]) -> list[_Group]:
        by_kind: dict[str, list[Any]] = {}
        for port in ports:
            by_kind.setdefault(self._accessor(port[1]), []).append(port)
        return [_Group(self, verb, kind, own) for kind, own in by_kind.items()]

    def step(self, body: bytes) -> bytes:
        first, end, *numbers = self._request.unpack(body)
        for group in self._inputs:
            group.set(numbers)
        for count in range(first, end):
            flags = self.fmu.doStep(count * self._step_s, self._step_s)
            if flags and flags[1]:
                raise Refusal(
                    "it asked to end the simulation. Look for a stop time or a Stop block in the model"
                )
        for group in self._outputs:
            group.get(self._numbers)
        return self._answer.pack(*self._numbers)

    def save(self, body: bytes) -> bytes:
        state = self._state_call("get")()
        try:
            return bytes(self._state_call("serialize")(state))
        finally:
            self._state_call("free")(state)

    def restore(self, body: bytes) -> bytes:
        state = self._state_call("deSerialize" if self.version == 2 else "deserialize")(body)
        self._state_call("set")(state)
        self._state_call("free")(state)
        return b""

    def _state_call(self, verb: str) -> Any:
        return getattr(self.fmu, f"{verb}FMUstate" if self.version == 2 else f"{verb}FMUState")

    def explain(self, error: Exception) -> str:
        status = _STATUSES.get(getattr(error, "status", 0))
        cause = f"{getattr(error, 'function', '')} returned {status}" if status else str(error).rstrip(".")
        return f'{cause}. It said: "{" ".join(self.said)}"' if self.said else f"{cause}."


def _serve(requests: IO[bytes], answers: IO[bytes], instance: Instance) -> None:
    handlers: dict[bytes, Callable[[bytes], bytes]] = {
        START: instance.start,
        STEP: instance.step,
        SAVE: instance.save,
        RESTORE: instance.restore,
    }
    is_sound = has_warned = False
    while (request := receive(requests))[0]:
        try:
            kind, body = DONE, handlers[request[0]](request[1])
        except Exception as error:  # FMPy raises plain ones
            kind, body = FAILED, instance.explain(error).encode(errors="replace")
        if kind == DONE and instance.said and not has_warned:
            has_warned = True
            send(answers, WARNED, instance.said[0].encode())
        is_sound = kind == DONE
        instance.said.clear()
        send(answers, kind, body)
    if is_sound:  # so that it can close its own files
        with suppress(Exception):
            instance.fmu.terminate()
            instance.fmu.freeInstance()


def _end_with(parent: int, folder: str) -> None:
    """An FMU that hangs would never notice that its run was killed."""
    import psutil

    while psutil.pid_exists(parent):
        time.sleep(1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(folder: str, parent: str) -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What the FMU prints or reads must not meet the messages.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with, args=(int(parent), folder), daemon=True).start()
    with suppress(OSError):
        _serve(requests, answers, Instance(folder))
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
