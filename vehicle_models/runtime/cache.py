"""The cache of compiled functions on disk."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding as llvm
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult, compile_result
from numba.core.serialize import dumps

from vehicle_models.runtime.pipeline import Fragment
from vehicle_models.runtime.reach import Reach


class DiskCache(NullCache):  # type: ignore[misc]
    """One file for each function and signature, named after all the code and values that it can reach.

    Numba's own cache misses an edit to a callee in another file, lets two processes mix up its index,
    and raises on a full disk.
    """

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self._function, self._role = function, role

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return self._rebuild(context, payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        draft = path.with_suffix(f".{os.getpid()}")
        if not result.library.has_dynamic_globals:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(dumps(self._reduce(result)))
                draft.replace(path)
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    def _reduce(self, result: Any) -> Any:
        return result._reduce()

    def _rebuild(self, context: Any, payload: Any) -> Any:
        return CompileResult._rebuild(context, *payload)

    def _path(self, signature: Any, codegen: Any) -> Path:
        kinds = [str(kind) for kind in getattr(signature, "args", signature)]
        key = repr((self._role, kinds, codegen.magic_tuple(), Reach(self._function).digest.digest()))
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return cache_folder() / _toolchain() / name


class FragmentCache(DiskCache):
    def _reduce(self, result: Any) -> Any:
        result.fndesc.typemap = result.fndesc.calltypes = None
        return result.library.serialize_using_bitcode(), result.fndesc, result.signature

    def _rebuild(self, context: Any, payload: Any) -> Any:
        (name, _, bitcode), description, signature = payload
        library = Fragment(context.codegen(), name)
        library._final_module, library._finalized = llvm.parse_bitcode(bitcode), True
        return compile_result(
            typing_context=context.typing_context,
            target_context=context,
            library=library,
            fndesc=description,
            signature=signature,
        )


@cache
def cache_folder() -> Path:
    """Give CELLRIG_CACHE_DIR, or the user's cache. One that cannot be written is still read."""
    return Path(os.environ.get("CELLRIG_CACHE_DIR") or platformdirs.user_cache_dir("cellrig")).absolute()


@cache
def _toolchain() -> str:
    """Hash what shapes all compiled code: Python, Numba, and this package's options and intrinsics."""
    names = ("dispatch.py", "pipeline.py", "calls.py", "pointers.py")
    sources = [Path(__file__).with_name(name).read_bytes() for name in names]
    return hashlib.sha256(repr((sys.version, numba.__version__, sources)).encode()).hexdigest()[:16]
