"""The decorators that compile a function at its first call."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from vehicle_models.runtime.cache import DiskCache, FragmentCache
from vehicle_models.runtime.pipeline import (
    FragmentCompiler,
    OutlinedCompiler,
    ProgramCompiler,
    SeldomCompiler,
)
from vehicle_models.runtime.progress import PROGRESS

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}
_COMPILERS = {"inlined": FragmentCompiler, "outlined": OutlinedCompiler, "seldom": SeldomCompiler}


def compiled(function: Function) -> Function:
    """Compile `function` at its first call. It may take numbers, records and arrays, and cannot allocate."""
    return cast(Function, _Compiled(function, "inlined"))


def outlined(function: Function) -> Function:
    """Compile a function that its callers do not inline, because it is large."""
    return cast(Function, _Compiled(function, "outlined"))


def seldom(function: Function) -> Function:
    """As `outlined`, for one that most calls of its caller pass by. The caller is laid out for those calls."""
    return cast(Function, _Compiled(function, "seldom"))


def inlinable(function: Function) -> Function:
    """Let compiled code call a function that stays plain Python for everyone else."""
    register_jitable(forceinline=True, _nrt=False)(function)
    return function


def uncompiled(function: Function) -> Function:
    """Give the Python function behind a compiled one."""
    return cast(Function, getattr(function, "py_func", function))


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    """A function as Python calls it. Compiled code calls its `_Callee`."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=ProgramCompiler)
        self._cache = self.stored = DiskCache(function, "outer")
        self.role = role

    def compile(self, signature: Any) -> Any:
        if signature in self.overloads or self.stored.holds(signature):
            return super().compile(signature)
        with PROGRESS.compiling(self.py_func), self.stored.turn(signature):
            return super().compile(signature)

    @cached_property
    def _numba_type_(self) -> Any:
        self._callee = _Callee(self.py_func, self.role)
        return numba.types.Dispatcher(self._callee)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A function as compiled code calls it: a fragment, with no machine code of its own."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": role == "inlined"}
        super().__init__(function, targetoptions=options, pipeline_class=_COMPILERS[role])
        self._cache = FragmentCache(function, role)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise it is compiled anew for each constant that it is called with.
        plain = numba.types.unliteral
        return super().get_call_template(tuple(map(plain, args)), {name: plain(kws[name]) for name in kws})

    def add_overload(self, result: Any) -> None:
        # Numba finds a callee's code by its entry point, which a fragment lacks.
        result = result._replace(entry_point=result.fndesc)
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result
