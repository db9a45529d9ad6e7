"""The decorators that compile a function at its first call."""

import logging
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from vehicle_models.runtime.cache import DiskCache, FragmentCache
from vehicle_models.runtime.pipeline import FragmentCompiler, ProgramCompiler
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
    """A function as Python calls it. Compiled code calls its `_Callee`."""

    def __init__(self, function: Callable[..., Any], inlined: bool) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=ProgramCompiler)
        self._cache, self.inlined = DiskCache(function, "outer"), inlined

    @cached_property
    def _numba_type_(self) -> Any:
        self._callee = _Callee(self.py_func, self.inlined)
        return numba.types.Dispatcher(self._callee)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A function as compiled code calls it: a fragment, with no machine code of its own."""

    def __init__(self, function: Callable[..., Any], inlined: bool) -> None:
        options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inlined}
        super().__init__(function, targetoptions=options, pipeline_class=FragmentCompiler)
        self._cache = FragmentCache(function, "inlined" if inlined else "outlined")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise it is compiled anew for each constant that it is called with.
        plain = numba.types.unliteral
        return super().get_call_template(tuple(map(plain, args)), {name: plain(kws[name]) for name in kws})

    def add_overload(self, result: Any) -> None:
        # Numba finds a callee's code by its entry point, which a fragment lacks.
        result = result._replace(entry_point=result.fndesc)
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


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
