"""Signals while a run lasts: a line of JSON that describes a row, then raw rows.

A Parquet file is unreadable until it is closed, so it is made from the spool when the run has ended.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from emulator.errors import InputError
from emulator.files.limits import MAX_RECORDED
from emulator.files.output import replacing
from emulator.results.signal_batches import signal_batches, signal_names
from emulator.results.signals import LIMITS, MODES, TEXTS, named_row, recorded_in
from vehicle_models.records import Rows

_ROWS_PER_GROUP = 1 << 16
_ROWS_IN_CACHE = 1 << 11


def spool_header(recorded: Sequence[str] = ()) -> bytes:
    row = named_row(recorded)
    fields: Any = row.fields
    layout = {
        "names": list(fields),
        "formats": [field[0].str for field in fields.values()],
        "offsets": [field[1] for field in fields.values()],
        "itemsize": row.itemsize,
    }
    return json.dumps({"row": layout, "modes": MODES, "limits": LIMITS}).encode() + b"\n"


def spool_to_parquet(
    spool: Path, parquet: Path, left_out: tuple[str, ...] = (), until_s: float = math.inf
) -> None:
    """Without the columns whose names begin as one of `left_out`, and the rows after `until_s`."""
    with spool.open("rb") as stream, replacing(parquet) as draft:
        try:
            header = json.loads(stream.readline())
            row = np.dtype(header["row"])
            texts = {name: _text_array(header[f"{name}s"]) for name in TEXTS if name in (row.names or ())}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{spool}: this file is damaged, so there are no signals to recover.") from None
        names = [name for name in row.names or () if not name.startswith(left_out)]
        columns = {name: np.empty(_ROWS_PER_GROUP, row[name]) for name in names}
        options: dict[str, Any] = {
            "compression": "lz4",
            "use_dictionary": list(texts),
            "write_statistics": ["time_s"],
        }
        # Without Arrow's own schema in the file, a dictionary of texts is read as plain text.
        options |= {"store_schema": False, "write_batch_size": _ROWS_PER_GROUP}
        with pq.ParquetWriter(draft, _table(columns, 0, texts).schema, **options) as writer:
            while count := _read_columns(stream, row, columns):
                times_s = columns["time_s"][:count]
                if count := count if times_s[-1] <= until_s else bisect_right(times_s, until_s):
                    writer.write_table(_table(columns, count, texts))


def reopen_spool(spool: Path, parquet: Path, until_s: float, recorded: Sequence[str] = ()) -> list[str]:
    """Leave a spool in today's layout that ends with a whole row, at or before `until_s`.

    Give the names that it has for a strategy's values: `recorded`, then those of earlier strategies.
    """
    recorded = list(dict.fromkeys([*recorded, *_recorded_so_far(spool, parquet)]))[:MAX_RECORDED]
    header, row = spool_header(recorded), named_row(recorded)
    if spool.is_file():
        with spool.open("rb") as earlier:
            outdated = earlier.readline() != header
        if outdated:
            spool_to_parquet(spool, parquet)
    if not spool.is_file() or outdated:
        _parquet_to_spool(parquet, spool, recorded)
    count = (spool.stat().st_size - len(header)) // row.itemsize
    with spool.open("r+b") as stream:

        def time_s(place: int) -> float:
            stream.seek(len(header) + place * row.itemsize)
            return float(np.frombuffer(stream.read(row.itemsize), row)["time_s"][0])

        stream.truncate(len(header) + bisect_right(range(count), until_s, key=time_s) * row.itemsize)
    return recorded


def _recorded_so_far(spool: Path, parquet: Path) -> list[str]:
    if not spool.is_file():
        return recorded_in(signal_names(parquet.parent))
    with spool.open("rb") as stream, suppress(ValueError, KeyError, TypeError, AttributeError):
        return recorded_in(json.loads(stream.readline())["row"]["names"])
    return []


def _parquet_to_spool(parquet: Path, spool: Path, recorded: Sequence[str]) -> None:
    with replacing(spool) as draft, draft.open("wb") as stream:
        stream.write(spool_header(recorded))
        for batch in signal_batches(parquet.parent):
            rows = np.zeros(len(batch["time_s"]), named_row(recorded))
            for name in set(rows.dtype.names or ()) - set(TEXTS):
                rows[name] = batch.get(name, np.nan)
            for name in TEXTS.keys() & batch.keys():
                for number, text in enumerate(TEXTS[name]):
                    rows[name][batch[name] == text] = number
            stream.write(rows.view("u1").data)


def _read_columns(stream: Any, row: np.dtype[Any], columns: Mapping[str, Rows]) -> int:
    """Fill `columns` from the next rows, and count those. A last row that a crash cut short is left out."""
    block = np.empty(_ROWS_IN_CACHE, row)
    room, copies = block.view("u1"), [(column, block[name]) for name, column in columns.items()]
    for start in range(0, _ROWS_PER_GROUP, _ROWS_IN_CACHE):
        count = int(stream.readinto(room)) // row.itemsize
        for column, field in copies:
            column[start : start + _ROWS_IN_CACHE] = field
        if count < _ROWS_IN_CACHE:
            break
    return start + count


def _table(columns: Mapping[str, Rows], count: int, texts: Mapping[str, Any]) -> Any:
    arrays = {name: _number_array(column[:count]) for name, column in columns.items()}
    for name, values in texts.items():
        arrays[name] = pa.DictionaryArray.from_arrays(
            _number_array(columns[name][:count].astype("i1")), values
        )
    # A column that may hold nulls takes half as long again to write. What is missing is NaN.
    schema = pa.schema(pa.field(name, array.type, nullable=False) for name, array in arrays.items())
    return pa.Table.from_arrays(list(arrays.values()), schema=schema)


# pyarrow.array() would import pandas, where it is installed, which takes longer than a short run.
def _number_array(values: Rows) -> Any:
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def _text_array(texts: list[str]) -> Any:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def write_number_csv(path: Path, names: Sequence[str], parts: Iterable[Mapping[str, Rows]]) -> None:
    """For columns of numbers under our own names. Arrow writes them ten times as fast as `write_csv`."""
    with replacing(path) as draft, draft.open("wb") as stream:
        stream.write(",".join(names).encode() + b"\n")
        for part in parts:
            table = pa.Table.from_arrays(
                [_number_array(np.ascontiguousarray(part[name])) for name in names], names
            )
            csv.write_csv(table, stream, csv.WriteOptions(include_header=False))
