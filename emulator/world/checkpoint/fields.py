"""A record's fields by their dotted names, and which of them have changed."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from vehicle_models.records import as_rows


class Fields:
    """The state of a record: whatever has changed since this was made. So parameters are never part of it.

    Nor are addresses and rooms. `left_out` and `always` name fields, or records of them.
    """

    def __init__(self, record: Any, left_out: tuple[str, ...] = (), always: tuple[str, ...] = ()) -> None:
        self._bytes = as_rows(record).view(np.uint8)
        self._first_bytes = self._bytes.copy()
        leaves, self._names, self._spans, self._always = _layout(record.dtype, left_out, always)
        self._views = {
            name: np.ndarray(kind.shape, kind.base, self._bytes.data, at) for name, kind, at in leaves
        }

    def save(self) -> dict[str, Any]:
        first, last = np.searchsorted(np.flatnonzero(self._bytes != self._first_bytes), self._spans.T)
        names = (self._names[place] for place in np.flatnonzero((last > first) | self._always))
        return {name: self._views[name].tolist() for name in names}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Make the state that of `saved`. Raises ValueError for a value of another kind or shape."""
        for start, end in self._spans:
            self._bytes[start:end] = self._first_bytes[start:end]
        for name in saved.keys() & self._views.keys():
            value = np.asarray(saved[name])
            if value.shape != self._views[name].shape or value.dtype.kind not in "biuf":
                raise ValueError(name)
            self._views[name][...] = value


@cache
def _layout(kind: np.dtype[Any], left_out: tuple[str, ...], always: tuple[str, ...]) -> tuple[Any, ...]:
    """Give the fields, their names, their bytes, and which are always saved. Every run needs the same."""
    leaves = [leaf for leaf in _leaves(kind, "", 0) if not _is_within(leaf[0], left_out)]
    names = [name for name, _, _ in leaves]
    spans = np.array([(at, at + inner.itemsize) for _, inner, at in leaves], int).reshape(-1, 2)
    return leaves, names, spans, np.array([_is_within(name, always) for name in names], bool)


def _is_within(name: str, parts: tuple[str, ...]) -> bool:
    return name in parts or name.startswith(tuple(f"{part}." for part in parts))


def _leaves(kind: np.dtype[Any], name: str, offset: int) -> Iterator[tuple[str, np.dtype[Any], int]]:
    if kind.names:
        for field, (inner, at, *_) in (kind.fields or {}).items():
            yield from _leaves(inner, f"{name}.{field}".lstrip("."), offset + at)
    elif kind.base.names:
        for index in range(kind.shape[0]):
            yield from _leaves(kind.base, f"{name}.{index}", offset + index * kind.base.itemsize)
    elif kind.base != np.uint64:
        yield name, kind, offset
