"""Laws: small typed functions that Numba compiles and keeps in the user's cache directory."""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}
_SOURCE_ROOT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(rb"^from ((?:emulator|vehicle_models)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _say_compiling() -> None:
    logging.getLogger("cellrig").info(
        "Compiling what this command needs. That takes up to a minute, and is kept for next time."
    )


class _CompileWatch(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith(("emulator.", "vehicle_models.")):
            _say_compiling()

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileWatch())


def law(function: Function) -> Function:
    """Compile `function` at its first call. It may take numbers, records and arrays, and cannot allocate."""
    return cast(Function, _Law(function, inlined=True))


def outlined_law(function: Function) -> Function:
    """A law that its callers do not inline, because it is large and has many of them, or seldom runs."""
    return cast(Function, _Law(function, inlined=False))


class _Law(CPUDispatcher):  # type: ignore[misc]
    """Called from another law, it is compiled apart, without the costly wrapper for Python."""

    def __init__(self, function: Callable[..., Any], inlined: bool) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self._cache, self._inlined = _LawCache(function, "outer"), inlined

    @cached_property
    def _numba_type_(self) -> Any:
        options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": self._inlined}
        self._inner = CPUDispatcher(self.py_func, targetoptions=options)
        self._inner._cache = _LawCache(self.py_func, "inner")
        return numba.types.Dispatcher(self._inner)


class _LawCache(NullCache):  # type: ignore[misc]
    """One file for each law and signature, named after all the source that the law can reach.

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
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        draft = path.with_suffix(f".{os.getpid()}")
        if not result.library.has_dynamic_globals:
            with suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                draft.write_bytes(dumps(result._reduce()))
                draft.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        kinds = [str(kind) for kind in getattr(signature, "args", signature)]
        key = (function.__module__, self._role, kinds, codegen.magic_tuple(), numba.__version__, sys.version)
        name = f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
        return cache_folder() / _fingerprint(function.__module__) / name


@cache
def cache_folder() -> Path:
    """Where compiled laws are kept: CELLRIG_CACHE_DIR, the user's cache, or a temporary folder."""
    folder = Path(os.environ.get("CELLRIG_CACHE_DIR") or platformdirs.user_cache_dir("cellrig"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="cellrig-"))
    return folder


@cache
def _fingerprint(module: str) -> str:
    """A hash of the module's source and of every module of ours that it imports, however indirectly."""
    found = {module}
    waiting = [module]
    while waiting:
        imported = _imports(waiting.pop()) - found
        found |= imported
        waiting += imported
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:16]


@cache
def _imports(module: str) -> frozenset[str]:
    names = set()
    for package, members in _OWN_IMPORT.findall(_source(module)):
        names.add(package.decode())
        names.update(f"{package.decode()}.{member.decode()}" for member in re.findall(rb"\w+", members))
    return frozenset(name for name in names if _source(name))


@cache
def _source(module: str) -> bytes:
    stem = _SOURCE_ROOT.joinpath(*module.split("."))
    loaded_from = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    for path in (stem.with_suffix(".py"), stem / "__init__.py", loaded_from):
        if path.is_file():
            return path.read_bytes()
    return b""
