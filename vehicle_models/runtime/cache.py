"""The cache of compiled functions on disk."""

import hashlib
import importlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from llvmlite import binding as llvm
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult, compile_result
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from vehicle_models.runtime.pipeline import Fragment
from vehicle_models.runtime.pruning import note_use, prune
from vehicle_models.runtime.reach import Reach

_PATIENCE_S = 120


class DiskCache(NullCache):  # type: ignore[misc]
    """One file for each function and signature, named after all the code and values that it can reach.

    Numba's own cache misses an edit to a callee in another file, lets two processes mix up its index,
    and raises on a full disk.
    """

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self._function, self._role = function, role

    def holds(self, signature: Any) -> bool:
        return os.path.isfile(self._path(signature))  # noqa: PTH113 (Path's raises for a folder that is barred)

    def is_wanted(self, signature: Any) -> bool:
        """Whether it is missing, and could be stored."""
        with suppress(OSError):
            if not self.holds(signature):
                (folder := self._path(signature).parent).mkdir(parents=True, exist_ok=True)
                return os.access(folder, os.W_OK)
        return False

    @contextmanager
    def turn(self, signature: Any) -> Iterator[None]:
        """Wait while another process compiles the same. One that has stalled is not waited for long."""
        with ExitStack() as held:
            with suppress(OSError, NotImplementedError):
                if self.is_wanted(signature):
                    lock = FileLock(self._path(signature).with_suffix(".lock"), timeout=_PATIENCE_S)
                    held.enter_context(lock)
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            payload = pickle.loads((path := self._path(signature)).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        note_use(path)
        _define_symbols(context)
        return self._rebuild(context, payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        _prune_once()
        path = self._path(signature)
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

    @cached_property
    def _digest(self) -> bytes:
        return Reach(self._function).digest.digest()

    def _path(self, signature: Any) -> Path:
        kinds = [str(kind) for kind in getattr(signature, "args", signature)]
        key = repr((self._role, kinds, cpu_target.target_context.codegen().magic_tuple(), self._digest))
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


def _define_symbols(context: Any) -> None:
    """Define what stored code may link to. Numba's `refresh` also loads all that it needs to compile, and SciPy."""
    rtsys.initialize(context)
    importlib.import_module("numba.cpython.hashing")


@cache
def cache_folder() -> Path:
    """Give CELLRIG_CACHE_DIR, or the user's cache. One that cannot be written is still read."""
    return Path(os.environ.get("CELLRIG_CACHE_DIR") or platformdirs.user_cache_dir("cellrig")).absolute()


@cache
def _prune_once() -> None:
    prune(cache_folder())


@cache
def _toolchain() -> str:
    """Hash what shapes all compiled code: Python, Numba, and this package's options and intrinsics."""
    names = ("dispatch.py", "pipeline.py", "fusing.py", "calls.py", "pointers.py")
    sources = [Path(__file__).with_name(name).read_bytes() for name in names]
    return hashlib.sha256(repr((sys.version, numba.__version__, sources)).encode()).hexdigest()[:16]
