"""Recognise a file by its content, or take a data frame, and open the tables in it."""

import io
import re
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from isal import igzip, isal_zlib

from vra_lib.data.files import delimited, documents, statistical
from vra_lib.data.files.table import Chunks, Levels, NotATableError, Table, Wanted, column_key, reading
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]
_BATCH_ROWS = 131_072
_PARQUET, _ZIP, _OLD_EXCEL = b"PAR1", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_TABLE_SUFFIXES = {".csv", ".tsv", ".json", ".parquet", ".sas7bdat", ".xpt", ".dta", ".xlsx", ".xls", ".ods"}
#: Files with these suffixes are as often notes as tables.
_TEXT_SUFFIXES = {".txt", ".dat"}
#: What the Census Bureau packs beside a table: a PDF, or data.census.gov's metadata, notes and title. Census
#: Reporter packs a metadata.json.
_DOCUMENTATION = re.compile(
    r"(?i).*(\.pdf|[-_]metadata(_[\dT-]+)?\.csv|\bmetadata\.json|(table[-_](notes|title)|readme).*\.txt)"
)
_MOST_TABLES_IN_ARCHIVE = 1_000
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_tables(source: Source, known: Collection[str]) -> list[Table]:
    """Open every table in a source. The ``known`` column keys tell a header from a title above it."""
    if isinstance(source, pd.DataFrame):
        return [frames_table("The data frame", lambda: [source])]
    with reading(str(source)):
        return _file_tables(Path(source), str(Path(source)), known, may_unpack=True)


def open_table(source: Source, known: Collection[str]) -> Table:
    """Open a source that must hold exactly one table."""
    first, *others = open_tables(source, known)
    if others:
        names = "; ".join(table.name for table in (first, *others[:3]))
        raise InputError(f"{source} holds {len(others) + 1} tables ({names}). Save the one to read by itself.")
    return first


def frames_table(name: str, frames: Callable[[], Iterable[pd.DataFrame]]) -> Table:
    """Open as one table the data frames, all with the same columns, that each call to ``frames`` yields."""
    types = next(iter(frames())).dtypes

    def read_levels(position: int) -> Levels:
        return {level: level for level in getattr(types.iloc[position], "categories", ())}

    return Table(name, list(map(str, types.index)), partial(_frame_chunks, frames), read_levels=read_levels)


def _file_tables(path: Path, name: str, known: Collection[str], *, may_unpack: bool) -> list[Table]:
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(_PARQUET):
        levels = partial(_parquet_levels, path)
        return [Table(name, pq.read_schema(path).names, partial(_parquet_chunks, path), read_levels=levels)]
    if reader := statistical.reader_for(start):
        return [statistical.statistical_table(path, name, reader)]
    if start.startswith(_OLD_EXCEL):
        return _workbook_tables(path, name, path.stat().st_size, known)
    if start.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
        if _WORKBOOK_PARTS & {entry.filename for entry in entries}:
            return _workbook_tables(path, name, sum(entry.file_size for entry in entries), known)
        if not may_unpack:
            raise InputError(f"{name} is an archive within an archive; unpack it first.")
        return _zip_tables(path, entries, known)
    if start.startswith(b"\x1f\x8b"):
        opener: Any = partial(igzip.open, path, "rb")
        return _packed_tables(name, opener, known)
    return [_text_table(name, lambda: path.open("rb"), known)]


def _packed_tables(name: str, open_stream: _Opener, known: Collection[str]) -> list[Table]:
    """Stream packed text. Other forms need to seek, so they are unpacked to a file that lasts as long as they do."""
    with open_stream() as stream:
        start = stream.read(32)
    if not (start.startswith((_PARQUET, *_ZIP, _OLD_EXCEL)) or statistical.reader_for(start)):
        return [_text_table(name, open_stream, known)]
    folder = Path(tempfile.mkdtemp(prefix="vra-"))
    try:
        with open_stream() as stream, (folder / "table").open("wb") as unpacked:
            shutil.copyfileobj(stream, unpacked)
        tables = _file_tables(folder / "table", name, known, may_unpack=False)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(tables[0].read_chunks, shutil.rmtree, folder, ignore_errors=True)
    return tables


def _text_table(name: str, open_stream: _Opener, known: Collection[str]) -> Table:
    notices: set[Notice] = set()
    with open_stream() as stream:
        start = stream.read(256)
    if re.match(rb'[\s\xef\xbb\xbf\xff\xfe]*(\[\s*[\[{]|\{\s*")', start.replace(b"\0", b"")):
        with open_stream() as stream:
            raw = stream.read(documents.MAX_BYTES + 1)
        documents.check_size(name, len(raw))
        open_stream = partial(io.BytesIO, documents.json_rows(delimited.decode(raw, name, notices), name))
    with open_stream() as stream:
        layout = delimited.sniff(stream, name, lambda heading: column_key(heading) in known)

    def read_chunks(wanted: Wanted) -> Chunks:
        with open_stream() as stream:
            yield from delimited.read_chunks(stream, name, layout, wanted, notices)

    return Table(name, layout.headings, read_chunks, layout.decimal_mark, notices)


