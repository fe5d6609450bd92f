"""Parquet files and data frames, whose columns already have types and need no parsing."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vra_lib.data.files.table import Chunks, Levels, Table, Wanted

#: Each call yields the same data frames again, all with the same columns.
Frames: TypeAlias = Callable[[], Iterable[pd.DataFrame]]
#: Through a buffer, Arrow reads a column a piece at a time, and never holds a whole row group.
_BUFFER_BYTES = 512 * 1024


def open_parquet(path: Path, name: str, batch_rows: int) -> Table:
    """Open a Parquet file, to be read ``batch_rows`` at a time."""
    return Table(
        name,
        headings=pq.read_schema(path).names,
        read_chunks=partial(_parquet_chunks, path, batch_rows),
        read_levels=partial(_parquet_levels, path),
    )


def open_frames(frames: Frames, name: str, batch_rows: int) -> Table:
    """Open some data frames as one table, to be read ``batch_rows`` at a time."""
    column_types = next(iter(frames())).dtypes

    def read_levels(position: int) -> Levels:
        categories = getattr(column_types.iloc[position], "categories", ())
        return {category: category for category in categories}

    return Table(
        name,
        headings=[str(heading) for heading in column_types.index],
        read_chunks=partial(_frame_chunks, frames, batch_rows),
        read_levels=read_levels,
    )


def _parquet_chunks(path: Path, batch_rows: int, wanted: Wanted) -> Chunks:
    """Yield the ``wanted`` columns with their row numbers. The repeated ones stay as indices into a dictionary."""
    headings = pq.read_schema(path).names
    names = [headings[position] for position in wanted]
    repeated = [headings[position] for position, form in wanted.items() if form == "repeated"]
    first_row = 1
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=_BUFFER_BYTES, read_dictionary=repeated) as file:
        for batch in file.iter_batches(batch_rows, columns=names):
            if len(batch):
                columns = [batch.column(name) if name in repeated else _plain(batch.column(name)) for name in names]
                yield columns, np.arange(first_row, first_row + len(batch))
            first_row += len(batch)


def _parquet_levels(path: Path, position: int) -> Levels:
    """Return the categories of the column at a position, or none if it was not saved as categorical."""
    schema = pq.read_schema(path)
    name = schema.names[position]
    # Parquet keeps the dictionary of text alone. That numbers were categories shows only in pandas's own record.
    pandas_columns = (schema.pandas_metadata or {}).get("columns", ())
    pandas_types = {column["name"]: column["pandas_type"] for column in pandas_columns}
    if not pa.types.is_dictionary(schema.types[position]) and pandas_types.get(name) != "categorical":
        return {}
    values = pq.read_table(path, columns=[name]).column(0).to_pandas()
    return {category: category for category in values.astype("category").cat.categories}


def _frame_chunks(frames: Frames, batch_rows: int, wanted: Wanted) -> Chunks:
    """Yield the ``wanted`` columns with their row numbers, which run on from one frame to the next."""
    first_row = 1
    for frame in frames():
        columns = [_as_arrow(frame.iloc[:, position]) for position in wanted]
        for start in range(0, len(frame), batch_rows):
            pieces = [column[start : start + batch_rows] for column in columns]
            yield pieces, first_row + start + np.arange(len(pieces[0]))
        first_row += len(frame)


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype == object:  # it may mix numbers with text, which Arrow would refuse
        column = column.astype("string")
    return _plain(pa.array(column, from_pandas=True))


def _plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return a column in one piece, holding its values and not indices into a dictionary."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    return column
