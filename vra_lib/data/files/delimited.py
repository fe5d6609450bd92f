"""Delimited text as people save it: any common encoding, separator and line ending, titles and blank rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vra_lib.data.files.read_ahead import ahead
from vra_lib.data.files.table import Chunks, Wanted
from vra_lib.data.files.text_encoding import as_utf8, wide_encoding
from vra_lib.support.arrays import Bools
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice

_MEGABYTE = 1024 * 1024
_CHUNK_BYTES = 8 * _MEGABYTE
#: The layout is told from this much of a file's start.
_SAMPLE_BYTES = _MEGABYTE // 4
MAX_ROW_BYTES = _MEGABYTE
_DELIMITERS = ",;\t|"
#: The header is looked for among this many rows.
_ROWS_ABOVE_HEADER = 30
#: Some old programs end a file with this character.
_DOS_END_OF_FILE = b"\x1a"


@dataclass(frozen=True)
class Layout:
    """How a text file is laid out. ``header_row`` counts from 1, and a ``decimal_mark`` of None is left open."""

    delimiter: str
    header_row: int
    headings: list[str]
    decimal_mark: str | None


class _PossibleHeader(NamedTuple):
    merit: tuple[int, int, int]
    delimiter: str
    row: int
    cells: list[str]


def sniff(stream: IO[bytes], name: str, is_known: Callable[[str], bool]) -> Layout:
    """Find the header: of the first rows, under any delimiter, the one with the most known column names.

    Among equals, the highest row is taken, and then the delimiter that divides it into the most cells.
    """
    sample = next(_chunks(stream, name, _SAMPLE_BYTES, notices=set()), b"").decode()
    _check_is_delimited(sample, name)
    candidates = []
    for delimiter in _DELIMITERS:
        first_records = islice(_records(sample, delimiter, name), _ROWS_ABOVE_HEADER)
        for row, cells in enumerate(first_records, start=1):
            # Each distinct text is looked up once, since a wide row may be mostly blanks.
            known_count = sum(times for cell, times in Counter(cells).items() if is_known(cell))
            merit = (known_count, -row, len(cells))
            candidates.append(_PossibleHeader(merit, delimiter, row, cells))
    header = max(candidates, key=lambda candidate: candidate.merit)
    headings = [cell.strip() for cell in header.cells]
    return Layout(header.delimiter, header.row, headings, _decimal_mark(sample, header.delimiter))


def read_chunks(stream: IO[bytes], name: str, layout: Layout, wanted: Wanted, notices: set[Notice]) -> Chunks:
    """Yield the ``wanted`` columns as text, with their row numbers, a few megabytes at a time.

    The numeric ones come as numbers, for as long as all their cells are plain ones. Blank rows are left out.
    """
    types_to_try = _types_for_numbers(layout, wanted)
    rows_before = 0
    for chunk in ahead(_chunks(stream, name, _CHUNK_BYTES, notices)):
        if rows_before == 0:
            chunk = _after_header(chunk, layout)
            rows_before = layout.header_row

        columns = None
        for attempt, number_type in enumerate(types_to_try):
            columns = _parse_quickly(chunk, layout, wanted, number_type)
            if columns is not None:
                types_to_try = types_to_try[attempt:]  # a type that failed here would probably fail again
                break
        if columns is None:
            columns = _parse_row_by_row(chunk, name, layout, list(wanted), rows_before)

        rows = np.arange(len(columns[0])) + rows_before + 1
        rows_before += len(rows)
        filled = _is_filled(columns)
        if not filled.all():
            columns = [column.filter(filled) for column in columns]
            rows = rows[filled]
        if len(rows):
            yield columns, rows


def _check_is_delimited(sample: str, name: str) -> None:
    """Refuse, by its start, each kind of file that people bring in place of delimited text."""
    if not sample.strip():
        raise InputError(f"{name} is empty.")
    if "\0" in sample:
        raise InputError(f"{name} is not a text table, nor an archive, workbook, Parquet, SAS or Stata file.")
    if re.match(r"\d{30,}\s", sample):
        raise InputError(f"{name} has columns of fixed width, and no header. From IPUMS, ask for the format CSV.")
    if re.match(r"\s*<(!doctype|html)", sample, flags=re.IGNORECASE):
        raise InputError(f"{name} is a web page, not a table. The download probably failed.")


def _types_for_numbers(layout: Layout, wanted: Wanted) -> list[pa.DataType]:
    """Return the types as which the numeric columns might be read, the quickest first. Any cell can be text."""
    if "numeric" not in wanted.values():
        return [pa.string()]
    if layout.decimal_mark == ".":
        return [pa.int32(), pa.float64(), pa.string()]
    return [pa.int32(), pa.string()]


def _is_filled(columns: Sequence[pa.Array]) -> Bools:
    """Say which rows have something other than spaces in any of these columns."""
    filled = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        text = pc.utf8_trim_whitespace(pc.cast(column, pa.string()))
        filled |= pc.binary_length(text).fill_null(0).to_numpy() > 0
        if filled.all():  # as a rule the first column settles it
            break
    return filled


def _chunks(stream: IO[bytes], name: str, size: int, notices: set[Notice]) -> Iterator[bytes]:
    """Yield the text as UTF-8, in pieces of about ``size`` bytes that end where a record ends."""
    block = stream.read(size)
    is_last = len(block) < size
    encoding = wide_encoding(block)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    block = block.removeprefix(codecs.BOM_UTF8)
    pending = b""  # what has been read and not yet yielded
    while True:
        if decoder:
            try:
                block = decoder.decode(block, final=is_last).encode()
            except UnicodeError:
                raise InputError(f"{name} starts as {encoding} text, but is damaged or cut short.") from None
        pending += block

        end = len(pending) if is_last else _last_record_end(pending)
        no_end_in_sight = end == 0 and len(pending) > MAX_ROW_BYTES
        if no_end_in_sight or _has_overlong_line(pending):
            raise InputError(f"{name} has a row longer than the limit of {MAX_ROW_BYTES // _MEGABYTE} MB.")
        whole_records = pending[:end].rstrip(_DOS_END_OF_FILE)
        if whole_records:
            yield as_utf8(whole_records, name, notices)
        if is_last:
            return
        pending = pending[end:]
        block = stream.read(size)
        is_last = len(block) < size


def _has_overlong_line(text: bytes) -> bool:
    """Say whether any line passes the limit. This leaps to the last line break within each stretch of that length."""
    start = 0
    while len(text) - start > MAX_ROW_BYTES:
        stop = start + MAX_ROW_BYTES + 1
        line_break = text.rfind(b"\n", start, stop)
        if line_break < 0:
            line_break = text.rfind(b"\r", start, stop)
        if line_break < 0:
            return True
        start = line_break + 1
    return False


def _last_record_end(text: bytes) -> int:
    """Return the position after the last line break that is not inside quotation marks, or 0 if there is no break.

    A break is inside them if an odd number come before it. If every break is, a stray mark is the likely cause, and
    the last break is taken.
    """
    text = text.removesuffix(b"\r")  # its line feed may be yet to come
    newline = b"\n" if b"\n" in text else b"\r"
    last_line_end = text.rfind(newline) + 1
    if b'"' not in text:  # quicker than counting them
        return last_line_end
    end = last_line_end
    quotes_before = text.count(b'"', 0, end)
    while quotes_before % 2 == 1:
        previous_end = text.rfind(newline, 0, end - 1) + 1
        quotes_before -= text.count(b'"', previous_end, end)
        end = previous_end
    return end or last_line_end


def _records(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    """Yield each record's cells by Python's own parser, which is slow but takes ragged rows."""
    try:
        yield from csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        raise InputError(f"{name} has an overlong cell, or a quotation mark that is never closed.") from None


def _decimal_mark(sample: str, delimiter: str) -> str | None:
    """Tell the decimal mark from any number that cannot be read the other way, such as 0,5 or 1234.5.

    Without such a number it is a point, unless semicolons hint at a country that uses commas. Then it is left open.
    """
    if delimiter == ",":
        return "."
    edge = re.escape(delimiter)
    for mark in ",.":
        # A thousands separator has three digits after it, and one to three before it that are not a lone zero.
        telling_after = rf"\d+[{mark}](\d{{1,2}}|\d{{4,}})"
        telling_before = rf"(0|\d{{4,}})[{mark}]\d+"
        whole_cell = rf'(^|{edge})[ "]*-?({telling_after}|{telling_before})[ "\r]*($|{edge})'
        if re.search(whole_cell, sample, flags=re.MULTILINE):
            return mark
    return None if delimiter == ";" else "."


def _after_header(chunk: bytes, layout: Layout) -> bytes:
    """Return a file's first chunk without its header and any titles. A quoted heading may span several lines."""
    bytes_read = 0

    def counted_lines() -> Iterator[str]:
        nonlocal bytes_read
        for line in io.TextIOWrapper(io.BytesIO(chunk), encoding="utf-8", newline=""):
            bytes_read += len(line.encode())
            yield line

    records = csv.reader(counted_lines(), delimiter=layout.delimiter, skipinitialspace=True)
    for _ in range(layout.header_row):
        next(records, None)
    return chunk[bytes_read:]


