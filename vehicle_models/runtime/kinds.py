"""Numba works out a record's type anew whenever it is asked, which takes milliseconds for a large one."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl

_kind_of = cache(numba.from_dtype)


def _kind_of_record(record: np.record, _: Any) -> Any:
    return _kind_of(record.dtype)


@cache
def remember_kinds() -> None:
    typeof_impl.register(np.record)(_kind_of_record)
