"""Workbooks and JSON. Each is read whole and rewritten as CSV, so that one parser settles headers and numbers."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path

from vra_lib.data.files.table import NotATableError, check_columns, damaged
from vra_lib.support.errors import InputError

_MEGABYTE = 1024 * 1024
#: The largest workbook or JSON file, once unpacked.
MAX_BYTES = 1024 * _MEGABYTE
#: JSON records may leave keys out, and each gap becomes a blank cell. This many gaps are always allowed.
_FREE_GAPS = 5_000_000
#: Beyond those, a tenth of all cells must be filled.
_MOST_GAPS_PER_VALUE = 9


def check_size(name: str, size: int, remedy: str = "Use CSV.") -> None:
    """Refuse a document that would not fit in memory."""
    if size > MAX_BYTES:
        megabytes = MAX_BYTES // _MEGABYTE
        raise InputError(f"{name} unpacks to more than the limit of {megabytes:,} MB for its kind. {remedy}")


def sheets(path: Path, name: str) -> dict[str, bytes]:
    """Return as CSV, by its title, each sheet of an Excel or OpenDocument workbook that holds anything."""
    from python_calamine import CalamineError, CalamineWorkbook

    rows_by_title = {}
    try:
        with path.open("rb") as file:  # by its content, whatever its suffix
            book = CalamineWorkbook.from_filelike(file)
            for title in book.sheet_names:
                # Empty rows at the top are kept, so that a message gives a row the number that the user sees.
                rows_by_title[title] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise damaged(name, error) from None
    if not any(rows_by_title.values()):
        raise InputError(f"{name} is empty.")
    return {title: _as_csv(rows) for title, rows in rows_by_title.items() if rows}


def json_rows(text: str, name: str) -> bytes:
    """Return as CSV the Census API's list of rows, of which the first is the header, or a list of records."""
    try:
        rows = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}). Is it cut short?") from None
    except (RecursionError, ValueError):  # nested without end, or a number of thousands of digits
        raise InputError(f"{name} is JSON, but too deeply nested or with too long a number to be a table.") from None
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        rows = _records_as_rows(rows, name)
    if not (isinstance(rows, list) and all(isinstance(row, list) for row in rows)):
        raise NotATableError(f"{name} is JSON, but not a list of rows as the Census API gives.")
    return _as_csv(rows)


def _records_as_rows(records: list[dict[str, object]], name: str) -> list[list[object]]:
    """Return a header of all the records' keys, in order of appearance, and then a row for each record."""
    header = list(dict.fromkeys(key for record in records for key in record))
    check_columns(name, len(header), "different keys")
    value_count = sum(len(record) for record in records)
    gap_count = len(records) * len(header) - value_count
    if gap_count > max(_FREE_GAPS, _MOST_GAPS_PER_VALUE * value_count):
        raise InputError(
            f"{name} has {len(header):,} different keys, and its {len(records):,} records have under a tenth of them. "
            "Each record should be a row, with the columns' names as its keys."
        )
    rows: list[list[object]] = [list(header)]
    for record in records:
        rows.append([record.get(key) for key in header])
    return rows


def _as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        # A workbook holds every number as a float, and a code must not gain a ".0".
        writer.writerow([int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row])
    return text.getvalue().encode(errors="replace")
