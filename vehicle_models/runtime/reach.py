"""Following a function to its helpers, and to every value that they use."""

import hashlib
import pickle
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic


class Reach:
    """A digest of all that a function can reach, found by its objects and so however they were imported.

    Numba freezes the values, and they may have come from a data file. `files` are a user's own.
    """

    def __init__(self, function: Any, files: Collection[Path] = ()) -> None:
        self.digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
        self.own: list[FunctionType] = []
        """The function, then the plain helpers of its author."""
        self.compiled = {name_of(function)}
        """The names of the function and of the compiled ones that it reaches."""
        self._files, self._seen = files, set[int]()
        self._function(function, True)

    def _is_own(self, file: str | None) -> bool:
        path = Path(file or "")
        installed = any(path.is_relative_to(prefix) for prefix in (sys.prefix, sys.base_prefix))
        is_typed = str(file).startswith("<") and not str(file).startswith(
            "<frozen"
        )  # at a prompt, or after -c
        return path in self._files or is_typed or (path.is_absolute() and not installed)

    def _function(self, function: FunctionType, own: bool) -> None:
        self.digest.update(name_of(function).encode())
        if id(function) in self._seen:
            return
        self._seen.add(id(function))
        self.own += [function] if own else []
        codes = list(nested_code(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        for code in codes:
            constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
            self.digest.update(code.co_code + repr((code.co_names, code.co_argcount, constants)).encode())
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in (*used, *cells, function.__defaults__):
            self._value(value, names, ())

    def _value(self, value: Any, names: Collection[str], within: tuple[ModuleType, ...]) -> None:
        if isinstance(value, ModuleType):
            if value not in within and (is_ours(value.__name__) or self._is_own(vars(value).get("__file__"))):
                for name in (name for name in names if hasattr(value, name)):
                    self._value(getattr(value, name), names, (*within, value))
            self.digest.update(value.__name__.encode())
        elif isinstance(value, Dispatcher):
            self.digest.update(getattr(value, "role", "").encode())
            self.compiled.add(name_of(value.py_func))
            self._function(value.py_func, False)
        elif isinstance(value, FunctionType) and is_ours(value.__module__):
            self._function(value, Path(value.__code__.co_filename) in self._files)
        elif isinstance(value, FunctionType) and self._is_own(value.__code__.co_filename):
            self._function(value, True)
        elif isinstance(value, _Intrinsic):  # its pickle differs from process to process
            self.digest.update(value.__name__.encode())
        else:
            try:
                self.digest.update(pickle.dumps((value, getattr(value, "_fields", None))))
            except Exception:
                self.digest.update(repr(value).encode())


def name_of(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] in ("emulator", "vehicle_models")


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)
