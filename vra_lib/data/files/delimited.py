"""Delimited text as people save it: any common encoding, separator and line ending, titles and blank rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vra_lib.data.files.read_ahead import ahead
from vra_lib.data.files.table import Wanted
from vra_lib.support.arrays import Ints
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice

_CHUNK_BYTES = 8 << 20
_SAMPLE_BYTES = 256 << 10
MAX_ROW_BYTES = 1 << 20
_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 30


@dataclass(frozen=True)
class Layout:
    """How a text file is laid out. ``header_row`` counts from 1."""

    delimiter: str
    header_row: int
    headings: list[str]
    decimal_mark: str | None


def sniff(stream: IO[bytes], name: str, is_known: Callable[[str], bool]) -> Layout:
    """Find the header: of the first rows, under any delimiter, the one with the most known column names."""
    text = next(_chunks(stream, name, _SAMPLE_BYTES, set()), b"").decode()
    if not text.strip():
        raise InputError(f"{name} is empty.")
    if "\0" in text:
        raise InputError(f"{name} is not a text table, nor an archive, workbook, Parquet, SAS or Stata file.")
    if re.match(r"\d{30,}\s", text):
        raise InputError(f"{name} has columns of fixed width, and no header. From IPUMS, ask for the format CSV.")
    if re.match(r"\s*<(!doctype|html)", text, flags=re.IGNORECASE):
        raise InputError(f"{name} is a web page, not a table. The download probably failed.")
    candidates = [
        (sum(times for cell, times in Counter(fields).items() if is_known(cell)), -row, len(fields), delimiter, fields)
        for delimiter in _DELIMITERS
        for row, fields in enumerate(islice(_records(text, delimiter, name), _ROWS_ABOVE_HEADER), start=1)
    ]
    _, negative_row, _, delimiter, headings = max(candidates, key=lambda candidate: candidate[:3])
    return Layout(delimiter, -negative_row, [h.strip() for h in headings], _decimal_mark(text, delimiter))


def read_chunks(
    stream: IO[bytes], name: str, layout: Layout, wanted: Wanted, notices: set[Notice]
) -> Iterator[tuple[list[pa.Array], Ints]]:
    """Yield the ``wanted`` columns as text, with their row numbers, a few megabytes at a time.

    The numeric ones come as numbers, for as long as all their cells are plain ones.
    """
    positions, numeric = list(wanted), {position for position, form in wanted.items() if form == "numeric"}
    types = [pa.int32(), *[pa.float64()] * (layout.decimal_mark == "."), pa.string()] if numeric else [pa.string()]
    rows_before = 0
    for chunk in ahead(_chunks(stream, name, _CHUNK_BYTES, notices)):
        if rows_before == 0:
            chunk, rows_before = _after_header(chunk, layout), layout.header_row
        for kind in types:
            with suppress(pa.ArrowInvalid):
                columns = _parse_quickly(chunk, layout, {p: kind if p in numeric else pa.string() for p in positions})
                types = types[types.index(kind) :]
                break
        else:
            columns = _parse_row_by_row(chunk, name, layout, positions, rows_before)
        rows = np.arange(len(columns[0])) + rows_before + 1
        rows_before += len(rows)
        filled = np.zeros(len(rows), dtype=bool)
        for column in columns:
            text = pc.utf8_trim_whitespace(pc.cast(column, pa.string()))
            filled |= pc.binary_length(text).fill_null(0).to_numpy() > 0
            if filled.all():
                break
        else:
            columns, rows = [column.filter(filled) for column in columns], rows[filled]
        if len(rows):
            yield columns, rows


def _chunks(stream: IO[bytes], name: str, size: int, notices: set[Notice]) -> Iterator[bytes]:
    """Yield the text as UTF-8, in pieces that end where a record ends."""
    block, pending = stream.read(size), b""
    wide = _wide_encoding(block)
    decoder = codecs.getincrementaldecoder(wide)() if wide else None
    last, block = len(block) < size, block.removeprefix(codecs.BOM_UTF8)
    while True:
        try:
            pending += decoder.decode(block, final=last).encode() if decoder else block
        except UnicodeError:
            raise InputError(f"{name} starts as {wide} text, but is damaged or cut short.") from None
        end = len(pending) if last else _last_record_end(pending)
        if _has_overlong_line(pending) or (not end and len(pending) > MAX_ROW_BYTES):
            raise InputError(f"{name} has a row longer than the limit of {MAX_ROW_BYTES >> 20} MB.")
        if chunk := pending[:end].rstrip(b"\x1a"):
            yield _as_utf8(chunk, name, notices)
        if last:
            return
        block, pending = stream.read(size), pending[end:]
        last = len(block) < size


def decode(raw: bytes, name: str, notices: set[Notice]) -> str:
    """Return the whole of a text, whatever its encoding."""
    if wide := _wide_encoding(raw):
        return raw.decode(wide, errors="replace")
    return _as_utf8(raw.removeprefix(codecs.BOM_UTF8), name, notices).decode()


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"(?:[^\0]\0){4}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", start) else None


def _as_utf8(chunk: bytes, name: str, notices: set[Notice]) -> bytes:
    """Take any bytes that are not UTF-8 for Windows-1252, the Census Bureau's own encoding, and say so."""
    if chunk.isascii():
        return chunk
    repaired = chunk.decode(errors="vra-windows-1252").encode()
    if repaired != chunk:
        notices.add(
            Notice(
                "not-utf-8",
                f"{name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.",
            )
        )
    return repaired


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("vra-windows-1252", _as_windows_1252)


