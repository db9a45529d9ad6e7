"""Compiling users' code, which may allocate, and raises on a bad index or a division by zero."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from vehicle_models.runtime.cache import DiskCache
from vehicle_models.runtime.calls import entry_address

_CHECKED = {"boundscheck": True, "error_model": "python"}
_NO_WRAPPERS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_kept: list[Any] = []


@contextmanager
def checked(functions: Sequence[FunctionType], fingerprint: str) -> Iterator[Any]:
    """Give the first function for compiled code to call, with all arguments by position. The rest are helpers."""
    first = functions[0]
    code = first.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    by_position = FunctionType(code, first.__globals__, closure=first.__closure__)
    for function in functions:
        register_jitable(**_CHECKED)(function)
    # Symbols are shared by the whole process, and two versions of one file may meet in it.
    for function in (*functions, by_position):
        function.__qualname__ += fingerprint
    try:
        yield numba.njit(forceinline=True, **_NO_WRAPPERS, **_CHECKED)(by_position)
    finally:
        for function in functions:
            function.__qualname__ = function.__qualname__.removesuffix(fingerprint)


def caller_address(call: Any, records: Sequence[np.dtype[Any]]) -> int:
    """Compile a function of records that calls a `checked` one, and give its address for `call_at`."""
    caller, kinds = numba.njit(**_NO_WRAPPERS)(call), tuple(map(numba.from_dtype, records))
    caller._cache = DiskCache(call, "caller")
    with warnings.catch_warnings(action="ignore"):
        caller.compile(kinds)
    _kept.append(caller)
    return entry_address(caller.overloads[kinds])


def other_results(function: Any) -> list[str]:
    """Name what a `checked` function was found to return, unless that is a number."""
    results = (signature.return_type for signature in function.nopython_signatures)
    return [str(kind) for kind in results if not isinstance(kind, numba.types.Number | numba.types.Optional)]


def _clip_number(a: Any, a_min: Any, a_max: Any) -> Any:
    """Numba's own np.clip takes only arrays, and nearly every strategy clips a number."""
    if all(isinstance(kind, numba.types.Number) for kind in (a, a_min, a_max)):
        return lambda a, a_min, a_max: np.minimum(np.maximum(a, a_min), a_max)
    return None


overload(np.clip, strict=False)(_clip_number)
