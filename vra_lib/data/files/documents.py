"""Workbooks and JSON. Each is read whole and rewritten as CSV, so that one parser settles headers and numbers."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path

from vra_lib.data.files.table import NotATableError, check_columns, damaged
from vra_lib.support.errors import InputError

#: The largest workbook or JSON file, once unpacked.
MAX_BYTES = 1 << 30
#: JSON records may leave keys out. Each gap becomes a blank cell, and past this many a tenth of cells must be filled.
_FREE_GAPS = 5_000_000


def check_size(name: str, size: int, remedy: str = "Use CSV.") -> None:
    """Refuse a document that would not fit in memory."""
    if size > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {MAX_BYTES >> 20:,} MB for its kind. {remedy}")


def sheets(path: Path, name: str) -> dict[str, bytes]:
    """Return each sheet of an Excel or OpenDocument workbook that holds anything."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:  # by its content, whatever its suffix
            book = CalamineWorkbook.from_filelike(file)
            found = {
                title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names
            }
    except CalamineError as error:
        raise damaged(name, error) from None
    if not any(found.values()):
        raise InputError(f"{name} is empty.")
    return {title: _as_csv(rows) for title, rows in found.items() if rows}


def json_rows(text: str, name: str) -> bytes:
    """Return the Census API's list of rows, of which the first is the header, or a list of records."""
    try:
        rows = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}). Is it cut short?") from None
    except (RecursionError, ValueError):  # nested without end, or a number of thousands of digits
        raise InputError(f"{name} is JSON, but too deeply nested or with too long a number to be a table.") from None
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        header = list({key: None for row in rows for key in row})
        check_columns(name, len(header), "different keys")
        given = sum(map(len, rows))
        if len(rows) * len(header) - given > max(_FREE_GAPS, 9 * given):
            raise InputError(
                f"{name} has {len(header):,} different keys, and its {len(rows):,} records have under a tenth of them. "
                "Each record should be a row, with the columns' names as its keys."
            )
        rows = [header, *([row.get(key) for key in header] for row in rows)]
    if not (isinstance(rows, list) and all(isinstance(row, list) for row in rows)):
        raise NotATableError(f"{name} is JSON, but not a list of rows as the Census API gives.")
    return _as_csv(rows)


def _as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row] for row in rows
    )
    return text.getvalue().encode(errors="replace")
