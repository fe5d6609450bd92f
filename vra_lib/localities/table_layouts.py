"""The forms in which the Bureau's tables reach people: which cell holds which line, and of which years.

A *wide* layout has a row for each place and a column for each line. A *long* one has a row for each place and line.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import parse_number
from vra_lib.localities.measures import line_name, table_of, useful_lines
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

ACS_TABLES = ("C16001", "B16001", "B16004", "B16008", "B16005I", "B05003", "B05003I", "B03002")
#: ``B16001_005E`` from the API, data.census.gov and tidycensus; ``B16001_E005`` in the summary file; and from Census
#: Reporter ``B16001005``, with its margin in ``B16001005, Error``. E marks an estimate, and M a margin.
_HEADING = re.compile(
    rf"(?i)(?P<table>{'|'.join(ACS_TABLES)})_?(?P<prefix>[em]?)(?P<number>\d{{3}})(?P<suffix>[em]?|,_error)"
)
#: The code of a line of any of the Bureau's tables, such as ``B19013_001`` or ``S1601_C01_001``.
_ANY_LINE = re.compile(r"(?i)[a-z]{1,3}\d+[a-z]{0,3}(_c\d+)?_?\d{3,4}[a-z]*")
#: The keys of columns that say what place a row is.
_PLACE_COLUMNS = ("geo_id", "geoid", "geo.id", "name", "geoname", "state", "county", "county_subdivision")


class _CvapLine(NamedTuple):
    """A line of the CVAP tabulation: its ``title`` in the Bureau's file, and its ``ending`` in the R package cvap."""

    number: int
    title: str
    ending: str


_CVAP_LINES = (
    _CvapLine(1, "total", ""),
    _CvapLine(3, "american indian or alaska native alone", "_aian"),
    _CvapLine(4, "asian alone", "_asian"),
    _CvapLine(8, "american indian or alaska native and white", "_white_aian"),
    _CvapLine(9, "asian and white", "_white_asian"),
    _CvapLine(11, "american indian or alaska native and black or african american", "_black_aiai?n"),
    _CvapLine(13, "hispanic or latino", "_hisp"),
)


@dataclass(frozen=True)
class _LongLayout:
    """The keys of the columns that hold each row's ``label``, ``estimate`` and ``margin``. The last may be empty.

    A label is a line's code, or one of the ``titles``. Every table has a "Total", so a title holds only in its layout.
    """

    label: str
    estimate: str
    margin: str
    titles: dict[str, str] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """The columns that it has."""
        return [key for key in (self.label, self.estimate, self.margin) if key]

    def line_of(self, label: str) -> str:
        """Return the line that a row with this label holds, or nothing if it is of no use."""
        match = _HEADING.fullmatch(label)
        line = line_name(match["table"], match["number"]) if match else self.titles.get(label.lower(), "")
        return line if _is_useful(line) else ""


_TIDYCENSUS = _LongLayout("variable", "estimate", "moe")
_CVAP_FILE = _LongLayout(
    "lntitle", "cvap_est", "cvap_moe", {line.title: line_name("CVAP", line.number) for line in _CVAP_LINES}
)
#: B03002 by race and ethnicity. Its total is not a row, but the column ``total_population``.
_BY_RACE = _LongLayout(
    "bracket_label",
    "units",
    "",
    {
        "american indian / alaska native, non-hispanic": line_name("B03002", 5),
        "asian, non-hispanic": line_name("B03002", 6),
        "hispanic or latino (any race)": line_name("B03002", 12),
    },
)
_LONG_LAYOUTS = (_TIDYCENSUS, _CVAP_FILE, _BY_RACE)

#: What stands for a figure that the Bureau does not give: a sign, or one digit nine times, as in -666666666.
_ABSENT = re.compile(r"-|\(x\)|\*{2,3}|-([23689])\1{8}(\.0*)?")
#: What stands for the margin of a count that is controlled to a population estimate, and so has no sampling error.
_CONTROLLED = re.compile(r"\*{5}|-5{9}(\.0*)?")
_MOST_PEOPLE = 1e9

#: The last year of the former edition of B16001, whose lines had other meanings. Its key here is B16001X.
_FORMER_LAST_YEAR = 2015
#: That edition ended at this line, and the present one goes further.
_FORMER_LAST_LINE = 119
#: The lines for limited-English speakers of Chinese, Korean and Tagalog, in each edition.
_FORMER_LANGUAGE_LINES = {68, 74, 95}
_PRESENT_LANGUAGE_LINES = {77, 83, 101}

