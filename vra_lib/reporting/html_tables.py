"""A data frame as an HTML table that can be sorted and downloaded. Users' text is always escaped."""

import base64
import re
from collections.abc import Mapping
from io import StringIO
from numbers import Real
from typing import Any

import pandas as pd
from markupsafe import Markup, escape

from vra_lib.data.files import write_csv

#: For each column: its heading, or its heading and a format such as ``,.0f``. One with a format holds numbers.
Columns = Mapping[str, str | tuple[str, str]]
COUNT = ",.0f"
#: A cell with more characters than this is given room to wrap in, on a phone.
_SHORT_TEXT = 20
#: A table with more rows than this scrolls, so its caption says how many there are.
_ROWS_IN_SIGHT = 12
#: How many of a caption's words name its CSV file.
_WORDS_IN_FILE_NAME = 6


def table_html(
    frame: pd.DataFrame,
    columns: Columns,
    caption: str,
    *,
    limit: int,
    empty: str,
    links: Mapping[str, str] | None = None,
    file_name: str = "",
) -> Markup:
    """Return the first ``limit`` rows of ``columns``, with a link to all rows, unrounded, as CSV.

    ``links`` gives, for a column that is shown, the column of addresses that its cells lead to. A table without rows
    is replaced by the sentence ``empty``.
    """
    if frame.empty:
        return Markup('<p class="empty"><strong>{}.</strong> {}</p>').format(caption, empty)
    head, body = _head_and_body(frame.head(limit), columns, links or {})
    row_count = ""
    if len(frame) > limit:
        row_count = f"First {limit:,} of {len(frame):,} rows. "
    elif len(frame) > _ROWS_IN_SIGHT:
        row_count = f"{len(frame):,} rows. "
    download = _download_link(frame[list(columns)], file_name.removesuffix(".csv") or _file_stem(caption))
    return Markup(
        f'<figure class="table"><figcaption><strong>{escape(caption)}.</strong> {row_count}{download}</figcaption>'
        '<div class="scroll" tabindex="0">'
        f'<table class="sortable"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></figure>'
    )


def _head_and_body(rows: pd.DataFrame, columns: Columns, links: Mapping[str, str]) -> tuple[str, str]:
    """Return the HTML of the headings, and that of the rows."""
    headings = []
    cells_by_column = []
    for name, spec in columns.items():
        heading, number_format = (spec, "") if isinstance(spec, str) else spec
        style = " class=number" if number_format else ""
        headings.append(f'<th scope="col"{style}>{escape(heading)}</th>')
        addresses = rows[links[name]] if name in links else [""] * len(rows)
        cells = [_cell(value, number_format, address) for value, address in zip(rows[name], addresses, strict=True)]
        cells_by_column.append(cells)
    body = [f"<tr>{''.join(row_cells)}</tr>" for row_cells in zip(*cells_by_column, strict=True)]
    return "".join(headings), "".join(body)


def _cell(value: Any, number_format: str, address: Any) -> str:
    """Return one cell: a dash for a missing value, a number with the value that it is sorted by, or text."""
    if pd.isna(value):
        style = " class=number" if number_format else ""
        return f"<td{style}>\N{EN DASH}</td>"
    if number_format and isinstance(value, Real):
        text = _formatted(float(value), number_format)
        return f'<td class=number data-value="{float(value):.9g}">{_linked(text, address)}</td>'
    style = " class=prose" if len(str(value)) > _SHORT_TEXT else ""
    return f"<td{style}>{_linked(value, address)}</td>"


def _formatted(number: float, number_format: str) -> str:
    """Format a number with a true minus sign, and with none if it rounds to zero."""
    # Python's option "z" drops the sign of a zero. Its place is after any option "+".
    sign = "+" if number_format.startswith("+") else ""
    text = format(number, f"{sign}z{number_format.removeprefix('+')}")
    return text.replace("-", "\N{MINUS SIGN}")


def _linked(text: Any, address: Any) -> Markup:
    """Link to a page of the site or of the web. Any other kind of address could run a script."""
    if isinstance(address, str) and re.fullmatch(r"https?://.+|[^:]+", address):
        return Markup('<a href="{}">{}</a>').format(address, text)
    return escape(text)


def _download_link(frame: pd.DataFrame, stem: str) -> str:
    """Return a link that holds the whole CSV file in its address, so that the page needs no other file."""
    csv = StringIO()
    write_csv(frame, csv)
    encoded = base64.b64encode(csv.getvalue().encode("utf-8-sig")).decode()
    return f'<a download="{escape(stem)}.csv" href="data:text/csv;base64,{encoded}">CSV</a>'


def _file_stem(caption: str) -> str:
    """Join a caption's first words, without their punctuation: ``by-sample-size``."""
    words = caption.lower().split()[:_WORDS_IN_FILE_NAME]
    return "-".join("".join(filter(str.isalnum, word)) for word in words)
