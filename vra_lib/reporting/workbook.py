"""``results.xlsx``. Every text is written as text, so that codes keep their zeros and no name becomes a formula."""

import math
from collections.abc import Mapping
from io import BytesIO
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.groups import all_groups
from vra_lib.law.units import legal_units
from vra_lib.reporting.wording import method_name, preface, standing
from vra_lib.runs.run_folder import Run
from vra_lib.variance.replication import MARGIN

_COUNT, _PERCENT = "#,##0", "0.00"
#: Each column's heading, number format and width. Text has the format ``@``.
_COLUMNS = {
    "geo_name": ("Place", "@", 36),
    "kind": ("Kind", "@", 9),
    "geo_id": ("Code", "@", 10),
    "language": ("Group", "@", 28),
    "status": ("Covered", "@", 10),
    "p_covered": ("Chance", "0%", 10),
    "n": ("Respondents", _COUNT, 14),
    "cit": ("Voting-age citizens", _COUNT, 13),
    "VACLEP": ("Limited-English citizens", _COUNT, 16),
    "lep_margin": ("90% margin", _COUNT, 11),
    "LEPPCT": ("% of all citizens", _PERCENT, 11),
    "ILLRAT": ("% of them illiterate", _PERCENT, 12),
    "note": ("Note", "@", 60),
}


def write_workbook(run: Run, rows: pd.DataFrame, path: Path) -> None:
    """Write the covered places and all other ``rows`` of a run's decisions, with what to know about them."""
    rows = rows.sort_values(["geo_id", "language"])
    status = rows["covered"].map({0: "no", 1: "yes"}).where(legal_units(run.law, rows).can_qualify, "by town")
    rows = rows.assign(status=status, note=rows["note"].fillna(rows["reason"]))
    columns = {name: spec for name, spec in _COLUMNS.items() if name in rows}
    about = [f"Warning: {warning}" for warning in run.info["warnings"]]
    about += [standing(run), preface(run), f"It used {method_name(run)}.", *run.info["notices"]]
    title = "Section 203 estimates"
    if run.info["warnings"]:
        title += ": read the warnings first"
    # XlsxWriter hides a failed write in an error of its own, so the file is put together in memory.
    content = BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        _sheet(book, "About", pd.DataFrame({"text": about}), {"text": (title, "@", 120)}, wrap=True)
        _sheet(book, "Covered", rows[rows["covered"] == 1], columns)
        _sheet(book, "Estimates", rows, columns)
        if run.is_allocated:
            pumas = _pumas(run)
            _sheet(book, "PUMAs", pumas, {name: spec for name, spec in _COLUMNS.items() if name in pumas})
    path.write_bytes(content.getvalue())


def _pumas(run: Run) -> pd.DataFrame:
    """Return the estimates that were divided among counties."""
    rows = run.estimates[run.estimates["geo_type"] == PUMA]
    return rows[["geo_name", "geo_id", "n", "cit"]].assign(
        language=[all_groups()[lmg].name for lmg in rows["lmg"]], VACLEP=rows["lep"], lep_margin=MARGIN * rows["lep_se"]
    )


def _sheet(
    book: Any, title: str, rows: pd.DataFrame, columns: Mapping[str, tuple[str, str, int]], wrap: bool = False
) -> None:
    """Add a sheet that has ``rows`` under their headings: a table to filter, or with ``wrap`` a text to read."""
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
    for position, (heading, number_format, width) in enumerate(columns.values()):
        # Excel shows a long cell in the text format as hashes.
        style = {"text_wrap": True} if wrap else {"num_format": number_format}
        sheet.set_column(position, position, width, book.add_format(style))
        sheet.write_string(0, position, heading, bold)
    for number, row in enumerate(rows[list(columns)].itertuples(index=False), start=1):
        for position, value in enumerate(row):
            if isinstance(value, str):
                sheet.write_string(number, position, value)
            elif isinstance(value, Real) and not math.isnan(value):
                sheet.write_number(number, position, value)
    if not wrap:
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(rows), len(columns) - 1)
