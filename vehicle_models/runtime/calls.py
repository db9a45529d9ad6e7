"""Calls by address from compiled code. The address is an argument, so the caller can be cached."""

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
"""Wraps a Python function that takes a record's address, for `call_c`. It must raise nothing."""


def compile_for(function: Any, *arguments: Any) -> Any:
    """Compile a function, or load it from the cache, for arguments like these, without calling it."""
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    return function.overloads[kinds]


def address_of(function: Any, *arguments: Any) -> int:
    """Compile a function that returns nothing, apart from its callers, and give its address for `call_at`."""
    result = compile_for(function, *arguments)
    if result.signature.return_type != types.none:
        raise TypeError(f"{function.__name__} must return nothing")
    return entry_address(result)


def entry_address(result: Any) -> int:
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` gave, with a tuple of arguments. Address 0 does nothing."""
    kinds = tuple(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        unpacked = [builder.extract_value(values[1], place) for place in range(len(kinds))]
        with builder.if_then(builder.icmp_unsigned("!=", values[0], values[0].type(0)), likely=True):
            status, _ = convention.call_function(builder, function, types.none, kinds, unpacked)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


def _c_call(result: Any, address: Any, records: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [builder.extract_value(values[1], place) for place in range(len(records))]
        returned = ir.VoidType() if result == types.none else context.get_value_type(result)
        kind = ir.FunctionType(returned, [pointer.type for pointer in pointers])
        value = builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)
        return context.get_dummy_value() if result == types.none else value

    return result(address, records), generate


def _call_c(typing: Any, address: Any, records: Any) -> Any:
    """Call a C function that returns nothing, with a pointer to each of a tuple of records."""
    return _c_call(types.none, address, records)


def _call_c_int32(typing: Any, address: Any, records: Any) -> Any:
    """As `call_c`, for a function that returns an int32_t."""
    return _c_call(types.int32, address, records)


def _floats_of(typing: Any, record: Any) -> Any:
    """Give a record whose fields are all floats as something to index, without bounds."""
    pointer = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(pointer))

    return pointer(record), generate


call_at, call_c, call_c_int32, floats_of = map(intrinsic, (_call_at, _call_c, _call_c_int32, _floats_of))
