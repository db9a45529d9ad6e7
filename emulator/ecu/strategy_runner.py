"""A strategy's function made ready for the loop: compiled where Numba can, or else called back as Python."""

import copy
import ctypes
import math
import numbers
import sys
import warnings
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from types import FrameType
from typing import Any, cast

import numba
import numpy as np

from emulator.bundled import bundled_strategies
from emulator.ecu.situation import Situation
from emulator.ecu.strategy import Call, MemoryRoom, ParameterRoom, Strategy
from emulator.errors import InputError, hint
from emulator.estimators.dispatch import address_of
from emulator.user_code.callback import CALLBACK, call_back
from emulator.user_code.compiling import NotCompilable, compile_caller
from emulator.user_code.loading import UserFunction, load_function, split_name
from emulator.user_code.saved_values import load_values, save_values
from emulator.user_code.signature import memory_fields, read_signature
from emulator.user_code.storage import layout_of, read_values, write_values
from vehicle_models.compiled import law
from vehicle_models.records import dtype_of, new

_FIELDS = dtype_of(Situation).names or ()
# The function gets a copy that it cannot change, so nothing that it does reaches the ECU's own figures.
Now: Any = cast(Any, namedtuple)("Now", _FIELDS, module=__name__)
_AS_RECORD, _AS_PYTHON = b"R", b"P"
_CALLER = """
def call(call, parameters, memory):
    now, before = call.situation, ({before})
    try:
        call.answer_nm = function({arguments})
    except Exception:
        call.answer_nm = nan
    if not isfinite(call.answer_nm):
        ({before}) = before
"""


def load_strategy(name: str) -> UserFunction:
    if parts := split_name(name):
        return load_function(Path(parts[0]).resolve(), parts[1])
    bundled = bundled_strategies()
    if name not in bundled:
        raise InputError(
            f'unknown strategy "{name}". {hint(name, bundled)} Name your own as "file.py:decide".'
        )
    return load_function(bundled[name].resolve(), "decide")


