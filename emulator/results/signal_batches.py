"""Reading a run's signals.parquet a batch at a time, so that memory does not grow with the run."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from emulator.errors import InputError

Batch = dict[str, NDArray[Any]]
_ROWS_AT_ONCE = 65_536


def signal_batches(folder: Path, names: Collection[str] | None = None) -> Iterator[Batch]:
    """Those of the named columns that the run has, or all. A run with no rows gives one empty batch."""
    path = folder / "signals.parquet"
    mend = f'"cellrig report {folder}" rebuilds it after an interrupted run.'
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give the folder of a run; {mend}")
    _check_columns(path)
    yield from parquet_batches(path, names, mend)


def signal_names(folder: Path) -> list[str]:
    """Name the columns that a run has."""
    return list(next(signal_batches(folder)))


def _check_columns(path: Path) -> None:
    """A file that cannot be read at all is refused with its cause when it is read."""
    with suppress(pa.ArrowException, OSError), path.open("rb") as stream:
        kinds = {field.name: field.type for field in pq.read_schema(stream)}
        if kinds.get("time_s", pa.string()) == pa.string():
            raise InputError(
                f"{path}: these are not a run's signals: it has no numbers under time_s. Restore it."
            )


def parquet_batches(path: Path, names: Collection[str] | None = None, mend: str = "") -> Iterator[Batch]:
    try:
        with path.open("rb") as stream:
            texts = [field.name for field in pq.read_schema(stream) if field.type == pa.string()]
            yield from _batches(pq.ParquetFile(stream, pre_buffer=False, read_dictionary=texts), names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: cannot be read: {str(error).strip().rstrip('.')}. {mend}") from None


def _batches(file: Any, names: Collection[str] | None) -> Iterator[Batch]:
    fields = [field for field in file.schema_arrow if names is None or field.name in names]
    columns = [field.name for field in fields]
    if file.metadata.num_rows == 0:
        yield {field.name: numpy_column(pa.nulls(0, field.type)) for field in fields}
    for group in range(file.num_row_groups):
        if file.metadata.row_group(group).num_rows:
            for batch in file.iter_batches(_ROWS_AT_ONCE, [group], columns, use_threads=False):
                yield {name: numpy_column(batch.column(name)) for name in columns}


def numpy_column(column: Any) -> NDArray[Any]:
    """An Arrow array's values. Arrow's own `to_numpy` loads pandas if it is installed, which takes 0.3 s."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return np.array(column.to_pylist(), dtype=float) if column.null_count else np.from_dlpack(column)
    if pa.types.is_dictionary(column.type) and not column.null_count:
        return np.array(column.dictionary.to_pylist(), dtype=object).take(numpy_column(column.indices))
    is_flag = pa.types.is_boolean(column.type) and not column.null_count
    return np.array(column.to_pylist(), dtype=bool if is_flag else object)
