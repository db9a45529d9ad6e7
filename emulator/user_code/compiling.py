"""Compiling a user's function with its helpers, through a cache that notices any change to what it uses."""

import dis
import hashlib
import linecache
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from emulator.errors import InputError, hint
from emulator.user_code.loading import UserFunction
from emulator.user_code.reach import Reach, nested_code
from vehicle_models.compiled import law

# Unlike our laws, a user's code raises on a division by zero or a bad index, as it does in Python.
_CHECKED = {"boundscheck": True, "error_model": "python"}
_PLACE = re.compile(r'File "([^"\n]+)", line (\d+)|Raised from (.+) \((\d+)')
_CAUSES = {
    r"Untyped global name '(\w+)'": "it cannot use {}",
    r"Unknown attribute '(\w+)'": "it does not know .{}",
    r"unsupported opcode \((\w+)\)": "it lacks Python's {}",
    r"\A'(\w+)'\Z": "it does not know .{}",
    r"The '(with) \(context": 'it has no "{}"',
    r"No implementation of function [^\n]*\n\s*>>> ([^\n]{1,80})\n": "it has no {}",
}
_OPERATIONS = {"with": "BEFORE_WITH"}
_outcomes: dict[str, Any] = {}
_obstacles: dict[tuple[str, tuple[Path, ...]], str] = {}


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
    reach = Reach(user)
    fingerprint = hashlib.sha256(repr((source, kinds, reach.digest.digest())).encode()).hexdigest()[:16]
    if (fingerprint, user.files) in _obstacles:
        raise NotCompilable(_obstacles[fingerprint, user.files])
    if fingerprint not in _outcomes:
        with _registered(reach, fingerprint) as function:
            try:
                scope = {**names, "function": function}
                _outcomes[fingerprint] = _compiled(user, source, scope, kinds, fingerprint)
            except Exception as error:
                # Numba fails in many ways on code that it was not made for.
                _raise_if_wrong(user, str(error), function, told)
                _raise_if_undefined(reach, str(error))
                _obstacles[fingerprint, user.files] = _why(user, reach, str(error))
                raise NotCompilable(_obstacles[fingerprint, user.files]) from None
    compiled = _outcomes[fingerprint]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _compiled(
    user: UserFunction, source: str, names: dict[str, Any], kinds: tuple[Any, ...], fingerprint: str
) -> Any:
    scope = {"__name__": user.module.__name__, **names}
    exec(compile(source, __file__, "exec"), scope)
    call = scope["call"]
    call.__name__ = call.__qualname__ = f"call_{fingerprint}"
    # It is cached as a law is, but it is none: a user's code may allocate.
    caller = numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=True)(call)
    caller._cache = law(call)._cache
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        caller.compile(kinds)
    return caller.overloads[kinds]


@contextmanager
def _registered(reach: Reach, fingerprint: str) -> Iterator[Any]:
    """Lets Numba call the plain helpers, and gives the function itself, with all arguments by position."""
    first = reach.own[0]
    code = first.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    by_position = FunctionType(code, first.__globals__, closure=first.__closure__)
    for function in reach.own:
        register_jitable(**_CHECKED)(function)
    # Symbols are shared by the whole process, and two versions of one file may meet in it.
    for function in (*reach.own, by_position):
        function.__qualname__ += fingerprint
    try:
        yield numba.njit(forceinline=True, no_cfunc_wrapper=True, no_cpython_wrapper=True, **_CHECKED)(
            by_position
        )
    finally:
        for function in reach.own:
            function.__qualname__ = function.__qualname__.removesuffix(fingerprint)


def _raise_if_wrong(user: UserFunction, message: str, function: Any, told: Any) -> None:
    """Some of what Numba refuses would fail as Python too."""
    place = ":".join(map(str, _place(user, message)))
    if found := re.search(rf"Unknown attribute '(\w+)' of type {told.__name__}\(", message):
        raise InputError(f'{place}: there is no field "{found[1]}". {hint(found[1], told._fields)}') from None
    for signature in function.nopython_signatures:
        if not isinstance(signature.return_type, numba.types.Number | numba.types.Optional):
            raise InputError(
                f"{user.place}: {user.function.__name__} must return one number, not {signature.return_type}."
            ) from None


def _raise_if_undefined(reach: Reach, message: str) -> None:
    found = re.search(r"NameError: name '(\w+)' is not defined", message)
    if found and (place := _first_use(reach, found[1])):
        raise InputError(f"{place[0]}:{place[1]}: {found[0]}.") from None


def _first_use(reach: Reach, name: str) -> tuple[Path, int] | None:
    """Of a global, an attribute or a bytecode operation, for when Numba names no line."""
    for code in (code for function in reach.own for code in nested_code(function.__code__)):
        for step in dis.get_instructions(code):
            is_named = step.opcode in dis.hasname and step.argval == name
            if (is_named or step.opname == name) and step.positions and step.positions.lineno:
                return Path(code.co_filename), step.positions.lineno
    return None


def _place(user: UserFunction, message: str) -> tuple[Path, int]:
    """Numba tells of the innermost call first."""
    for found in _PLACE.finditer(message):
        file = Path(found[1] or found[3]).resolve()
        if file in user.files:
            return file, int(found[2] or found[4])
    return user.files[0], user.function.__code__.co_firstlineno


def _why(user: UserFunction, reach: Reach, message: str) -> str:
    said = (text.strip() for text in message.splitlines() if text.strip() and "Failed in" not in text)
    cause, (file, line) = (
        next(said, "it gives no reason").split(". ")[0][:120].rstrip("."),
        _place(user, message),
    )
    for pattern, wording in _CAUSES.items():
        if found := re.findall(pattern, message):
            cause = wording.format(found[-1])
            if (file, line) == _place(user, ""):
                file, line = _first_use(reach, _OPERATIONS.get(found[-1], found[-1])) or (file, line)
            break
    linecache.checkcache(str(file))
    return f"{file}:{line}: Numba cannot compile `{linecache.getline(str(file), line).strip()}`: {cause}."


def _clip_number(a: Any, a_min: Any, a_max: Any) -> Any:
    """Numba's own np.clip takes only arrays, and nearly every strategy clips a number."""
    if all(isinstance(kind, numba.types.Number) for kind in (a, a_min, a_max)):
        return lambda a, a_min, a_max: np.minimum(np.maximum(a, a_min), a_max)
    return None


overload(np.clip, strict=False)(_clip_number)
