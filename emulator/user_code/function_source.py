"""Writing a function object out as a file of its own, with the helpers and the values that it uses."""

import ast
import dis
import inspect
import linecache
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from emulator.user_code.data_files import is_installed
from emulator.user_code.signature import class_annotations, memory_fields
from vehicle_models.runtime import uncompiled
from vehicle_models.runtime.reach import is_ours, nested_code

_MOST_ITEMS = 100_000
_GENERATED = ("__init__", "__post_init__", "__repr__", "__eq__", "__replace__", "__annotate_func__")
# How a method is called depends on what else was compiled with the function.
_SAME_OPERATIONS = {"LOAD_METHOD": "LOAD_ATTR"}
_NO_OPERATIONS = ("PUSH_NULL", "EXTENDED_ARG", "NOP")


class NotWritable(Exception):
    """The message says what is in the way, as in "it uses model, which is a Pipeline"."""


def write_source(function: FunctionType, name: str) -> str:
    """Give a module that defines the function as `name`. Raises NotWritable unless it would do just the same."""
    module = _Module()
    try:
        module.bind(name, function)
    except RecursionError:
        raise NotWritable("it uses a value that contains itself") from None
    parts = ["\n".join(sorted(module.imports)), "\n".join(module.values), *module.definitions]
    return "\n\n\n".join(filter(None, parts)) + "\n"


