"""Compiling a user's function with its helpers, through a cache that notices any change to what it uses."""

import hashlib
import linecache
import pickle
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

from emulator.errors import InputError, hint
from emulator.user_code.loading import UserFunction
from vehicle_models.compiled import cache_folder

# Unlike our laws, a user's code raises on a division by zero or a bad index, as it does in Python.
_CHECKED = {"boundscheck": True, "error_model": "python"}
_PLACE = re.compile(r'File "([^"\n]+)", line (\d+)|Raised from (.+) \((\d+)')
_CAUSES = {
    r"Untyped global name '(\w+)'": "it cannot use {}",
    r"Unknown attribute '(\w+)'": "it does not know .{}",
    r"unsupported opcode \((\w+)\)": "it lacks Python's {}",
    r"No implementation of function [^\n]*\n\s*>>> ([^\n]{1,80})\n": "it has no {}",
}
_outcomes: dict[str, Any] = {}


class NotCompilable(Exception):
    """The function may be right, but must run as Python. The message has the line and the reason."""


def compile_caller(
    user: UserFunction,
    source: str,
    names: Mapping[str, Any],
    kinds: tuple[Any, ...],
    told: type[tuple[Any, ...]],
) -> int:
    """The address of `call` in `source`, which may use `names` and the user's `function`, for `call_at`.

    `told` is the named tuple that the function is given, so that a mistyped field gets a hint.
    """
    reach = _Reach(user)
    fingerprint = hashlib.sha256(repr((source, kinds, reach.digest.digest())).encode()).hexdigest()[:16]
    if fingerprint not in _outcomes:
        function = _registered(reach, fingerprint)
        try:
            _outcomes[fingerprint] = _compiled(
                user, source, {**names, "function": function}, kinds, fingerprint
            )
        except Exception as error:
            # Numba fails in many ways on code that it was not made for.
            _raise_if_wrong(user, str(error), function, told)
            raise NotCompilable(_why(user, str(error))) from None
    compiled = _outcomes[fingerprint]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _compiled(
    user: UserFunction, source: str, names: dict[str, Any], kinds: tuple[Any, ...], fingerprint: str
) -> Any:
    scope = {"__name__": user.module.__name__, **names}
    exec(compile(source, __file__, "exec"), scope)
    scope["call"].__qualname__ = f"call_{fingerprint}"
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / fingerprint)
    try:
        caller = numba.njit(cache=True, no_cfunc_wrapper=True, no_cpython_wrapper=True)(scope["call"])
    finally:
        numba.config.CACHE_DIR = users_folder
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        caller.compile(kinds)
    return caller.overloads[kinds]


def _registered(reach: "_Reach", fingerprint: str) -> Any:
    """Lets Numba call the plain helpers, and gives the function itself, with all arguments by position."""
    for function in reach.own:
        # Symbols are shared by the whole process, and two versions of one file may meet in it.
        function.__qualname__ += f"_{fingerprint}"
        register_jitable(**_CHECKED)(function)
    first = reach.own[0]
    code = first.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    by_position = FunctionType(code, first.__globals__, closure=first.__closure__)
    by_position.__qualname__ = first.__qualname__
    return numba.njit(forceinline=True, no_cfunc_wrapper=True, no_cpython_wrapper=True, **_CHECKED)(
        by_position
    )


class _Reach:
    """All that a function can reach. Numba freezes the values, and they may have come from a data file."""

    def __init__(self, user: UserFunction) -> None:
        self.digest = hashlib.sha256(b"".join(file.read_bytes() for file in user.files))
        self.own: list[FunctionType] = []
        self._files, self._seen = user.files, set[int]()
        self._function(user.function, True)

    def _is_own(self, file: str | None) -> bool:
        path = Path(file or "")
        installed = any(path.is_relative_to(prefix) for prefix in (sys.prefix, sys.base_prefix))
        return path in self._files or (path.is_absolute() and not installed)

    def _function(self, function: FunctionType, own: bool) -> None:
        if id(function) in self._seen:
            return
        self._seen.add(id(function))
        self.own += [function] if own else []
        codes = list(_nested(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        for code in codes:
            constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
            self.digest.update(code.co_code + repr((code.co_names, constants)).encode())
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in (*used, *cells, function.__defaults__):
            self._value(value, names, ())

    def _value(self, value: Any, names: Collection[str], within: tuple[ModuleType, ...]) -> None:
        if isinstance(value, ModuleType):
            if value not in within and (
                self._is_own(vars(value).get("__file__")) or _is_ours(value.__name__)
            ):
                for name in (name for name in names if hasattr(value, name)):
                    self._value(getattr(value, name), names, (*within, value))
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            self._function(value.py_func, False)
        elif isinstance(value, FunctionType) and _is_ours(value.__module__):
            self._function(value, Path(value.__code__.co_filename) in self._files)
        elif isinstance(value, FunctionType) and self._is_own(value.__code__.co_filename):
            self._function(value, True)
        else:
            try:
                self.digest.update(pickle.dumps(value))
            except Exception:
                self.digest.update(repr(value).encode())


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] in ("emulator", "vehicle_models")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _raise_if_wrong(user: UserFunction, message: str, function: Any, told: Any) -> None:
    """Some of what Numba refuses would fail as Python too."""
    place = ":".join(map(str, _place(user, message)))
    if found := re.search(rf"Unknown attribute '(\w+)' of type {told.__name__}\(", message):
        raise InputError(f'{place}: there is no field "{found[1]}". {hint(found[1], told._fields)}') from None
    if found := re.search(r"NameError: (name '\w+' is not defined)", message):
        raise InputError(f"{place}: NameError: {found[1]}.") from None
    for signature in function.nopython_signatures:
        if not isinstance(signature.return_type, numba.types.Number | numba.types.Optional):
            raise InputError(
                f"{user.place}: {user.function.__name__} must return one number, not {signature.return_type}."
            ) from None


def _place(user: UserFunction, message: str) -> tuple[Path, int]:
    """Numba tells of the innermost call first."""
    for found in _PLACE.finditer(message):
        file = Path(found[1] or found[3]).resolve()
        if file in user.files:
            return file, int(found[2] or found[4])
    return user.files[0], user.function.__code__.co_firstlineno


def _why(user: UserFunction, message: str) -> str:
    file, line = _place(user, message)
    linecache.checkcache(str(file))
    causes = (
        cause.format(found[-1])
        for pattern, cause in _CAUSES.items()
        if (found := re.findall(pattern, message))
    )
    said = (text.strip() for text in message.splitlines() if text.strip() and "Failed in" not in text)
    cause = next(causes, None) or next(said, "it gives no reason")[:160].rstrip(".")
    return f"{file}:{line}: Numba cannot compile `{linecache.getline(str(file), line).strip()}`: {cause}."
