"""The values of a Python strategy's memory, stored so that loading them runs no code but the user's own."""

import io
import logging
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from emulator.user_code.loading import UserFunction

# A pickle can call whatever it names, so it may name only these, and the user's own classes.
_DATA_TYPES = {
    "builtins": "bool bytearray bytes complex dict float frozenset int list range set slice str tuple",
    "array": "array _array_reconstructor",
    "collections": "Counter OrderedDict defaultdict deque",
    "random": "Random",
    "types": "SimpleNamespace",
    "numpy": "dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.random._pcg64": "PCG64",
    "numpy.random._pickle": "__bit_generator_ctor __generator_ctor",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
}


class _DataUnpickler(pickle.Unpickler):
    def __init__(self, saved: bytes, own_files: tuple[Path, ...]) -> None:
        super().__init__(io.BytesIO(saved))
        self._own_files = own_files

    def find_class(self, module: str, name: str) -> Any:
        if name in _DATA_TYPES.get(module.replace("numpy.core", "numpy._core"), "").split():
            return super().find_class(module, name)
        contents = getattr(sys.modules.get(module), "__dict__", {})
        found, file = contents.get(name), Path(contents.get("__file__") or "")
        if file in self._own_files and isinstance(found, type) and found.__module__ == module:
            return found
        raise pickle.UnpicklingError(f"{module}.{name}")


def save_values(values: Mapping[str, Any]) -> bytes:
    """An open file or the like cannot be saved, and is left out."""
    saved = {}
    for name, value in values.items():
        with suppress(Exception):
            saved[name] = pickle.dumps(value)
    return pickle.dumps(saved)


def load_values(saved: bytes, user: UserFunction) -> dict[str, Any]:
    """Those values that are data. Raises ValueError if `saved` did not come from `save_values`."""
    try:
        pieces = dict(_DataUnpickler(saved, ()).load())
    except Exception:  # unpickling raises whatever the bytes lead to
        raise ValueError("not a saved memory") from None
    values = {}
    for name, piece in pieces.items():
        try:
            values[name] = _DataUnpickler(piece, user.files).load()
        except Exception:
            logging.getLogger("cellrig").warning(
                f"{user.place}: {name!r} in the memory is not plain data, so it starts afresh."
            )
    return values
