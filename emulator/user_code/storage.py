"""A user's parameters or memory as a record, laid over the room that a run's state keeps for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vehicle_models.records import Room


def layout_of(values: Mapping[str, Any], room_bytes: int | None = None) -> np.dtype[Any]:
    """Raises ValueError for what compiled code cannot hold."""
    fields: list[Any] = []
    for name, value in values.items():
        if not isinstance(value, int | float | np.generic | np.ndarray) or not _is_numeric(np.asarray(value)):
            raise ValueError(
                f"{name} is a {type(value).__name__}, and compiled code keeps only numbers and NumPy arrays of them."
            )
        fields.append((name, np.asarray(value).dtype, np.shape(value)))
    layout = np.dtype(fields or [("unused", float)], align=True)
    if room_bytes is not None and layout.itemsize > room_bytes:
        raise ValueError(f"{', '.join(values)}: compiled code has room for {room_bytes // 8} numbers here.")
    return layout


def _is_numeric(array: Any) -> bool:
    return bool(array.dtype.kind in "biuf" and array.size)


def write_values(room: Room, values: Mapping[str, Any]) -> None:
    record = np.ndarray(1, layout_of(values), buffer=room.data)
    for name, value in values.items():
        record[name][0] = value


def read_values(room: Any, like: Mapping[str, Any]) -> dict[str, Any]:
    record = np.ndarray(1, layout_of(like), buffer=room.data).copy()
    return {name: record[name][0] if np.ndim(value) else record[name].item() for name, value in like.items()}