def _parse_quickly(chunk: bytes, layout: Layout, wanted: Wanted, number_type: pa.DataType) -> list[pa.Array] | None:
    """Read a chunk by Arrow, with the numeric columns as ``number_type`` and the others as text.

    Returns None if a row is ragged, or a cell is not of its type.
    """
    has_quotes = b'"' in chunk
    if has_quotes and f'{layout.delimiter} "'.encode() in chunk:
        return None  # Arrow would keep the quotation marks that follow a space
    # Headings may be blank or repeated, so columns go by their positions.
    names = [str(position) for position in range(len(layout.headings))]
    types = {names[position]: number_type if form == "numeric" else pa.string() for position, form in wanted.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, ignore_empty_lines=False, newlines_in_values=has_quotes
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]


def _parse_row_by_row(
    chunk: bytes, name: str, layout: Layout, positions: Sequence[int], rows_before: int
) -> list[pa.Array]:
    """Read a chunk with ragged rows. Blank rows and spare empty cells pass; anything else is named."""
    width = len(layout.headings)
    # A row may leave out the cells of any nameless columns at the end.
    fewest_cells = max(position for position, heading in enumerate(layout.headings) if heading) + 1
    columns: list[list[str | None]] = [[] for _ in positions]
    for row, cells in enumerate(_records(chunk.decode(), layout.delimiter, name), start=rows_before + 1):
        if not "".join(cells).strip():
            cells = [""] * width
        too_short = len(cells) < fewest_cells
        too_long = bool("".join(cells[width:]).strip())
        if too_short or too_long:
            hint = "Is the file cut short, or is this a note?" if too_short else "Is a cell unquoted?"
            raise InputError(f"{name}, row {row}: {len(cells)} cell(s), but the header has {width}. {hint}")
        for column, position in zip(columns, positions, strict=True):
            column.append(cells[position] or None)
    return [pa.array(column, pa.string()) for column in columns]