def _workbook_tables(path: Path, name: str, size: int, known: Collection[str]) -> list[Table]:
    """Open the sheets that have two known columns or more, and say which others are passed over."""
    documents.check_size(name, size)
    sheets = documents.sheets(path, name)
    tables = {
        title: _text_table(f"{name} (sheet {title})", partial(io.BytesIO, text), known)
        for title, text in sheets.items()
    }
    useful = [title for title, table in tables.items() if len(set(table.keys) & set(known)) >= 2] or list(tables)[:1]
    if others := [title for title in tables if title not in useful]:
        tables[useful[0]].notices.add(
            Notice("unread-sheets", f"{name}: these sheets hold no known table, and were not read: {listed(others)}.")
        )
    return [tables[title] for title in useful]


def _zip_tables(path: Path, entries: list[zipfile.ZipInfo], known: Collection[str]) -> list[Table]:
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{path} is protected by a password; unpack it first.")
    # macOS adds a hidden twin of each file to an archive that it makes.
    files = sorted(e.filename for e in entries if not e.is_dir() and not PurePosixPath(e.filename).name.startswith("."))
    files = [name for name in files if not _DOCUMENTATION.fullmatch(name)]
    names = _ending_in(files, _TABLE_SUFFIXES) or _ending_in(files, _TEXT_SUFFIXES)
    if not names:
        raise InputError(f"{path} holds no CSV file, nor any other table.")
    if len(names) > _MOST_TABLES_IN_ARCHIVE:
        raise InputError(f"{path} holds {len(names):,} tables, and the limit is {_MOST_TABLES_IN_ARCHIVE:,}.")
    found = {}
    for name in names:
        try:
            found[name] = _packed_tables(f"{path} ({name})", partial(_open_member, path, name), known)
        except NotATableError:
            if name == names[-1] and not found:
                raise
    useful = [name for name in found if any(set(table.keys) & set(known) for table in found[name])] or list(found)
    tables = [table for name in useful for table in found[name]]
    if others := [name for name in files if name not in useful]:
        tables[0].notices.add(
            Notice(
                "unread-archive-members",
                f"{path}: these files are not known tables, and were not read: {listed(others)}.",
            )
        )
    return tables


def _ending_in(names: Iterable[str], suffixes: Collection[str]) -> list[str]:
    return [name for name in names if PurePosixPath(name).suffix.lower() in suffixes]


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        if archive.getinfo(member).compress_type == zipfile.ZIP_DEFLATED:
            # ISA-L inflates three times as fast as zlib. zipfile has no setting for it, and still checks the result.
            stream._decompressor = isal_zlib.decompressobj(-15)  # type: ignore[attr-defined]
        yield stream


def _parquet_chunks(path: Path, wanted: Wanted) -> Chunks:
    headings = pq.read_schema(path).names
    names, first = [headings[position] for position in wanted], 1
    repeated = [headings[position] for position, form in wanted.items() if form == "repeated"]
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 19, read_dictionary=repeated) as file:
        for batch in file.iter_batches(_BATCH_ROWS, columns=names):
            if len(batch):
                columns = [batch.column(name) if name in repeated else _plain(batch.column(name)) for name in names]
                yield columns, np.arange(first, first + len(batch))
            first += len(batch)


def _parquet_levels(path: Path, position: int) -> Levels:
    schema = pq.read_schema(path)
    name = schema.names[position]
    # Parquet keeps the dictionary of text alone. That numbers were categories shows only in pandas's own record.
    stated = {column["name"]: column["pandas_type"] for column in (schema.pandas_metadata or {}).get("columns", ())}
    if not pa.types.is_dictionary(schema.types[position]) and stated.get(name) != "categorical":
        return {}
    column = pq.read_table(path, columns=[name]).column(0).to_pandas().astype("category")
    return {level: level for level in column.cat.categories}


def _frame_chunks(frames: Callable[[], Iterable[pd.DataFrame]], positions: Wanted) -> Chunks:
    first = 1
    for frame in frames():
        columns = [frame.iloc[:, position] for position in positions]
        arrays = [
            _plain(pa.array(column.astype("string") if column.dtype == object else column, from_pandas=True))
            for column in columns
        ]
        for start in range(0, len(frame), _BATCH_ROWS):
            cells = [array[start : start + _BATCH_ROWS] for array in arrays]
            yield cells, np.arange(len(cells[0])) + first + start
        first += len(frame)


def _plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
