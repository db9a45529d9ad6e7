"""Records: typed classes that compiled code sees as NumPy structures with the same field names.

A `Record` is state. `Parameters` are validated input; their numeric fields and properties go into the
record, their text does not. An array field is annotated with its `Shape`.
"""

import types
from functools import cache
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Floats = NDArray[np.float64]
Rows = NDArray[Any]
"""An array of records, as `new_rows` makes it."""
Single = Annotated[float, np.float32]
"""A float kept in half the room, for rows that go to disk."""
Address = Annotated[int, np.uint64]
"""Of a function or an object in this process. It is no part of the state."""
Room = NDArray[np.uint64]
"""Space for a record whose kind is chosen at run time. Its owner knows the fields."""


class Shape:
    """The room for an array field. A shorter list is padded with its last value, so a table ends flat."""

    def __init__(self, *lengths: int) -> None:
        self.lengths = lengths


class Record:
    """State that compiled code changes in place. Make one with `new`; every field starts at zero."""


class Parameters(BaseModel):
    """Validated, unchanging input. `as_record` gives the form that compiled code takes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class _Fields(np.record):  # type: ignore[misc]
    """A record as Python sees it. NumPy's own takes several times as long to find a field."""

    __getattribute__, __getitem__ = np.void.__getattribute__, np.void.__getitem__  # type: ignore[assignment]

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, ValueError):
            raise AttributeError(f"this record has no field {name!r}") from None


Kind = TypeVar("Kind", bound=Record | Parameters)
_WORD_BYTES = 8
_SCALARS: dict[Any, Any] = {float: np.float64, int: np.int64, bool: np.bool_}


@cache
def dtype_of(kind: type) -> np.dtype[Any]:
    fields = {name: _field_dtype(hint) for name, hint in _hints(kind).items()}
    formats = {name: np.dtype(field) for name, field in fields.items() if field is not None}
    # NumPy gives a nested np.record an alignment of 1, which Numba refuses, so the fields are placed here.
    offsets, end = [], 0
    for field in formats.values():
        offsets.append(_rounded_up(end, _WORD_BYTES if field.base.names else field.alignment))
        end = offsets[-1] + field.itemsize
    layout: Any = {"names": list(formats), "formats": list(formats.values()), "offsets": offsets}
    return np.dtype((_Fields, np.dtype(layout | {"itemsize": _rounded_up(end, _WORD_BYTES)}, align=True)))


def _rounded_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def new_rows(kind: type, count: int) -> Rows:
    return np.zeros(count, dtype_of(kind))


def new(kind: type[Kind]) -> Kind:
    return cast(Kind, new_rows(kind, 1)[0])


def as_record(parameters: Kind) -> Kind:
    record = new(type(parameters))
    fill(record, parameters)
    return record


def fill(record: Any, parameters: Any) -> None:
    """Copy `parameters` into a record of their kind. What is None or absent is left as it was."""
    _fill(np.asarray(record), parameters)


def _fill(fields: Rows, parameters: Any) -> None:
    """Through an array, whose fields NumPy reaches five times as fast as a record's."""
    for name in fields.dtype.names or ():
        value = getattr(parameters, name, None)
        if value is None:
            continue
        field = fields[name]
        if field.dtype.names:
            _fill(field, value)
        else:
            field[...] = _padded(value, field.shape) if field.shape else value


def as_dict(record: Any) -> dict[str, Any]:
    """A record's fields as plain Python values."""
    array = np.asarray(record)
    fields = ((name, array[name]) for name in record.dtype.names)
    return {name: as_dict(field) if field.dtype.names else field.tolist() for name, field in fields}


def as_rows(record: Any) -> Rows:
    """View a record as an array of one. Compiled code takes that in 1 µs, but a large record only field by field."""
    return np.asarray(record).reshape(1)


def as_floats(record: Any) -> Floats:
    """The same memory as a vector, for a record whose fields are all floats."""
    return as_rows(record).view(np.float64)


def _padded(values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if not array.size:
        return np.zeros(shape)
    for axis, (room, used) in enumerate(zip(shape, array.shape, strict=True)):
        array = array.take(np.arange(max(room, used)), axis, mode="clip")
    return array


def _hints(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    if not issubclass(kind, Parameters):
        return hints
    hints = {name: hints[name] for name in kind.model_fields}
    for owner in kind.__mro__[: kind.__mro__.index(Parameters)]:
        for name, member in vars(owner).items():
            if isinstance(member, property):
                hints[name] = get_type_hints(member.fget, include_extras=True)["return"]
    return hints


def _field_dtype(hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        if hint in (Single, Address):
            return arguments[1]
        shape = next((note for note in arguments if isinstance(note, Shape)), None)
        return (_element_dtype(arguments[0]), shape.lengths) if shape else _field_dtype(arguments[0])
    if origin in (Union, types.UnionType):
        return _field_dtype(arguments[0])
    if origin is None and isinstance(hint, type) and issubclass(hint, Record | Parameters):
        return dtype_of(cast(type, hint))
    return _SCALARS.get(hint) if origin is None else None


def _element_dtype(hint: Any) -> Any:
    if get_origin(hint) is list:
        return _element_dtype(get_args(hint)[0])
    return np.uint64 if hint == Room else _field_dtype(hint) or np.float64
