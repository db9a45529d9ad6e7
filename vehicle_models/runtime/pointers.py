"""Arrays by address in compiled code, so that a record can lead to tables of any length."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_CACHE_LINE_BYTES = 64


def _rows_at(typing: Any, address: Any, count: Any, dtype: Any) -> Any:
    """View `count` items of a NumPy `dtype`, which must be a global. Their owner must keep them alive."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        data = builder.inttoptr(values[0], array.data.type)
        populate_array(array, data=data, shape=[values[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return kind(types.uint64, types.intp, dtype), generate


def _prefetch(typing: Any, rows: Any, place: Any) -> Any:
    """Have the processor fetch a row that will soon be read. A place beyond the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, word = context.make_array(rows)(context, builder, values[0]), ir.IntType(32)
        start = builder.bitcast(builder.gep(array.data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, rows.dtype.size, _CACHE_LINE_BYTES):
            builder.call(function, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(rows, types.intp), generate


rows_at, prefetch = intrinsic(_rows_at), intrinsic(_prefetch)