def _has_overlong_line(text: bytes) -> bool:
    start = 0
    while len(text) - start > MAX_ROW_BYTES:
        stop = start + MAX_ROW_BYTES + 1
        if (found := text.rfind(b"\n", start, stop)) < 0 and (found := text.rfind(b"\r", start, stop)) < 0:
            return True
        start = found + 1
    return False


def _last_record_end(text: bytes) -> int:
    """Return the position after the last line break that is not inside quotation marks."""
    text = text.removesuffix(b"\r")  # its line feed may be yet to come
    newline = b"\n" if b"\n" in text else b"\r"
    last = end = text.rfind(newline) + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2 and end:
        previous = text.rfind(newline, 0, end - 1) + 1
        quotes -= text.count(b'"', previous, end)
        end = previous
    return end or last


def _records(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        raise InputError(f"{name} has an overlong cell, or a quotation mark that is never closed.") from None


def _decimal_mark(sample: str, delimiter: str) -> str | None:
    """Tell the decimal mark from any number that cannot be read the other way, such as 0,5 or 1234.5."""
    if delimiter == ",":
        return "."
    for mark in ",.":
        number = rf"\d+[{mark}](\d{{1,2}}|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+"
        edge = re.escape(delimiter)
        if re.search(rf'(^|{edge})[ "]*-?({number})[ "\r]*($|{edge})', sample, flags=re.MULTILINE):
            return mark
    return None if delimiter == ";" else "."


def _after_header(chunk: bytes, layout: Layout) -> bytes:
    text = io.TextIOWrapper(io.BytesIO(chunk), encoding="utf-8", newline="")
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for line in text:
            consumed.append(line)
            yield line

    list(islice(csv.reader(lines(), delimiter=layout.delimiter, skipinitialspace=True), layout.header_row))
    return chunk[len("".join(consumed).encode()) :]


def _parse_quickly(chunk: bytes, layout: Layout, types: dict[int, pa.DataType]) -> list[pa.Array]:
    quoted = b'"' in chunk
    if quoted and f'{layout.delimiter} "'.encode() in chunk:
        raise pa.ArrowInvalid("Arrow would keep the quotation marks that follow a space")
    names = [str(position) for position in range(len(layout.headings))]
    wanted = {names[position]: kind for position, kind in types.items()}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(chunk),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False, newlines_in_values=quoted),
        pyarrow.csv.ConvertOptions(
            column_types=wanted,
            include_columns=list(wanted),
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )
    return [column.combine_chunks() for column in table.columns]


def _parse_row_by_row(
    chunk: bytes, name: str, layout: Layout, positions: Sequence[int], rows_before: int
) -> list[pa.Array]:
    """Read a chunk with ragged rows. Blank rows and spare empty cells pass; anything else is named."""
    width = len(layout.headings)
    named = max(position for position, heading in enumerate(layout.headings) if heading) + 1
    columns: list[list[str | None]] = [[] for _ in positions]
    for row, fields in enumerate(_records(chunk.decode(), layout.delimiter, name), start=rows_before + 1):
        blank = not "".join(fields).strip()
        if not blank and (len(fields) < named or "".join(fields[width:]).strip()):
            hint = "Is the file cut short, or is this a note?" if len(fields) < named else "Is a cell unquoted?"
            raise InputError(f"{name}, row {row}: {len(fields)} cell(s), but the header has {width}. {hint}")
        for column, position in zip(columns, positions, strict=True):
            column.append(None if blank else fields[position] or None)
    return [pa.array(column, pa.string()) for column in columns]
