"""Arrays by address in compiled code, so that a record can lead to tables of any length."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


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


rows_at = intrinsic(_rows_at)
