"""A user's function as an estimator: compiled where Numba can, or else called back as Python."""

import ctypes
import logging
import math
import numbers
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np

from emulator.estimators.method import Estimator, Method, count_charge
from emulator.user_code.hosted import Hosted
from emulator.user_code.loading import load_function, split_name
from vehicle_models.numerics import clamp
from vehicle_models.records import Address, Record, Room, Shape, as_rows, dtype_of
from vehicle_models.runtime import compiled
from vehicle_models.runtime.calls import call_at, call_c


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


class Call(Record):
    reading: Reading
    answer: Answer


class ValueRoom(Record):
    room: Annotated[Room, Shape(2048)]


class Installed(Record):
    call: Call
    compiled_at: Address
    python_at: Address
    failed: bool
    parameters: ValueRoom
    memory: ValueRoom


_FIELDS, _OUTPUTS = dtype_of(Reading).names or (), (dtype_of(Answer).names or ())[1:]
Now: Any = cast(Any, namedtuple)("Now", _FIELDS, module=__name__)


class UserEstimator(Hosted):
    def __init__(self, name: str) -> None:
        file, function = split_name(name) or (name, "")
        super().__init__(load_function(Path(file).resolve(), function), Now)
        self.failure = ""

    def prepare(self, parameters: Mapping[str, Any]) -> None:
        self.values = self.signature.values(parameters)
        outputs = "; ".join(
            f"call.answer.{name} = memory.{name}" for name in _OUTPUTS if name in self.fields()
        )
        self.compile(Call, "reading", "answer.soc_pct", (ValueRoom, ValueRoom), outputs)

    def attach(self, own: Installed) -> None:
        own.python_at = self.install(own.parameters.room, own.memory.room, self._called_back)
        own.compiled_at = self.address

    def explain(self, own: Installed) -> str:
        """Tell why it failed. Compiled code cannot, so Python repeats the call."""
        if not self.failure:
            self._call(Now(*cast(Any, own.call.reading).item()), self.memory_now(own.memory.room))
        return self.failure or f"{self.user.place}: it gave no finite SOC, and a second try did not show why."

    def _call(self, now: Any, memory: Any) -> list[float]:
        """The fields of an `Answer`. Nothing may escape into compiled code, not even sys.exit()."""
        try:
            soc_pct = self.call(now, memory)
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
        numbers_there[told:] = self._call(Now(*numbers_there[:told]), self.memory)


_installed: dict[int, UserEstimator] = {}
"""By the address of the memory that each has, so a new one there lets go of the old."""


def _own(estimator: Estimator) -> Any:
    return np.ndarray(1, dtype_of(Installed), buffer=estimator.memory.room.data)[0]


def _configure(estimator: Estimator, own: Installed, settings: Any) -> None:
    user = _installed[as_rows(own).ctypes.data] = UserEstimator(settings.name)
    user.prepare(settings.parameters)
    if obstacle := user.obstacle:
        logging.getLogger("cellrig").warning(
            f"{obstacle} The estimator runs as Python instead, which is slower."
        )
    user.attach(own)
    for output in _OUTPUTS:
        setattr(own.call.answer, output, math.nan)


def user_memory(estimator: Estimator) -> tuple[Hosted, Room]:
    """Give a user's estimator, and the room of its memory."""
    own = _own(estimator)
    return _installed[as_rows(own).ctypes.data], own.memory.room


def user_failure(estimator: Estimator) -> str:
    """Why a user's estimator has stopped, at their line. Empty while it has not. Ask only of a user's."""
    own = _own(estimator)
    if not own.failed:
        return ""
    cause = _installed[as_rows(own).ctypes.data].explain(own)
    return f"The estimator failed after {own.call.reading.time_s:g} s. {cause}"


@compiled
def _restart(estimator: Estimator, own: Installed) -> None:
    own.call.reading.start_soc_pct, own.call.reading.capacity_ah = estimator.soc_pct, estimator.capacity_ah


@compiled
def _update(
    estimator: Estimator,
    own: Installed,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    """After a failure it counts on, so that whoever relies on the SOC has one until the run is stopped."""
    reading, answer = own.call.reading, own.call.answer
    if not own.failed:
        reading.time_s, reading.dt_s, reading.current_a = reading.time_s + dt_s, dt_s, current_a
        reading.voltage_v, reading.temperature_c = voltage_v, temperature_c
        if own.compiled_at:
            call_at(own.compiled_at, (own.call, own.parameters, own.memory))
        else:
            call_c(own.python_at, (own.call,))
        own.failed = not math.isfinite(answer.soc_pct)
    if own.failed:
        count_charge(estimator, current_a, dt_s)
        return
    estimator.soc_pct, estimator.soc_ah = clamp(answer.soc_pct, 0.0, 100.0), answer.soc_ah
    estimator.soh_pct, estimator.sof = answer.soh_pct, answer.sof
    estimator.cranking_voltage_v = answer.cranking_voltage_v


@compiled
def _wake(estimator: Estimator, own: Installed, slept_s: float) -> None:
    own.call.reading.time_s += slept_s


METHOD = Method(Installed, _configure, _restart, _update, _wake)
