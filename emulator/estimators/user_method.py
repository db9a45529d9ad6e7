"""A user's function as an estimator: compiled where Numba can, or else called back as Python."""

import copy
import ctypes
import logging
import math
import numbers
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

import numba
import numpy as np

from emulator.estimators.dispatch import call_at
from emulator.estimators.method import Estimator, Method, count_charge
from emulator.user_code.callback import CALLBACK, call_back
from emulator.user_code.compiling import NotCompilable, compile_caller
from emulator.user_code.loading import load_function, split_name
from emulator.user_code.signature import memory_fields, read_signature
from emulator.user_code.storage import layout_of, read_values, write_values
from vehicle_models.compiled import law
from vehicle_models.numerics import clamp
from vehicle_models.records import Floats, Record, Shape, as_rows, dtype_of


class Reading(Record):
    """What the function is told."""

    time_s: float
    dt_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    capacity_ah: float
    start_soc_pct: float


class Answer(Record):
    """It returns the first. The others are the fields of its memory that have these names."""

    soc_pct: float
    soc_ah: float
    soh_pct: float
    sof: float
    cranking_voltage_v: float


class Room(Record):
    room: Annotated[Floats, Shape(2048)]


class Installed(Record):
    reading: Reading
    answer: Answer
    """These two come first: Python finds them at the record's address."""
    compiled_at: int
    python_at: int
    failed: bool
    parameters: Room
    memory: Room


_FIELDS, _OUTPUTS = dtype_of(Reading).names or (), (dtype_of(Answer).names or ())[1:]
Now: Any = cast(Any, namedtuple)("Now", _FIELDS, module=__name__)
_CALLER = """
def call(now, answer, parameters, memory):
    before = ({before})
    try:
        answer.soc_pct = function({arguments})
    except Exception:
        answer.soc_pct = nan
    if not isfinite(answer.soc_pct):
        ({before}) = before
    {outputs}
"""


class UserEstimator:
    def __init__(self, name: str) -> None:
        file, function = split_name(name) or (name, "")
        self.user = load_function(Path(file).resolve(), function)
        self.signature = read_signature(self.user, _FIELDS)
        self.failure, self.compiled_at = "", 0
        self._memory = self.signature.memory
        self._fields = memory_fields(self._memory) if self.signature.memory_name else {}
        self._outputs = [name for name in _OUTPUTS if name in self._fields]

    def prepare(self, parameters: Mapping[str, Any]) -> str | None:
        """Gives what keeps Numba from compiling it, if anything does."""
        self._values = self.signature.values(parameters)
        try:
            self.compiled_at = self._compile()
        except NotCompilable as obstacle:
            return str(obstacle)
        return None

    def install(self, own: Installed) -> None:
        if self.compiled_at:
            write_values(own.parameters.room, self._values)
            write_values(own.memory.room, self._fields)
        self._callback = CALLBACK(self._called_back)
        own.compiled_at, own.python_at = (
            self.compiled_at,
            ctypes.cast(self._callback, ctypes.c_void_p).value or 0,
        )

    def explain(self, own: Installed) -> str:
        """Compiled code cannot tell why it failed, so Python repeats the call."""
        if not self.failure:
            memory = copy.copy(self._memory)
            for name, value in read_values(own.memory.room, self._fields).items():
                setattr(memory, name, value)
            self._call(Now(*cast(Any, own.reading).item()), memory)
        return self.failure or f"{self.user.place}: it gave no finite SOC, and a second try did not show why."

    def _compile(self) -> int:
        try:
            layouts = [layout_of(values, dtype_of(Room).itemsize) for values in (self._values, self._fields)]
        except ValueError as error:
            raise NotCompilable(f"{self.user.place}: {error}") from None
        arguments = [f"Now({', '.join(f'now.{field}' for field in _FIELDS)})"]
        arguments += [
            f"parameters.{one}" if one in self._values else "memory" for one in self.signature.arguments[1:]
        ]
        source = _CALLER.format(
            before="".join(f"memory.{name}, " for name, value in self._fields.items() if np.isscalar(value)),
            arguments=", ".join(arguments),
            outputs="; ".join(f"answer.{name} = memory.{name}" for name in self._outputs),
        )
        kinds = tuple(map(numba.from_dtype, (dtype_of(Reading), dtype_of(Answer), *layouts)))
        return compile_caller(
            self.user, source, {"Now": Now, "nan": math.nan, "isfinite": math.isfinite}, kinds, Now
        )

    def _call(self, now: Any, memory: Any) -> list[float]:
        """The fields of an `Answer`. Nothing may escape into compiled code, not even sys.exit()."""
        name = self.signature.memory_name
        try:
            soc_pct = self.user.function(now, **self._values, **({name: memory} if name else {}))
            if isinstance(soc_pct, numbers.Real) and math.isfinite(soc_pct):
                return [float(soc_pct), *(float(getattr(memory, one, math.nan)) for one in _OUTPUTS)]
            self.failure = (
                f"{self.user.place}: it returned {str(soc_pct)[:60]}, where an SOC must be a finite number."
            )
        except BaseException as error:
            self.failure = self.user.explain(error)
        return [math.nan] * (1 + len(_OUTPUTS))

    def _called_back(self, address: int) -> None:
        told = len(_FIELDS)
        numbers_there: Any = (ctypes.c_double * (told + 1 + len(_OUTPUTS))).from_address(address)
        numbers_there[told:] = self._call(Now(*numbers_there[:told]), self._memory)


