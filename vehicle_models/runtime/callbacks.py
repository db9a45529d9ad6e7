"""Compiled functions that a C library calls back."""

from functools import cache
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from vehicle_models.runtime.cache import DiskCache
from vehicle_models.runtime.dispatch import _OPTIONS, uncompiled
from vehicle_models.runtime.pipeline import ProgramCompiler


def c_address_of(function: Any, *arguments: Any) -> int:
    """Give a compiled function as a C function, for arguments like these. A record is passed as a pointer."""
    result = _compiled_for_c(uncompiled(function), tuple(map(numba.typeof, arguments)))
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@cache
def _compiled_for_c(function: Any, kinds: tuple[Any, ...]) -> Any:
    options = _OPTIONS | {"no_cfunc_wrapper": False, "no_cpython_wrapper": True}
    dispatcher = CPUDispatcher(function, targetoptions=options, pipeline_class=ProgramCompiler)
    dispatcher._cache = DiskCache(function, "for C")
    dispatcher.compile(kinds)
    return dispatcher.overloads[kinds]