class Runner:
    """One run's copy of a strategy. It holds no view of the ECU's record, so it can go when that goes."""

    def __init__(self, name: str) -> None:
        self.user = load_strategy(name)
        self.signature = read_signature(self.user, _FIELDS)
        self.compiled = False
        self.obstacle: str | None = None
        """Why Numba could not compile it."""
        self._memory, self._failure = self.signature.memory, ""
        self._values: dict[str, Any] = {}

    def prepare(self, parameters: Mapping[str, Any], compiled: bool) -> None:
        self._values = self.signature.values(parameters)
        if compiled:
            try:
                self._address, self.compiled = self._compile(), True
            except NotCompilable as obstacle:
                self.obstacle = str(obstacle)

    def install(self, strategy: Strategy) -> None:
        if self.compiled:
            write_values(strategy.parameters.room, self._values)
            write_values(strategy.memory.room, self._fields())
            strategy.decide_at, self._memory_size = self._address, layout_of(self._fields()).itemsize
            return
        self._callback = CALLBACK(self._called_back)
        self._views: dict[int, tuple[Any, ...]] = {}
        strategy.python_at = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        strategy.decide_at = address_of(_call_python, new(Call), strategy.parameters, strategy.memory)

    def memory_bytes(self, strategy: Strategy) -> bytes:
        if self.compiled:
            return _AS_RECORD + strategy.memory.room.view(np.uint8)[: self._memory_size].tobytes()
        return _AS_PYTHON + save_values(self._fields())

    def restore_memory(self, strategy: Strategy, saved: bytes) -> None:
        """Raises ValueError if `saved` is not this strategy's."""
        form, data = saved[:1], saved[1:]
        if form == _AS_PYTHON and not self.compiled:
            fields = load_values(data, self.user) if self._fields() else {}
            for name, value in fields.items():
                setattr(self._memory, name, value)
        elif form == _AS_RECORD and self.compiled and len(data) == self._memory_size:
            strategy.memory.room.view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
        else:
            raise ValueError("another form or size")

    def failure(self, strategy: Strategy) -> str:
        """Where and why the last call gave no torque. Compiled code cannot tell, so Python repeats the call."""
        if not self._failure:
            memory = copy.copy(self._memory)
            if self.compiled:
                for name, value in read_values(strategy.memory.room, self._fields()).items():
                    setattr(memory, name, value)
            situation: Any = strategy.situation
            self._failure = self._replayed(Now(*situation.item()[:-1], situation.powertrain), memory)
        return self._failure

    def _fields(self) -> dict[str, Any]:
        return memory_fields(self._memory) if self.signature.memory_name else {}

    def _compile(self) -> int:
        layouts = []
        for values, room in ((self._values, ParameterRoom), (self._fields(), MemoryRoom)):
            try:
                layouts.append(layout_of(values, dtype_of(room).itemsize))
            except ValueError as error:
                raise NotCompilable(f"{self.user.place}: {error}") from None
        others = self.signature.arguments[1:]
        arguments = [f"Now({', '.join(f'now.{field}' for field in _FIELDS)})"]
        arguments += [f"parameters.{name}" if name in self._values else "memory" for name in others]
        before = "".join(f"memory.{name}, " for name, value in self._fields().items() if np.isscalar(value))
        source = _CALLER.format(before=before, arguments=", ".join(arguments))
        kinds = tuple(map(numba.from_dtype, (dtype_of(Call), *layouts)))
        return compile_caller(
            self.user, source, {"Now": Now, "nan": math.nan, "isfinite": math.isfinite}, kinds, Now
        )

    def _call(self, now: Any, memory: Any) -> Any:
        name = self.signature.memory_name
        return self.user.function(now, **self._values, **({name: memory} if name else {}))

    def _called_back(self, address: int) -> None:
        if address not in self._views:
            self._views = {address: _views_at(address)}
        torque_nm, numbers_now, powertrain = self._views[address]
        now, before = Now(*numbers_now.item(), powertrain), getattr(self._memory, "__dict__", {}).copy()
        try:
            result = self._call(now, self._memory)
            if _is_torque(result):
                torque_nm[0] = result
            else:
                getattr(self._memory, "__dict__", {}).update(before)
                torque_nm[0] = math.nan
        except BaseException as error:
            # Nothing may escape into compiled code: neither sys.exit() nor a debugger's "quit".
            torque_nm[0], self._failure = math.nan, self.user.explain(error)

    def _replayed(self, now: Any, memory: Any) -> str:
        code, returned_at = self.user.function.__code__, [self.user.place]

        def note_return(frame: FrameType, event: str, value: Any) -> None:
            if event == "return" and frame.f_code is code:
                returned_at.append(f"{code.co_filename}:{frame.f_lineno}")

        profiler = sys.getprofile()
        try:
            sys.setprofile(note_return)
            with np.errstate(divide="raise", invalid="raise"), warnings.catch_warnings(action="ignore"):
                result = self._call(now, memory)
        except BaseException as error:
            return self.user.explain(error)
        finally:
            sys.setprofile(profiler)
        if _is_torque(result):
            return f"{self.user.place}: it gave no finite torque, and a second try did not show why."
        return f"{returned_at[-1]}: it returned {str(result)[:60]}, where a torque must be a finite number."


def _is_torque(result: Any) -> bool:
    return (type(result) is float or isinstance(result, numbers.Real)) and math.isfinite(result)


def _views_at(address: int) -> tuple[Any, ...]:
    kind = dtype_of(Call)
    calls = np.frombuffer(memoryview((ctypes.c_char * kind.itemsize).from_address(address)), kind)
    return calls["answer_nm"], calls["situation"][list(_FIELDS[:-1])], calls[0].situation.powertrain


@law
def _call_python(call: Call, parameters: ParameterRoom, memory: MemoryRoom) -> None:
    call_back(call.python_at, call)
