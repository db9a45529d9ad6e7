"""Compiling a user's function with its helpers, through a cache that notices any change to what it uses."""

import dis
import hashlib
import linecache
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from emulator.errors import InputError, hint
from emulator.user_code.loading import OBSTACLE, UserFunction
from vehicle_models.runtime.checked import caller_address, checked, other_results
from vehicle_models.runtime.reach import Reach, nested_code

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
_addresses: dict[str, int] = {}
_obstacles: dict[tuple[str, tuple[Path, ...]], str] = {}
_described = lru_cache(maxsize=64)(repr)  # NumPy takes milliseconds over a large record


class NotCompilable(Exception):
    """The function may be right, but must run as Python. The message has the line and the reason."""


def compile_caller(
    user: UserFunction, source: str, names: Mapping[str, Any], records: Sequence[np.dtype[Any]]
) -> int:
    """Compile `call` in `source`, which may use `names` and the user's `function`, and give its address.

    `names["Now"]` is the named tuple that the function is given, so that a mistyped field gets a hint.
    """
    if OBSTACLE in vars(user.function):
        raise NotCompilable(f"{user.place}: Numba cannot compile this: {vars(user.function)[OBSTACLE]}.")
    reach = Reach(_copied(user.function)) if user.is_object else Reach(user.function, user.files)
    _refuse_nonlocals(reach)
    layouts = [_described(record) for record in records]
    fingerprint = hashlib.sha256(repr((source, layouts, reach.digest.digest())).encode()).hexdigest()[:16]
    if (fingerprint, user.files) in _obstacles:
        raise NotCompilable(_obstacles[fingerprint, user.files])
    if fingerprint not in _addresses:
        with checked(reach.own, fingerprint) as function:
            scope = {"__name__": user.module.__name__, "function": function, **names}
            exec(compile(source, __file__, "exec"), scope)
            scope["call"].__name__ = scope["call"].__qualname__ = f"call_{fingerprint}"
            try:
                _addresses[fingerprint] = caller_address(scope["call"], records)
            except Exception as error:
                # Numba fails in many ways on code that it was not made for.
                _raise_if_wrong(user, str(error), function, names["Now"])
                _raise_if_undefined(reach, str(error))
                _obstacles[fingerprint, user.files] = _why(user, reach, str(error))
                raise NotCompilable(_obstacles[fingerprint, user.files]) from None
    return _addresses[fingerprint]


def _copied(function: FunctionType) -> FunctionType:
    """Copy a function with its helpers. Numba compiles a helper only once, with the values that it used then."""
    own = Reach(function).own
    modules = {id(one.__globals__): ModuleType("copy") for one in own}
    copies: dict[int, FunctionType] = {}
    for one in own:
        cells = tuple(CellType(cell.cell_contents) for cell in one.__closure__ or ())
        names = vars(modules[id(one.__globals__)])
        names.update(one.__globals__)
        copy = copies[id(one)] = FunctionType(one.__code__, names, one.__name__, one.__defaults__, cells)
        copy.__kwdefaults__ = one.__kwdefaults__

    def copy_of(value: Any) -> Any:
        return (
            modules.get(id(vars(value)), value) if type(value) is ModuleType else copies.get(id(value), value)
        )

    for names in map(vars, modules.values()):
        names.update({name: copy_of(value) for name, value in names.items()})
    for cell in (cell for one in copies.values() for cell in one.__closure__ or ()):
        cell.cell_contents = copy_of(cell.cell_contents)
    return copies[id(function)]


def _refuse_nonlocals(reach: Reach) -> None:
    """Numba would compile `nonlocal count`, but forget each change to it at the end of the call."""
    for function in reach.own:
        for code in nested_code(function.__code__) if function.__code__.co_freevars else ():
            for step in dis.get_instructions(code):
                if step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars:
                    line = step.positions.lineno if step.positions else code.co_firstlineno
                    raise NotCompilable(
                        f"{code.co_filename}:{line}: Numba cannot change the nonlocal {step.argval}."
                    )


def _raise_if_wrong(user: UserFunction, message: str, function: Any, told: Any) -> None:
    """Some of what Numba refuses would fail as Python too."""
    place = ":".join(map(str, _place(user, message)))
    if found := re.search(rf"Unknown attribute '(\w+)' of type {told.__name__}\(", message):
        raise InputError(f'{place}: there is no field "{found[1]}". {hint(found[1], told._fields)}') from None
    for result in other_results(function):
        name = user.function.__name__
        raise InputError(f"{user.place}: {name} must return one number, not {result}.") from None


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
        named = Path(found[1] or found[3])
        for file in (one for one in (named, named.resolve()) if one in user.files):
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
    text = linecache.getline(str(file), line).strip()
    return f"{file}:{line}: Numba cannot compile {f'`{text}`' if text else 'this line'}: {cause}."
