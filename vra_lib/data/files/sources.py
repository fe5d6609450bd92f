"""Recognise a file by its content, or take a data frame, and open the tables in it."""

import io
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd
from isal import igzip, isal_zlib

from vra_lib.data.files import columnar, delimited, documents, statistical
from vra_lib.data.files.table import Chunks, NotATableError, Table, Wanted, column_key, reading
from vra_lib.data.files.text_encoding import decode
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
#: Each call opens the same bytes again, from their start.
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]
_BATCH_ROWS = 131_072

# The bytes with which each kind of file starts, and how many are needed to tell them all apart.
_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SIGNATURE_BYTES = 32
#: After any spaces or byte-order mark, JSON starts with ``[[``, ``[{`` or ``{"``.
_JSON_START = re.compile(rb'[\s\xef\xbb\xbf\xff\xfe]*(\[\s*[\[{]|\{\s*")')
_JSON_START_BYTES = 256

#: A newer workbook is a zip archive that has one of these members.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
#: A sheet with fewer known columns is taken for notes.
_FEWEST_KNOWN_COLUMNS = 2

_TABLE_SUFFIXES = {".csv", ".tsv", ".json", ".parquet", ".sas7bdat", ".xpt", ".dta", ".xlsx", ".xls", ".ods"}
#: Files with these suffixes are as often notes as tables.
_TEXT_SUFFIXES = {".txt", ".dat"}
#: What the Census Bureau packs beside a table: a PDF, or data.census.gov's metadata, notes and title. Census
#: Reporter packs a metadata.json.
_DOCUMENTATION = re.compile(
    r"(?i).*(\.pdf|[-_]metadata(_[\dT-]+)?\.csv|\bmetadata\.json|(table[-_](notes|title)|readme).*\.txt)"
)
_MOST_TABLES_IN_ARCHIVE = 1_000
#: The bit among a zip member's flags that marks it as encrypted.
_ENCRYPTED = 0x1
_ZLIB_DECOMPRESSOR = type(zlib.decompressobj())


def open_tables(source: Source, known: Collection[str]) -> list[Table]:
    """Open every table in a source. The ``known`` column keys tell a header from a title above it."""
    if isinstance(source, pd.DataFrame):
        return [frames_table("The data frame", lambda: [source])]
    path = Path(source)
    with reading(str(source)):
        return _file_tables(path, str(path), known, may_unpack=True)


def open_table(source: Source, known: Collection[str]) -> Table:
    """Open a source that must hold exactly one table."""
    tables = open_tables(source, known)
    if len(tables) > 1:
        first_names = "; ".join(table.name for table in tables[:4])
        raise InputError(f"{source} holds {len(tables)} tables ({first_names}). Save the one to read by itself.")
    return tables[0]


def frames_table(name: str, frames: columnar.Frames) -> Table:
    """Open as one table the data frames, all with the same columns, that each call to ``frames`` yields."""
    return columnar.open_frames(frames, name, _BATCH_ROWS)


def _file_tables(path: Path, name: str, known: Collection[str], *, may_unpack: bool) -> list[Table]:
    """Open a file as the kind that its first bytes show, whatever its suffix. Messages call it ``name``."""
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if start.startswith(_PARQUET):
        return [columnar.open_parquet(path, name, _BATCH_ROWS)]
    if reader := statistical.reader_for(start):
        return [statistical.statistical_table(path, name, reader)]
    if start.startswith(_OLD_EXCEL):
        return _workbook_tables(path, name, path.stat().st_size, known)
    if start.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
        if any(entry.filename in _WORKBOOK_PARTS for entry in entries):
            unpacked_size = sum(entry.file_size for entry in entries)
            return _workbook_tables(path, name, unpacked_size, known)
        if not may_unpack:
            raise InputError(f"{name} is an archive within an archive; unpack it first.")
        return _zip_tables(path, entries, known)
    if start.startswith(_GZIP):
        open_gzip: Any = partial(igzip.open, path, "rb")
        return _packed_tables(name, open_gzip, known)
    return [_text_table(name, lambda: path.open("rb"), known)]


def _packed_tables(name: str, open_stream: _Opener, known: Collection[str]) -> list[Table]:
    """Open the tables in a gzip file, or in one member of a zip archive.

    Text is read as it is unpacked. The readers of other forms need to seek, so those are unpacked to a temporary file.
    """
    with open_stream() as stream:
        start = stream.read(_SIGNATURE_BYTES)
    needs_to_seek = start.startswith((_PARQUET, *_ZIP, _OLD_EXCEL)) or statistical.reader_for(start)
    if not needs_to_seek:
        return [_text_table(name, open_stream, known)]

    folder = Path(tempfile.mkdtemp(prefix="vra-"))
    unpacked = folder / "table"
    try:
        with open_stream() as stream, unpacked.open("wb") as file:
            shutil.copyfileobj(stream, file)
        tables = _file_tables(unpacked, name, known, may_unpack=False)
    except BaseException:
        shutil.rmtree(folder)
        raise
    # Every copy of a table shares its `read_chunks`, so the file lasts for as long as any copy could read it.
    weakref.finalize(tables[0].read_chunks, shutil.rmtree, folder, ignore_errors=True)
    return tables


