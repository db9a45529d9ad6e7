"""Tables in .parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.tables.body import Block, Body
from emulator.files.tables.delimited import too_many_rows
from emulator.files.tables.headers import Row

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class ParquetSheet:
    """Its lines are the rows, counted from 1."""

    name = ""

    def __init__(self, path: Path, file: Any) -> None:
        self.source = str(path)
        with self._library_faults():
            self._file = pq.ParquetFile(file)
            self._names: list[str] = self._file.schema_arrow.names
        if self._file.metadata.num_rows > limits.MAX_TABLE_ROWS:
            raise too_many_rows(path, limits.MAX_TABLE_ROWS)

    def head(self) -> Iterator[Row]:
        yield Row(0, 0, "", self._names)

    def blocks(self, body: Body) -> Iterator[Block]:
        done = 0
        with self._library_faults():
            for batch in self._file.iter_batches(columns=[self._names[at] for at in body.places]):
                cells = {at: _cells(batch[self._names[at]]) for at in body.places}
                yield Block(range(done + 1, done + len(batch) + 1), cells)
                done += len(batch)

    @contextmanager
    def _library_faults(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise InputError(
                f"{self.source}: this Parquet file is cut short or damaged, or its columns are not "
                "plain numbers, text and times. Export it again."
            ) from None


def _cells(array: Any) -> Any:
    kind = array.type
    if pa.types.is_duration(kind):
        seconds = _cells(array.cast(pa.int64())) / _PER_SECOND[kind.unit]
        return [f"{value:.17e} s" if value == value else "" for value in seconds.tolist()]
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return array.cast(pa.string()).fill_null("").to_pylist()
