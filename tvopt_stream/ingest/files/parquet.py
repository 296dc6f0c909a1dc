"""A Parquet file as rows of cells, read a few thousand rows at a time."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tvopt_stream.errors import Failure
from tvopt_stream.ingest.files.delimited import Cells
from tvopt_stream.ingest.files.layout import HEAD_ROWS, Layout
from tvopt_stream.ingest.files.text import TextFile

_BATCH_ROWS = 4096
_UNNAMED_INDEX = "__index_level_"  # as pandas saves it
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class ParquetGrid:
    """The fields of a struct become columns with dotted names."""

    description = "a Parquet file"
    may_omit_cells = False

    def __init__(self, file: TextFile) -> None:
        self._source = file.name
        try:
            self._file = pq.ParquetFile(file.whole(), buffer_size=2**16, pre_buffer=False)
            names = _flattened(self._file.schema_arrow.empty_table()).column_names
        except (pa.ArrowException, OSError, ValueError) as error:
            raise Failure(f"cannot read {file.name} as Parquet: {error}") from None
        header = ["" if name.startswith(_UNNAMED_INDEX) else name for name in names]
        body = [cells for _, cells in islice(self.rows(last_time=False), HEAD_ROWS)]
        self.layout = Layout(0, header, body)

    def rows(self, *, last_time: bool) -> Iterator[tuple[int, Cells]]:
        number = 0
        try:
            for batch in self._file.iter_batches(_BATCH_ROWS, use_threads=False):
                columns = map(_cells, _flattened(pa.Table.from_batches([batch])).columns)
                for cells in zip(*columns, strict=True):
                    number += 1
                    yield number, list(cells)
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise Failure(f"cannot read {self._source} after row {number}: {error}") from None


def _flattened(table: Any) -> Any:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _cells(column: Any) -> Cells:
    """Times become ISO text, and null and NaN an empty cell."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if pa.types.is_timestamp(kind):
        texts = column.cast(pa.timestamp(kind.unit)).cast(pa.string()).to_pylist()
        return [text + "Z" * bool(kind.tz) if text else "" for text in texts]
    if pa.types.is_duration(kind):
        counts = column.cast(pa.int64()).to_pylist()
        return ["" if count is None else count / _PER_SECOND[kind.unit] for count in counts]
    if pa.types.is_temporal(kind):
        column = column.cast(pa.string())
    elif pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        column = column.cast(pa.string()).cast(pa.float64())  # 21.29, and not 21.290000915
    return [*map(_cell, column.to_pylist())]


def _cell(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return value.strip()
    return "" if value is None or value != value else value