def _text_table(name: str, open_stream: _Opener, known: Collection[str]) -> Table:
    """Open delimited text, or JSON, which is first rewritten as CSV."""
    notices: set[Notice] = set()
    if _is_json(open_stream):
        with open_stream() as stream:
            raw = stream.read(documents.MAX_BYTES + 1)
        documents.check_size(name, len(raw))
        as_csv = documents.json_rows(decode(raw, name, notices), name)
        open_stream = partial(io.BytesIO, as_csv)
    with open_stream() as stream:
        layout = delimited.sniff(stream, name, lambda heading: column_key(heading) in known)

    def read_chunks(wanted: Wanted) -> Chunks:
        with open_stream() as stream:
            yield from delimited.read_chunks(stream, name, layout, wanted, notices)

    return Table(name, layout.headings, read_chunks, layout.decimal_mark, notices)


def _is_json(open_stream: _Opener) -> bool:
    with open_stream() as stream:
        start = stream.read(_JSON_START_BYTES)
    # Without its zeros, UTF-16 or UTF-32 looks like ASCII.
    return bool(_JSON_START.match(start.replace(b"\0", b"")))


def _workbook_tables(path: Path, name: str, unpacked_size: int, known: Collection[str]) -> list[Table]:
    """Open the sheets that have two known columns or more, and say which others are passed over."""
    documents.check_size(name, unpacked_size)
    tables = {}
    for title, as_csv in documents.sheets(path, name).items():
        tables[title] = _text_table(f"{name} (sheet {title})", partial(io.BytesIO, as_csv), known)

    useful = [title for title, table in tables.items() if _known_count(table, known) >= _FEWEST_KNOWN_COLUMNS]
    if not useful:  # the first sheet's reader will then say which columns it lacks
        useful = [next(iter(tables))]
    passed_over = [title for title in tables if title not in useful]
    if passed_over:
        sentence = f"{name}: these sheets hold no known table, and were not read: {listed(passed_over)}."
        tables[useful[0]].notices.add(Notice("unread-sheets", sentence))
    return [tables[title] for title in useful]


def _zip_tables(path: Path, entries: list[zipfile.ZipInfo], known: Collection[str]) -> list[Table]:
    """Open an archive's tables that have a known column, or all if none has. The first says which were passed over."""
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise InputError(f"{path} is protected by a password; unpack it first.")
    members = sorted(entry.filename for entry in entries if _may_hold_data(entry))
    tables_by_member = _open_members(path, members, known)

    useful = []
    for member, member_tables in tables_by_member.items():
        if any(_known_count(table, known) for table in member_tables):
            useful.append(member)
    if not useful:
        useful = list(tables_by_member)
    tables = [table for member in useful for table in tables_by_member[member]]

    passed_over = [member for member in members if member not in useful]
    if passed_over:
        sentence = f"{path}: these files are not known tables, and were not read: {listed(passed_over)}."
        tables[0].notices.add(Notice("unread-archive-members", sentence))
    return tables


def _may_hold_data(entry: zipfile.ZipInfo) -> bool:
    # macOS adds a hidden twin of each file to an archive that it makes.
    hidden = PurePosixPath(entry.filename).name.startswith(".")
    return not (entry.is_dir() or hidden or _DOCUMENTATION.fullmatch(entry.filename))


def _open_members(path: Path, members: list[str], known: Collection[str]) -> dict[str, list[Table]]:
    """Return the tables in each member of an archive that holds any, or refuse an archive in which none does."""
    candidates = _ending_in(members, _TABLE_SUFFIXES) or _ending_in(members, _TEXT_SUFFIXES)
    if not candidates:
        raise InputError(f"{path} holds no CSV file, nor any other table.")
    if len(candidates) > _MOST_TABLES_IN_ARCHIVE:
        raise InputError(f"{path} holds {len(candidates):,} tables, and the limit is {_MOST_TABLES_IN_ARCHIVE:,}.")
    tables_by_member = {}
    for member in candidates:
        try:
            tables_by_member[member] = _packed_tables(f"{path} ({member})", partial(_unzipping, path, member), known)
        except NotATableError:
            if member == candidates[-1] and not tables_by_member:
                raise
    return tables_by_member


def _ending_in(names: Iterable[str], suffixes: Collection[str]) -> list[str]:
    return [name for name in names if PurePosixPath(name).suffix.lower() in suffixes]


def _known_count(table: Table, known: Collection[str]) -> int:
    return len(set(table.keys) & set(known))


@contextmanager
def _unzipping(path: Path, member: str) -> Iterator[IO[bytes]]:
    """Open one member of a zip archive as a stream."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        # ISA-L inflates three times as fast as zlib. zipfile has no setting for it, so it takes the place of a private
        # attribute, and only if that holds the very thing that ISA-L imitates. zipfile still checks the result.
        if isinstance(getattr(stream, "_decompressor", None), _ZLIB_DECOMPRESSOR):
            # A negative window size means a stream with no header, as zip has.
            stream._decompressor = isal_zlib.decompressobj(-zlib.MAX_WBITS)  # type: ignore[attr-defined]
        yield stream
