"""Calling a law by its address, so that only the method in use is compiled, and apart from its callers."""

from typing import Any

import numba
from numba.extending import intrinsic


def address_of(function: Any, *arguments: Any) -> int:
    """Compile a law that returns nothing, for arguments like these."""
    kinds = tuple(numba.typeof(argument) for argument in arguments)
    function.compile(kinds)
    compiled = function.overloads[kinds]
    if compiled.signature.return_type != numba.types.none:
        raise TypeError(f"{function.__name__} must return nothing")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Within a law, call what `address_of` gave with a tuple of arguments. Address 0 does nothing."""
    nothing, kinds = numba.types.none, tuple(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(nothing, kinds).as_pointer())
        unpacked = [builder.extract_value(values[1], place) for place in range(len(kinds))]
        with builder.if_then(builder.icmp_unsigned("!=", values[0], values[0].type(0)), likely=True):
            status, _ = convention.call_function(builder, function, nothing, kinds, unpacked)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return nothing(address, arguments), generate


call_at = intrinsic(_call_at)
