"""SAS and Stata files. Cells hold codes, and any labels are kept beside them."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vra_lib.data.files.table import Chunks, Levels, Table, Wanted, damaged

_CHUNK_ROWS = 100_000
#: Part of the number that marks a SAS data set, and where in the file that part lies.
_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"
_SAS_MARK_OFFSET = 12
#: Before Stata 13, a file starts with three bytes: one of these formats, its byte order (1 or 2), and a 1.
_OLDER_STATA_FORMATS = range(104, 116)


def reader_for(start: bytes) -> str | None:
    """Name pyreadstat's reader for a file that starts with these bytes, if it has one."""
    if start.startswith(_SAS_MARK, _SAS_MARK_OFFSET):
        return "read_sas7bdat"
    if start.startswith(b"HEADER RECORD*******LIB"):
        return "read_xport"
    if start.startswith(b"<stata_dta>") or _is_older_stata(start):
        return "read_dta"
    return None


def _is_older_stata(start: bytes) -> bool:
    if len(start) <= 3:
        return False
    file_format, byte_order, file_type = start[:3]
    return file_format in _OLDER_STATA_FORMATS and byte_order in (1, 2) and file_type == 1


def statistical_table(path: Path, name: str, reader: str) -> Table:
    """Open a SAS or Stata file, with the ``reader`` that :func:`reader_for` has named."""
    import pyreadstat

    def read(**options: object) -> Any:
        try:
            return getattr(pyreadstat, reader)(str(path), disable_datetime_conversion=True, **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise damaged(name, error) from None

    _, metadata = read(metadataonly=True)
    headings = metadata.column_names

    def read_levels(position: int) -> Levels:
        labels = metadata.variable_value_labels.get(headings[position], {})
        # A code that is text marks a kind of missing value, such as Stata's ".a".
        codes = sorted(code for code in labels if not isinstance(code, str))
        return {code: labels[code] for code in codes}

    def read_chunks(wanted: Wanted) -> Chunks:
        names = [headings[position] for position in wanted]
        rows_before = 0
        while True:
            frame, _ = read(usecols=names, row_offset=rows_before, row_limit=_CHUNK_ROWS)
            if len(frame):
                columns = [pa.array(frame[heading].to_numpy(), from_pandas=True) for heading in names]
                yield columns, np.arange(len(frame)) + rows_before + 1
            if len(frame) < _CHUNK_ROWS:
                return
            rows_before += len(frame)

    return Table(name, headings, read_chunks, read_levels=read_levels)
