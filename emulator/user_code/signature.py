"""What a user's function declares: parameters as arguments with defaults, and memory as a class."""

import copy
import dis
import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from pydantic import Field, PydanticUserError, ValidationError, create_model

from emulator.errors import InputError, hint
from emulator.user_code.loading import UserFunction
from vehicle_models.records import Parameters

_ATTRIBUTE_OPERATIONS = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_latest_model: dict[str, type[Parameters]] = {}


@dataclass(frozen=True)
class Signature:
    arguments: tuple[str, ...]
    """All of them, in order. The first is what the function is told."""
    parameters: type[Parameters]
    memory_name: str | None
    memory: Any
    """A fresh instance of the user's class."""

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter as the function gets it: a list of numbers becomes an array."""
        values = self.parameters.model_validate(given).model_dump(by_alias=True)
        return {name: np.array(it, float) if isinstance(it, list) else it for name, it in values.items()}


def read_signature(user: UserFunction, told: Collection[str]) -> Signature:
    """`told` names the fields of the first argument."""
    declared = list(inspect.signature(user.function, follow_wrapped=False).parameters.values())
    if not declared or any(one.kind in _STARRED for one in declared):
        raise InputError(
            f"{user.place}: name each argument, as in def {user.function.__name__}(now, gain=0.5)."
        )
    check_attributes(user, declared[0].name, told, writable=False)
    with_default = [one for one in declared[1:] if one.default is not one.empty]
    without = [one for one in declared[1:] if one.default is one.empty]
    if len(without) > 1:
        names = " and ".join(one.name for one in without)
        raise InputError(f"{user.place}: {names} have no default. Only the memory goes without one.")
    name, memory = (without[0].name, _fresh_memory(user, without[0])) if without else (None, None)
    return Signature(tuple(one.name for one in declared), _model(user, with_default), name, memory)


def check_attributes(
    user: UserFunction, argument: str, known: Collection[str], writable: bool = True
) -> None:
    """Finds a mistyped field before the run, on whichever branch it lies."""
    code = user.function.__code__
    for before, step in pairwise(dis.get_instructions(code)):
        loaded = before.argval[-1] if isinstance(before.argval, tuple) and before.argval else before.argval
        on_argument = "LOAD_FAST" in before.opname and loaded == argument
        if not on_argument or step.opname not in _ATTRIBUTE_OPERATIONS:
            continue
        place = f"{code.co_filename}:{step.positions.lineno if step.positions else code.co_firstlineno}"
        if step.opname == "STORE_ATTR" and not writable:
            raise InputError(f"{place}: {argument} cannot be changed. Keep your own values in a memory.")
        if step.argval not in known:
            raise InputError(f'{place}: {argument} has no "{step.argval}". {hint(step.argval, known)}')


def _evaluated(user: UserFunction, annotation: Any) -> Any:
    """Under `from __future__ import annotations` each one is text."""
    try:
        return eval(annotation, user.function.__globals__) if isinstance(annotation, str) else annotation
    except Exception as error:
        raise InputError(user.explain(error)) from None


def _model(user: UserFunction, declared: list[inspect.Parameter]) -> type[Parameters]:
    # By alias, because pydantic keeps some names for itself.
    fields: Any = {
        f"parameter_{one.name}": (_kind(user, one), Field(_listed(one.default), alias=one.name))
        for one in declared
    }
    try:
        model = _model_of(fields)
        model.model_validate({one.name: _listed(one.default) for one in declared})
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(f"{user.place}: the default of {first['loc'][0]}: {first['msg']}.") from None
    except (PydanticUserError, TypeError):
        raise InputError(f"{user.place}: annotate a parameter with float, int or bool.") from None
    return model


def _model_of(fields: dict[str, Any]) -> type[Parameters]:
    """Keep the latest, since the runs of a study declare the same. Names, kinds and defaults tell it."""
    if (model := _latest_model.get(declared := repr(fields))) is None:
        _latest_model.clear()
        model = _latest_model[declared] = create_model("UserParameters", __base__=Parameters, **fields)
    return model


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, tuple) else value


def _kind(user: UserFunction, parameter: inspect.Parameter) -> Any:
    annotation, default = _evaluated(user, parameter.annotation), _listed(parameter.default)
    if isinstance(default, list):
        return Annotated[list[float], Field(min_length=1)]
    if not isinstance(default, int | float | str):
        raise InputError(
            f"{user.place}: the default of {parameter.name} must be a number, True or False, text, "
            "or a list of numbers. The memory takes no default."
        )
    if annotation in (float, int, bool, str) or get_origin(annotation) is Annotated:
        return annotation
    # Whoever writes gain=1 may well set it to 0.5.
    return int | float if type(default) is int else type(default)


def _fresh_memory(user: UserFunction, parameter: inspect.Parameter) -> Any:
    kind = _evaluated(user, parameter.annotation)
    if not inspect.isclass(kind) or kind.__module__ in ("builtins", "inspect"):
        raise InputError(
            f"{user.place}: {parameter.name} has no default. Give it one if it is a parameter; "
            f'if it is the memory, name its class, as in "{parameter.name}: Memory".'
        )
    try:
        memory = kind()
        for name, value in memory_fields(memory).items():
            setattr(memory, name, _started(user, kind, name, copy.deepcopy(value)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{user.explain(error)} Give each field of {kind.__name__} a first value.") from None
    check_attributes(user, parameter.name, [name for name in dir(memory) if not name.startswith("__")])
    return memory


def memory_fields(memory: Any) -> dict[str, Any]:
    kind = type(memory)
    names = (name for name in (*class_annotations(kind), *dir(memory)) if not name.startswith("__"))
    stored = (name for name in names if not isinstance(getattr(kind, name, None), property))
    return {name: value for name in stored if not inspect.isroutine(value := getattr(memory, name))}


def fields_marked(user: UserFunction, kind: type, mark: Any) -> tuple[str, ...]:
    """Name the fields of a memory's class that are annotated with `mark`."""
    return tuple(name for name, it in class_annotations(kind).items() if _is_mark(user, it, mark))


def _is_mark(user: UserFunction, annotation: Any, mark: Any) -> bool:
    try:
        return bool(_evaluated(user, annotation) == mark)
    except InputError:  # It may name what only a type checker imports.
        return False


def class_annotations(kind: type) -> dict[str, Any]:
    return {name: it for base in kind.__mro__[::-1] for name, it in inspect.get_annotations(base).items()}


def _started(user: UserFunction, kind: type, name: str, value: Any) -> Any:
    """Compiled, a whole number stays whole, so `total = 0` would silently lose every fraction added to it."""
    if type(value) is not int:
        return value
    annotation = _evaluated(user, class_annotations(kind).get(name))
    annotation = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if annotation not in (int, float):
        raise InputError(
            f'{user.place}: say in class {kind.__name__} whether it is "{name}: float = {value}" '
            f'or "{name}: int = {value}".'
        )
    return annotation(value)
