"""One run's copy of a user's function, with its parameters and its memory."""

import copy
import ctypes
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.user_code.compiling import NotCompilable, compile_caller
from emulator.user_code.loading import UserFunction
from emulator.user_code.saved_values import load_values, save_values
from emulator.user_code.signature import memory_fields, read_signature
from emulator.user_code.storage import layout_of, read_values, write_values
from vehicle_models.records import Room, dtype_of
from vehicle_models.runtime.calls import CALLBACK

# A call that fails leaves the memory's numbers as they were, so that Python can repeat it and tell why.
_CALLER = """
def call(call, parameters, memory):
    now, before = call.{told}, ({before})
    try:
        call.{answer} = function({arguments})
    except Exception:
        call.{answer} = nan
    if not isfinite(call.{answer}):
        ({before}) = before
    {outputs}
"""


class Hosted:
    """It is compiled where Numba can, or else called back as Python.

    It holds no view of the run's records, so that it can go when they go.
    """

    def __init__(self, user: UserFunction, now: Any) -> None:
        """`now` is the named tuple that the function is told."""
        self.user, self._now = user, now
        self.signature = read_signature(user, now._fields)
        self.memory = self.signature.memory
        self.address = 0
        """Of the compiled caller, if there is one."""
        self.obstacle: str | None = None
        """Why Numba could not compile it."""
        self.values: dict[str, Any] = {}

    def fields(self) -> dict[str, Any]:
        return memory_fields(self.memory) if self.signature.memory_name else {}

    def compile(
        self, call: type, told: str, answer: str, rooms: tuple[type, type], outputs: str = ""
    ) -> None:
        """Compile a caller that takes a `call` record, and reads and writes its fields `told` and `answer`."""
        fields = self.fields()
        # Python builds more than 30 arguments as a list, which Numba cannot follow here. So they go in two halves.
        told_fields = [f"now.{field}, " for field in self._now._fields]
        half = len(told_fields) // 2
        arguments = [f"Now(*(({''.join(told_fields[:half])}) + ({''.join(told_fields[half:])})))"]
        arguments += [
            f"parameters.{one}" if one in self.values else "memory" for one in self.signature.arguments[1:]
        ]
        before = "".join(f"memory.{name}, " for name, value in fields.items() if np.isscalar(value))
        source = _CALLER.format(
            told=told, answer=answer, before=before, arguments=", ".join(arguments), outputs=outputs
        )
        try:
            sizes = [dtype_of(room).itemsize for room in rooms]
            records = [dtype_of(call), *map(layout_of, (self.values, fields), sizes)]
            names = {"Now": self._now, "nan": math.nan, "isfinite": math.isfinite}
            self.address = compile_caller(self.user, source, names, records)
        except ValueError as error:
            self.obstacle = f"{self.user.place}: {error}"
        except NotCompilable as obstacle:
            self.obstacle = str(obstacle)

    def install(self, parameters: Room, memory: Room, called_back: Callable[[int], None]) -> int:
        """Fill the rooms of a compiled function, and give the address at which Python is called back."""
        if self.address:
            write_values(parameters, self.values)
            write_values(memory, self.fields())
        self._callback = CALLBACK(called_back)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def call(self, now: Any, memory: Any) -> Any:
        name = self.signature.memory_name
        return self.user.function(now, **self.values, **({name: memory} if name else {}))

    def memory_now(self, room: Room) -> Any:
        """Give a copy of the memory, as an object of the user's class."""
        memory = copy.copy(self.memory)
        for name, value in read_values(room, self.fields()).items() if self.address else ():
            setattr(memory, name, value)
        return memory

    def save_memory(self, room: Room) -> str:
        fields = self.fields()
        return save_values(read_values(room, fields) if self.address else fields).hex()

    def restore_memory(self, room: Room, saved: str) -> None:
        try:
            self._set_memory(room, load_values(bytes.fromhex(saved), self.user))
        except ValueError:
            said = "the run was saved with another memory. Undo the edit, or start anew."
            raise InputError(f"{self.user.place}: {said}") from None

    def _set_memory(self, room: Room, values: Mapping[str, Any]) -> None:
        """Raises ValueError if compiled code has no room for just these values."""
        if not self.address:
            for name, value in values.items():
                setattr(self.memory, name, value)
        elif layout_of(values) == layout_of(self.fields()):
            write_values(room, values)
        else:
            raise ValueError("another layout")
