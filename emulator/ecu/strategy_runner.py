"""A strategy's function made ready for the loop: compiled where Numba can, or else called back as Python."""

import math
import numbers
import sys
import warnings
from collections import namedtuple
from collections.abc import Mapping
from ctypes import c_char
from pathlib import Path
from types import FrameType
from typing import Any, cast

import numpy as np

from emulator.bundled import bundled_strategies
from emulator.ecu.situation import Recorded, Situation
from emulator.ecu.strategy import Call, MemoryRoom, ParameterRoom, Strategy
from emulator.errors import InputError, RunWarning, hint
from emulator.files.limits import MAX_RECORDED
from emulator.user_code.function_object import FunctionName
from emulator.user_code.hosted import Hosted
from emulator.user_code.loading import UserFunction, load_function, split_name
from emulator.user_code.signature import fields_marked
from vehicle_models.records import dtype_of, new
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import address_of, call_c

_FIELDS = dtype_of(Situation).names or ()
# The function gets a copy that it cannot change, so nothing that it does reaches the ECU's own figures.
Now: Any = cast(Any, namedtuple)("Now", _FIELDS, module=__name__)


def load_strategy(name: str) -> UserFunction:
    if isinstance(name, FunctionName):
        return name.load()
    if parts := split_name(name):
        return load_function(Path(parts[0]).resolve(), parts[1])
    bundled = bundled_strategies()
    if name not in bundled:
        raise InputError(
            f'unknown strategy "{name}". {hint(name, bundled)} Name your own as "file.py:decide" or "file.fmu".'
        )
    return load_function(bundled[name].resolve(), "decide")


class Runner(Hosted):
    """One run's copy of a strategy."""

    def __init__(self, name: str) -> None:
        super().__init__(load_strategy(name), Now)
        self._name, self._failure = name, ""
        self._views: dict[int, tuple[Any, ...]] = {}
        self.recorded = _recorded_fields(self)
        """The names of the values that each call leaves in `Call.recorded`."""

    def prepare(self, parameters: Mapping[str, Any], compiled: bool) -> None:
        self.values = self.signature.values(parameters)
        if compiled:
            copies = (f"call.recorded[{place}] = memory.{name}" for place, name in enumerate(self.recorded))
            self.compile(Call, "situation", "answer_nm", (ParameterRoom, MemoryRoom), "; ".join(copies))

    def attach(self, strategy: Strategy) -> None:
        strategy.recorded[:] = math.nan
        strategy.python_at = self.install(strategy.parameters.room, strategy.memory.room, self._called_back)
        strategy.decide_at = self.address or python_caller(strategy)

    def close(self) -> None:
        """A function holds nothing open."""

    def take_warnings(self) -> list[RunWarning]:
        return []

    def note(self) -> str | None:
        """Say why it runs slowly, and why its run folder cannot repeat it."""
        notes = []
        if self.obstacle:
            notes.append(
                f"{self.obstacle} The strategy runs as Python instead, which adds about 4 µs and its own time to "
                "each tick: driving is simulated at least 10 times more slowly."
            )
        if isinstance(self._name, FunctionName) and self._name.obstacle:
            notes.append(
                f"The run folder cannot keep the function {self._name.label}: {self._name.obstacle}. "
                'To repeat or resume the run, give the function again as "strategy.name".'
            )
        return " ".join(notes) or None

    def failure(self, strategy: Strategy) -> str:
        """Tell where and why the last call gave no torque. Compiled code cannot, so Python repeats the call."""
        if not self._failure:
            situation: Any = strategy.situation
            now = Now(*situation.item()[:-1], situation.powertrain)
            self._failure = self._replayed(now, self.memory_now(strategy.memory.room))
        return self._failure

    def _called_back(self, address: int) -> None:
        if address not in self._views:
            self._views = {address: views_at(address)}
        torque_nm, numbers_now, powertrain, recorded = self._views[address]
        now, before = Now(*numbers_now.item(), powertrain), getattr(self.memory, "__dict__", {}).copy()
        try:
            result = self.call(now, self.memory)
            if _is_torque(result):
                torque_nm[0] = result
                self._record(recorded)
            else:
                getattr(self.memory, "__dict__", {}).update(before)
                torque_nm[0] = math.nan
        except BaseException as error:
            # Nothing may escape into compiled code: neither sys.exit() nor a debugger's "quit".
            torque_nm[0], self._failure = math.nan, self.user.explain(error)

    def _record(self, values: Any) -> None:
        for place, name in enumerate(self.recorded):
            if isinstance(value := getattr(self.memory, name), numbers.Real | np.bool_):
                values[place] = value
            else:
                values[place] = math.nan

    def _replayed(self, now: Any, memory: Any) -> str:
        code, returned_at = self.user.function.__code__, [self.user.place]

        def note_return(frame: FrameType, event: str, value: Any) -> None:
            if event == "return" and frame.f_code is code:
                returned_at.append(f"{code.co_filename}:{frame.f_lineno}")

        profiler = sys.getprofile()
        try:
            sys.setprofile(note_return)
            with np.errstate(divide="raise", invalid="raise"), warnings.catch_warnings(action="ignore"):
                result = self.call(now, memory)
        except BaseException as error:
            return self.user.explain(error)
        finally:
            sys.setprofile(profiler)
        if _is_torque(result):
            return f"{self.user.place}: it gave no finite torque, and a second try did not show why."
        return f"{returned_at[-1]}: it returned {str(result)[:60]}, where a torque must be a finite number."


def _recorded_fields(runner: Runner) -> tuple[str, ...]:
    names, fields = fields_marked(runner.user, type(runner.memory), Recorded), runner.fields()
    if len(names) > MAX_RECORDED:
        raise InputError(
            f"{runner.user.place}: {len(names)} fields are Recorded, and there is room for {MAX_RECORDED}. "
            "Make the others float."
        )
    for name in names:
        if not isinstance(fields.get(name), numbers.Real):
            raise InputError(
                f'{runner.user.place}: only one number can be Recorded. Write "{name}: Recorded = 0.0".'
            )
        setattr(runner.memory, name, float(fields[name]))
    return names


def _is_torque(result: Any) -> bool:
    return (type(result) is float or isinstance(result, numbers.Real)) and math.isfinite(result)


def views_at(address: int) -> tuple[Any, ...]:
    kind = dtype_of(Call)
    calls = np.frombuffer(memoryview((c_char * kind.itemsize).from_address(address)), kind)
    return (
        calls["answer_nm"],
        calls["situation"][list(_FIELDS[:-1])],
        calls[0].situation.powertrain,
        calls["recorded"][0],
    )


def python_caller(strategy: Strategy) -> int:
    """Give the address for `decide_at` that leads on to `python_at`."""
    return address_of(_call_python, new(Call), strategy.parameters, strategy.memory)


@compiled
def _call_python(call: Call, parameters: ParameterRoom, memory: MemoryRoom) -> None:
    call_c(call.python_at, (call,))
