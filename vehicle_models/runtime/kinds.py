"""Numba works out a record's type anew whenever it is asked, which takes a tenth of a second for a large one."""

from functools import cache
from typing import Any

import numpy as np
from numba.np import numpy_support

_from_struct_dtype = numpy_support.from_struct_dtype


@cache
def _kind_of(layout: np.dtype[Any], is_aligned: bool) -> Any:
    """NumPy takes two layouts for equal whether or not they are marked as aligned. Numba does not."""
    return _from_struct_dtype(layout)


def remember_kinds() -> None:
    numpy_support.from_struct_dtype = lambda layout: _kind_of(layout, layout.isalignedstruct)
    numpy_support.as_struct_dtype = cache(numpy_support.as_struct_dtype)
