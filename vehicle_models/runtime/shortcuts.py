"""Work that Numba is spared while it compiles our functions. None of it changes the code that results."""

import gc
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import types
from numba.core.typing.context import BaseContext

_ARITHMETIC = {*filter(callable, vars(operator).values()), min, max, abs, bool, int, float}
_resolve_anew = BaseContext._resolve_user_function_type
_signatures: dict[Any, Any] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Stop the garbage collector, remember the types of arithmetic, and describe a record in a few words.

    Numba writes out every field of every record in each pass, for a log that is not kept.
    """
    collecting = gc.isenabled()
    before = types.Record.__repr__, BaseContext._resolve_user_function_type
    gc.disable()
    types.Record.__repr__, BaseContext._resolve_user_function_type = _describe, _resolve
    try:
        yield
    finally:
        types.Record.__repr__, BaseContext._resolve_user_function_type = before
        if collecting:
            gc.enable()


def _describe(record: Any) -> str:
    return f"Record({record.size} bytes)"


def _resolve(context: Any, function: Any, args: Any, kws: Any, literals: Any = None) -> Any:
    on_numbers = not kws and all(isinstance(kind, types.Number | types.Boolean) for kind in args)
    if not (on_numbers and getattr(function, "typing_key", None) in _ARITHMETIC):
        return _resolve_anew(context, function, args, kws, literals)
    if (key := (function, *args)) not in _signatures:
        _signatures[key] = _resolve_anew(context, function, args, kws, literals)
    return _signatures[key]
