"""A function object as a user's code. It is named by a file that stands for it, which a run folder can keep."""

import functools
import hashlib
import inspect
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

from emulator.errors import InputError
from emulator.files.output import replacing
from emulator.user_code.function_source import NotWritable, write_source
from emulator.user_code.loading import OBSTACLE, UserFunction
from vehicle_models.runtime import uncompiled
from vehicle_models.runtime.cache import cache_folder
from vehicle_models.runtime.pruning import note_use
from vehicle_models.runtime.reach import Reach

_FILE = "function.py"
_HEADING = '"""Written by cellrig from a function object, with the values that it used."""\n\n'
_PLACEHOLDER = '''"""This stands for a function object that cellrig could not write out."""

raise RuntimeError({!r})
'''


class FunctionName(str):
    """`file.py:name`, with the object that is called in the file's place. Another process gets only the text."""

    function: Any
    label: str
    obstacle: str
    """Why the file cannot do what the object does. Empty if it can."""

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __deepcopy__(self, memo: Any) -> "FunctionName":
        return self

    def load(self) -> UserFunction:
        module = sys.modules.get(self.function.__module__) or sys.modules["__main__"]
        files = dict.fromkeys(Path(one.__code__.co_filename) for one in Reach(self.function).own)
        return UserFunction(self.function, module, tuple(files), is_object=True)


def name_function(given: Callable[..., Any]) -> FunctionName:
    function = _plain(given)
    try:
        Reach(function)
    except ValueError:  # an empty cell
        raise InputError(
            f"{function.__name__} uses a variable of the function around it that has no value yet. Assign it first."
        ) from None
    label = function.__name__ if function.__name__.isidentifier() else "strategy"
    try:
        if OBSTACLE in vars(function):
            raise NotWritable(vars(function)[OBSTACLE])
        source, obstacle = _HEADING + write_source(function, label), ""
    except NotWritable as error:
        said = f"The strategy was the function object {label}, which could not be kept: {error}. "
        said += 'Give it again as "strategy.name"'
        source, obstacle = _PLACEHOLDER.format(said), str(error)
    name = FunctionName(f"{_stored(source.encode())}:{label}")
    name.function, name.label, name.obstacle = function, label, obstacle
    return name


def with_functions_named(value: Any, key: str = "") -> Any:
    """Copy the value of a dotted key, with a name in place of each function that is given as a strategy."""
    if isinstance(value, FunctionName):  # what it uses may have changed since
        return name_function(value.function)
    if isinstance(value, Mapping):
        return {name: with_functions_named(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple) and key.endswith("phase"):
        return [with_functions_named(item, key) for item in value]
    if callable(value) and f".{key}".endswith(".strategy"):
        return {"name": name_function(value)}
    return name_function(value) if callable(value) and f".{key}".endswith(".strategy.name") else value


def _plain(given: Any) -> FunctionType:
    """A partial's keywords become defaults. Whatever else can be called is given the situation alone."""
    if isinstance(function := uncompiled(given), FunctionType):
        return function
    if isinstance(given, functools.partial) and not given.args and isinstance(given.func, FunctionType):
        declared = inspect.signature(given.func, follow_wrapped=False).parameters.values()
        defaults = {one.name: one.default for one in declared if one.default is not one.empty}
        if given.keywords.keys() <= defaults.keys():
            return _with_defaults(given.func, defaults | given.keywords)
    name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
    if inspect.isclass(given):
        raise InputError(
            f"{name} is a class. Give a function as the strategy, or an object that can be called."
        )
    try:
        with suppress(ValueError):  # a built-in may have no signature
            inspect.signature(given).bind(None)
    except TypeError as error:
        raise InputError(
            f"{name} cannot be called with the situation alone: {error}. Give a function, made with def."
        ) from None

    def call(now):  # type: ignore[no-untyped-def]
        return given(now)

    # Messages then name the user's file.
    inner = getattr(given, "func", given)
    if code := getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None):
        call.__code__ = call.__code__.replace(
            co_filename=code.co_filename, co_firstlineno=code.co_firstlineno
        )
    call.__name__ = name
    vars(call)[OBSTACLE] = f"it is a {type(given).__name__}, and no plain function"
    return call  # type: ignore[return-value]


def _with_defaults(function: FunctionType, defaults: Mapping[str, Any]) -> FunctionType:
    by_keyword = {name: defaults[name] for name in function.__kwdefaults__ or ()}
    by_position = tuple(value for name, value in defaults.items() if name not in by_keyword)
    copy = FunctionType(function.__code__, function.__globals__, None, by_position, function.__closure__)
    copy.__kwdefaults__, copy.__annotations__ = by_keyword, function.__annotations__
    return copy


def _stored(source: bytes) -> Path:
    """The same source always gets the same path, so that a study knows it again."""
    path = cache_folder() / "functions" / hashlib.sha256(source).hexdigest()[:16] / _FILE
    with suppress(OSError, InputError):
        if not (path.is_file() and path.read_bytes() == source):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(source)
        note_use(path.parent)
        return path.resolve()
    path = Path(_own_folder().name, path.parent.name, _FILE)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(source)
    return path.resolve()


@functools.cache
def _own_folder() -> tempfile.TemporaryDirectory[str]:
    """For when the cache cannot be written."""
    return tempfile.TemporaryDirectory(prefix="cellrig-functions-")