_installed: dict[int, UserEstimator] = {}
"""By the address of the memory that each has, so a new one there lets go of the old."""


def _own(estimator: Estimator) -> Any:
    return np.ndarray(1, dtype_of(Installed), buffer=estimator.memory.room.data)[0]


def _configure(estimator: Estimator, own: Installed, settings: Any) -> None:
    user = _installed[as_rows(own).ctypes.data] = UserEstimator(settings.name)
    if obstacle := user.prepare(settings.parameters):
        logging.getLogger("cellrig").warning(
            f"{obstacle} The estimator runs as Python instead, which is slower."
        )
    user.install(own)
    for output in _OUTPUTS:
        setattr(own.answer, output, math.nan)


def user_failure(estimator: Estimator) -> str:
    """Why a user's estimator has stopped, at their line. Empty while it has not. Ask only of a user's."""
    own = _own(estimator)
    if not own.failed:
        return ""
    cause = _installed[as_rows(own).ctypes.data].explain(own)
    return f"The estimator failed after {own.reading.time_s:g} s. {cause}"


@law
def _restart(estimator: Estimator, own: Installed) -> None:
    own.reading.start_soc_pct, own.reading.capacity_ah = estimator.soc_pct, estimator.capacity_ah


@law
def _update(
    estimator: Estimator,
    own: Installed,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    """After a failure it counts on, so that whoever relies on the SOC has one until the run is stopped."""
    reading, answer = own.reading, own.answer
    if not own.failed:
        reading.time_s, reading.dt_s, reading.current_a = reading.time_s + dt_s, dt_s, current_a
        reading.voltage_v, reading.temperature_c = voltage_v, temperature_c
        if own.compiled_at:
            call_at(own.compiled_at, (reading, answer, own.parameters, own.memory))
        else:
            call_back(own.python_at, own)
        own.failed = not math.isfinite(answer.soc_pct)
    if own.failed:
        count_charge(estimator, current_a, dt_s)
        return
    estimator.soc_pct, estimator.soc_ah = clamp(answer.soc_pct, 0.0, 100.0), answer.soc_ah
    estimator.soh_pct, estimator.sof = answer.soh_pct, answer.sof
    estimator.cranking_voltage_v = answer.cranking_voltage_v


@law
def _wake(estimator: Estimator, own: Installed, slept_s: float) -> None:
    own.reading.time_s += slept_s


METHOD = Method(Installed, _configure, _restart, _update, _wake)