#: The Bureau's and Census Reporter's ways to name a file by its span and last year: ``ACSDT5Y2022``, ``acs2022_5yr``.
_SPAN_AND_LAST_YEAR = (
    re.compile(r"(?i)acsdt(?P<span>[15])y(?P<last>20\d\d)"),
    re.compile(r"(?i)acs(?P<last>20\d\d)_(?P<span>[15])yr"),
)
_FIRST_AND_LAST_YEAR = re.compile(r"(?<!\d)(?P<first>20\d\d)[-_](?P<last>20\d\d)(?!\d)")
#: How the name begins of a folder that one of those archives unpacks to.
_UNPACKED_FOLDER = re.compile(r"(?i)cvap_20|acsdt[15]y20|acs20\d\d_[15]yr")


@dataclass(frozen=True)
class Layout:
    """Where one table has its useful lines.

    Attributes
    ----------
    estimate_columns, margin_columns
        The key of the column for each line that is laid out wide.
    long
        The table's long layout, if it has one.
    paired_names
        Each name that heads two columns, with E and with M after it. That is tidycensus's wide form, in which a user
        may have given a line a name in place of its code.
    """

    estimate_columns: dict[str, str]
    margin_columns: dict[str, str]
    long: _LongLayout | None
    paired_names: list[str]

    @classmethod
    def of(cls, table: Table) -> "Layout":
        """Read it from a table's header."""
        estimate_columns, margin_columns = _wide_columns(table)
        keys = set(table.keys)
        stems = [key.removesuffix("e") for key in table.keys if key.endswith("e")]
        return cls(
            estimate_columns={line: key for line, key in estimate_columns.items() if _is_useful(line)},
            margin_columns={line: key for line, key in margin_columns.items() if _is_useful(line)},
            long=_long_layout(table),
            paired_names=[stem for stem in stems if f"{stem}m" in keys],
        )

    @property
    def keys(self) -> list[str]:
        """The columns to read."""
        keys = [*self.estimate_columns.values(), *self.margin_columns.values()]
        if self.long:
            keys += self.long.keys
        return keys

    def figures(self, batch: Batch, places: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the batch's figures, a few at a time: rows of ``places`` with a ``line``, ``estimate`` and ``margin``.

        ``places`` has one row for each of the batch's.
        """
        for line, column in self.estimate_columns.items():
            margin = _numbers(batch, self.margin_columns.get(line, ""), is_margin=True)
            yield places.assign(line=line, estimate=_numbers(batch, column), margin=margin)
        if self.long:
            lines = np.array(batch.text(self.long.label, self.long.line_of))
            is_useful = lines != ""
            if is_useful.any():
                useful_rows = batch.where(is_useful)
                estimate = _numbers(useful_rows, self.long.estimate)
                margin = _numbers(useful_rows, self.long.margin, is_margin=True)
                yield places[is_useful].assign(line=lines[is_useful], estimate=estimate, margin=margin)

    def labels(self, batch: Batch) -> set[str]:
        """Return the names of the batch's lines, in tidycensus's two layouts, where a user may choose them."""
        labels = set(self.paired_names)
        if self.long is _TIDYCENSUS:
            labels.update(batch.text(_TIDYCENSUS.label))
        return labels


def check_renamed(name: str, labels: set[str]) -> list[Notice]:
    """Warn of ``labels`` in the table ``name`` that are no line's code. Refuse one that is a needed line's title."""
    renamed = sorted(label for label in labels if not _ANY_LINE.fullmatch(label))
    if not renamed:
        return []
    remedy = "Give each line under its own code, such as C16001_001."
    for label in renamed:
        if any(label.lower() in layout.titles for layout in _LONG_LAYOUTS):
            raise InputError(f"{name} has a line named '{label}', which could be of any table. {remedy}")
    sentence = f"{name}: these lines have no code, and were not used: {listed(renamed)}. {remedy}"
    return [Doubt("lines-without-codes", sentence)]


@cache
def known_columns() -> frozenset[str]:
    """Return the column keys that tell one of these tables' header from a title above it."""
    keys = {*_PLACE_COLUMNS, "cvap", "cvap_hisp"}
    for layout in _LONG_LAYOUTS:
        keys.update(layout.keys)
    for line in useful_lines():
        table, number = line.lower().split("_")
        keys.update([f"{table}_{number}", f"{table}_{number}e", f"{table}_{number}m"])  # the API's
        keys.update([f"{table}_e{number}", f"{table}_m{number}"])  # the summary file's
        keys.update([f"{table}{number}", f"{table}{number},_error"])  # Census Reporter's
    return frozenset(keys)


def is_published(table: Table) -> bool:
    """Say whether a table's header is that of one of these tables."""
    estimate_columns, margin_columns = _wide_columns(table)
    return bool(estimate_columns or margin_columns or _long_layout(table))


def period_of(name: str) -> tuple[int, int] | None:
    """Read a table's first and last year from its file's name, since no layout holds them.

    Failing that, they are its folder's, if that has the name under which the Bureau's archive unpacks.
    """
    # A member of an archive is named "archive.zip (folder/member.csv)". The folders inside the brackets are dropped,
    # so that the archive and its member make one file's name.
    path = re.sub(r"\([^()]*[/\\]", "(", name)
    *folders, file = re.split(r"[/\\]", path)
    period = _period_in(file)
    if period is None and folders and _UNPACKED_FOLDER.match(folders[-1]):
        return _period_in(folders[-1])
    return period


def _period_in(text: str) -> tuple[int, int] | None:
    """Find a period of one year or of five in a name."""
    for pattern in _SPAN_AND_LAST_YEAR:
        if match := pattern.search(text):
            last_year = int(match["last"])
            return last_year - int(match["span"]) + 1, last_year
    if match := _FIRST_AND_LAST_YEAR.search(text):
        first_year, last_year = int(match["first"]), int(match["last"])
        if last_year - first_year + 1 in (1, 5):
            return first_year, last_year
    return None


def with_edition(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Rename the lines of B16001 if it is the former edition, keep the useful lines, and add each one's ``table``."""
    if _is_former_edition(rows, table):
        rows = rows.assign(line=rows["line"].str.replace("B16001_", "B16001X_"))
    rows = rows[rows["line"].isin(useful_lines())]
    return rows.assign(table=rows["line"].map({line: table_of(line) for line in useful_lines()}))


def _is_former_edition(rows: pd.DataFrame, table: Table) -> bool:
    """Say whether any B16001 in a file is the edition used until 2015: by its years, or else by the lines it has."""
    period = period_of(table.name)
    if period:
        _, last_year = period
        return last_year <= _FORMER_LAST_YEAR

    estimate_columns, margin_columns = _wide_columns(table)
    lines = {*rows["line"], *estimate_columns, *margin_columns}
    numbers = {int(line.removeprefix("B16001_")) for line in lines if table_of(line) == "B16001"}
    highest = max(numbers, default=0)
    if highest >= _FORMER_LAST_LINE:
        return highest == _FORMER_LAST_LINE
    # The user has picked a few lines. They show the edition if they are the languages' in one edition only.
    return bool(numbers & _FORMER_LANGUAGE_LINES) and not numbers & _PRESENT_LANGUAGE_LINES


def _long_layout(table: Table) -> _LongLayout | None:
    """Return the long layout whose columns of labels and estimates a table has, if any."""
    for layout in _LONG_LAYOUTS:
        if layout.label in table.keys and layout.estimate in table.keys:
            return layout
    return None


def _wide_columns(table: Table) -> tuple[dict[str, str], dict[str, str]]:
    """Return the keys of the columns of estimates, and those of margins, each by line. Not all the lines are useful."""
    estimate_columns, margin_columns = {}, {}
    for key in table.keys:
        line, is_margin = _line_of_heading(key)
        if line and is_margin:
            margin_columns[line] = key
        elif line:
            estimate_columns[line] = key
    if _BY_RACE.label in table.keys and "total_population" in table.keys:
        estimate_columns[line_name("B03002", 1)] = "total_population"
    return estimate_columns, margin_columns


def _line_of_heading(key: str) -> tuple[str, bool]:
    """Return the line that a wide table's column holds, or nothing, and whether the column is of margins."""
    if match := _HEADING.fullmatch(key):
        is_margin = match["prefix"] == "m" or match["suffix"] in ("m", ",_error")
        return line_name(match["table"], match["number"]), is_margin
    for line in _CVAP_LINES:
        if match := re.fullmatch(f"cvap(?P<margin>_moe)?{line.ending}", key):
            return line_name("CVAP", line.number), match["margin"] is not None
    return "", False


def _is_useful(line: str) -> bool:
    """Say whether a line may be needed. The edition of B16001 is not yet known, so a line of either is kept."""
    return line in useful_lines() or line.replace("B16001_", "B16001X_") in useful_lines()


def _numbers(batch: Batch, column: str, *, is_margin: bool = False) -> Floats:
    """Return a column's figures, which are all NaN if the batch has no such column."""
    if column not in batch:
        return np.full(len(batch), np.nan)
    parse = partial(_number, decimal_mark=batch.decimal_mark, is_margin=is_margin)
    positions, distinct_values = batch.parse(column, parse)
    return np.array(distinct_values)[positions]


def _number(text: str, decimal_mark: str | None, *, is_margin: bool) -> float:
    """Read one cell, or return NaN if the Bureau gives no figure. The error's words follow the cell's in a refusal."""
    if _CONTROLLED.fullmatch(text):
        return 0.0 if is_margin else np.nan
    if _ABSENT.fullmatch(text.lower()):
        return np.nan
    if is_margin:
        text = re.sub(r"^(\N{PLUS-MINUS SIGN}|\+/-)\s*", "", text)
    value = parse_number(text, decimal_mark)
    if value < 0:
        raise ValueError("is negative")
    if value > _MOST_PEOPLE:
        raise ValueError("is more people than the nation has")
    return value