class _Module:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.values: list[str] = []
        self.definitions: list[str] = []
        self._bound: dict[str, Any] = {}
        self._containers: set[int] = set()
        self._items = 0

    def bind(self, name: str, value: Any, attributes: tuple[str, ...] = ()) -> None:
        if isinstance(value, ModuleType):
            inner = (f"{value.__name__}.{attribute}" for attribute in attributes)
            self.imports |= {f"import {one} as _" for one in inner if one in sys.modules and _is_library(one)}
        if not self._is_new(name, value):
            return
        if isinstance(value, ModuleType):
            if not _is_library(value.__name__):
                raise NotWritable(f"it uses your module {value.__name__}")
            self.imports.add(f"import {value.__name__}" + f" as {name}" * (name != value.__name__))
        elif home := _home(value):
            self.imports.add(f"from {home[0]} import {home[1]}" + f" as {name}" * (name != home[1]))
        elif isinstance(uncompiled(value), FunctionType):
            self._function(name, uncompiled(value))
        else:
            self.values.append(f"{name} = {self._literal(name, value)}")

    def _is_new(self, name: str, value: Any) -> bool:
        if name in self._bound and uncompiled(self._bound[name]) is not uncompiled(value):
            raise NotWritable(f"it uses two different things named {name}")
        is_new, self._bound[name] = name not in self._bound, value
        return is_new

    def _function(self, name: str, function: FunctionType) -> None:
        code, node = function.__code__, _definition(function)
        if vars(function).keys() - {"__wrapped__"}:
            raise NotWritable(f"{name} has attributes")
        steps = [step for inner in nested_code(code) for step in dis.get_instructions(inner)]
        attributes = tuple(step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
        for step in steps:
            if step.opname == "STORE_DEREF" and step.argval in code.co_freevars:
                raise NotWritable(f"it changes the nonlocal {step.argval}")
            if step.opname == "IMPORT_NAME" and not _is_library(step.argval):
                raise NotWritable(f"it imports {step.argval} while it runs")
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                self.bind(step.argval, function.__globals__[step.argval], attributes)
        for free, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self.bind(free, cell.cell_contents, attributes)
        body = node.body if isinstance(node, ast.FunctionDef) else [ast.Return(node.body)]
        written: Any = ast.parse(f"def {name}{self._signature(function)}: pass").body[0]
        written.body = body
        self.definitions.append(ast.unparse(ast.fix_missing_locations(written)))

    def _signature(self, function: FunctionType) -> str:
        """The defaults are the values that they had, not the expressions that gave them."""
        written = []
        for place, one in enumerate(inspect.signature(function, follow_wrapped=False).parameters.values()):
            kind, has_default = _evaluated(one.annotation, function), one.default is not one.empty
            is_memory = place and not has_default and inspect.isclass(kind) and not _home(kind)
            annotation = self._memory(kind, function) if is_memory else self._annotation(kind)
            written.append(
                one.replace(
                    annotation=_Text(annotation) if annotation else one.empty,
                    default=_Text(self._literal(one.name, one.default)) if has_default else one.empty,
                )
            )
        return str(inspect.Signature(written))

    def _annotation(self, kind: Any) -> str:
        if get_origin(kind) is not Annotated:
            return kind.__name__ if any(kind is one for one in (float, int, bool, str)) else ""
        base, *notes = get_args(kind)
        if not self._annotation(base) or not all(isinstance(note, str) for note in notes):
            return self._annotation(base)
        self.imports.add("import typing as _typing")
        return f"_typing.Annotated[{self._annotation(base)}, {', '.join(map(repr, notes))}]"

    def _memory(self, kind: type, user: FunctionType) -> str:
        name = kind.__name__
        if self._is_new(name, kind):
            members = (pair for base in kind.__mro__[:-1] for pair in vars(base).items())
            methods = (FunctionType, property, staticmethod, classmethod)
            if any(isinstance(member, methods) and key not in _GENERATED for key, member in members):
                raise NotWritable(f"the class {name} has methods")
            try:
                fields = memory_fields(kind())
            except Exception:
                raise NotWritable(f"the class {name} has no first values") from None
            lines = [f"class {name}:"]
            for key, value in fields.items():
                annotation = self._annotation(_evaluated(class_annotations(kind).get(key), user))
                lines.append(f"    {key}{annotation and ': '}{annotation} = {self._literal(key, value)}")
            self.definitions.append("\n".join(lines if fields else [*lines, "    pass"]))
        return name

    def _literal(self, name: str, value: Any) -> str:
        kind, self._items = type(value), self._items + (value.size if isinstance(value, np.ndarray) else 1)
        if self._items > _MOST_ITEMS:
            raise NotWritable(f"it uses more than {_MOST_ITEMS:,} values, with {name}")
        if kind is float and not math.isfinite(value):
            return f'float("{value}")'
        if value is None or kind in (bool, int, float, str, bytes):
            return repr(value)
        if kind in (list, dict, np.ndarray):
            if id(value) in self._containers:
                raise NotWritable(f"it reaches {name} by two names")
            self._containers.add(id(value))
        if kind in (list, tuple):
            items = ", ".join(self._literal(name, item) for item in value)
            return f"[{items}]" if kind is list else f"({items}{',' * (len(value) == 1)})"
        if kind is dict:
            pairs = (f"{self._literal(name, key)}: {self._literal(name, it)}" for key, it in value.items())
            return f"{{{', '.join(pairs)}}}"
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
            self.imports.add("import numpy as _numpy")
            items = repr(value.tolist()).replace("nan", "_numpy.nan").replace("inf", "_numpy.inf")
            return f'_numpy.array({items}, "{value.dtype}")' + "[()]" * (kind is not np.ndarray)
        raise NotWritable(f"it uses {name}, which is or holds a {kind.__name__}")


class _Text(str):
    __repr__ = str.__str__


def _evaluated(annotation: Any, user: FunctionType) -> Any:
    with suppress(Exception):
        return eval(annotation, user.__globals__) if isinstance(annotation, str) else annotation
    return None


def _is_library(module: str) -> bool:
    root = module.partition(".")[0]
    file = getattr(sys.modules.get(root), "__file__", None)
    return root in sys.stdlib_module_names or (root != "__main__" and bool(file and is_installed(Path(file))))


def _home(value: Any) -> tuple[str, str] | None:
    """Give the installed module from which a function or a class can be imported, and its name there."""
    name = getattr(value, "__name__", None) if callable(value) else None
    if not isinstance(name, str):
        return None
    own = str(getattr(value, "__module__", ""))
    for module in (*(["emulator"] if is_ours(own) else []), own, "numpy", "random"):
        if getattr(sys.modules.get(module), name, None) is value and _is_library(module):
            return module, name
    return None


def _definition(function: FunctionType) -> ast.FunctionDef | ast.Lambda:
    """Find the source that compiles to just this code: its file may have been edited since."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    if code.co_filename == "<string>" and "-c" in sys.orig_argv[:-1]:
        source = sys.orig_argv[sys.orig_argv.index("-c") + 1]
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            is_named = code.co_name == getattr(node, "name", "<lambda>")
            if isinstance(node, ast.FunctionDef | ast.Lambda) and is_named and _compiles_to(node, code):
                return node
    raise NotWritable(f"Python does not have the source of {function.__name__}")


def _compiles_to(node: ast.FunctionDef | ast.Lambda, code: CodeType) -> bool:
    around: Any = ast.parse(f"def around({', '.join(code.co_freevars)}): pass")
    around.body[0].body = [node if isinstance(node, ast.FunctionDef) else ast.Expr(node)]
    with suppress(SyntaxError):
        compiled = compile(ast.fix_missing_locations(around), "", "exec", dont_inherit=True)
        outer = next(one for one in compiled.co_consts if isinstance(one, CodeType))
        inner = [one for one in outer.co_consts if isinstance(one, CodeType)][-1]
        return list(_operations(inner)) == list(_operations(code))
    return False


def _operations(code: CodeType) -> Iterator[Any]:
    for inner in nested_code(code):
        yield inner.co_varnames
        kept = [step for step in dis.get_instructions(inner) if step.opname not in _NO_OPERATIONS]
        offsets = [step.offset for step in kept]
        for step in kept:
            argument = None if isinstance(step.argval, CodeType) else step.argval
            if step.opcode in dis.hasjrel:
                argument = int(np.searchsorted(offsets, step.argval))
            shown = argument if isinstance(argument, frozenset) else repr(argument)
            yield _SAME_OPERATIONS.get(step.opname, step.opname), shown
