"""The decorators that compile a function at its first call."""

import logging
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from vehicle_models.runtime.cache import DiskCache
from vehicle_models.runtime.reach import is_ours

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


def compiled(function: Function) -> Function:
    """Compile `function` at its first call. It may take numbers, records and arrays, and cannot allocate."""
    return cast(Function, _Compiled(function, inlined=True))


def outlined(function: Function) -> Function:
    """Compile a function that its callers do not inline, because it is large or seldom runs."""
    return cast(Function, _Compiled(function, inlined=False))


def inlinable(function: Function) -> Function:
    """Let compiled code call a function that stays plain Python for everyone else."""
    register_jitable(forceinline=True, _nrt=False)(function)
    return function


def uncompiled(function: Function) -> Function:
    """Give the Python function behind a compiled one."""
    return cast(Function, getattr(function, "py_func", function))


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    """Called from compiled code, it is compiled apart, without the costly wrapper for Python."""

    def __init__(self, function: Callable[..., Any], inlined: bool) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self._cache, self.inlined = DiskCache(function, "outer"), inlined

    @cached_property
    def _numba_type_(self) -> Any:
        options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": self.inlined}
        self._inner = CPUDispatcher(self.py_func, targetoptions=options)
        self._inner._cache = DiskCache(self.py_func, "inlined" if self.inlined else "outlined")
        return numba.types.Dispatcher(self._inner)


@cache
def _say_compiling() -> None:
    logging.getLogger("cellrig").info(
        "Compiling what this command needs. That takes up to a minute, and is kept for next time."
    )


class _CompileWatch(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        if is_ours(compiling.data["dispatcher"].py_func.__module__):
            _say_compiling()

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileWatch())
