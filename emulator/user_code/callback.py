"""Calling Python from within a law."""

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
"""Wraps a Python function that takes a record's address. It must raise nothing."""


def _call_back(typing_context: Any, address: Any, record: Any) -> Any:
    """Within a law, hand a record to the `CALLBACK` at this address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])
        return context.get_dummy_value()

    return numba.types.none(address, record), generate


call_back = intrinsic(_call_back)
