"""CSV files that are safe to open in a spreadsheet, and the way back from them."""

import csv
import re
from collections.abc import Collection
from io import StringIO
from pathlib import Path

import pandas as pd

from vra_lib.data.files.text_encoding import decode

# A spreadsheet would run a cell that starts with one of these, unless the cell is just a number. Text that
# already has apostrophes before one gains another, so that reading back is exact.
_FORMULA = re.compile(r"(?![+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)'*[=+\-@\t\r]")


def write_csv(frame: pd.DataFrame, path: Path | StringIO) -> None:
    """Write a table as UTF-8, with an apostrophe before any text that would be taken for a formula."""
    safe = frame.copy()
    quoting = csv.QUOTE_MINIMAL
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        values = column.dropna().unique()
        guarded = {value: _guard(value) for value in values if _guard(value) != value}
        if guarded:
            safe[name] = column.replace(guarded)
        if any("\r" in str(value) for value in values):  # before Python 3.13, that alone gets no quotation marks
            quoting = csv.QUOTE_NONNUMERIC
    safe.rename(columns=_guard).to_csv(path, index=False, lineterminator="\n", quoting=quoting)


def read_own_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """Read what :func:`write_csv` wrote. ``text_columns`` keep their zeros, and their blanks are empty text."""
    options = {"dtype": dict.fromkeys(text_columns, str), "keep_default_na": False, "na_values": [""]}
    try:
        frame = pd.read_csv(path, **options)
    except UnicodeError:  # a spreadsheet has saved it in another encoding
        text = decode(path.read_bytes(), str(path), notices=set())
        frame = pd.read_csv(StringIO(text), **options)
    for name in frame.columns.intersection(list(text_columns)):
        frame[name] = frame[name].fillna("").map(_unguard).astype(str)
    return frame


def _guard(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unguard(text: str) -> str:
    """Take away an apostrophe that :func:`_guard` added."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
