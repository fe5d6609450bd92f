"""The forms in which the Bureau's tables reach people: which cell holds which line, and of which years."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import parse_number
from vra_lib.localities.measures import line_name, table_of, useful_lines
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt

ACS_TABLES = ("C16001", "B16001", "B16004", "B16008", "B16005I", "B05003", "B05003I", "B03002")
#: ``B16001_005E`` from the API, data.census.gov and tidycensus; ``B16001_E005`` in the summary file; and from Census
#: Reporter ``B16001005``, with its margin in ``B16001005, Error``.
_HEADING = re.compile(rf"(?i)({'|'.join(ACS_TABLES)})_?([em]?)(\d{{3}})([em]?|,_error)")
#: The code of a line of any of the Bureau's tables, such as ``B19013_001`` or ``S1601_C01_001``.
_ANY_LINE = re.compile(r"(?i)[a-z]{1,3}\d+[a-z]{0,3}(_c\d+)?_?\d{3,4}[a-z]*")
#: The lines of the CVAP tabulation: their titles in the Bureau's file, and their endings in the R package cvap.
_CVAP = {
    1: ("total", ""),
    3: ("american indian or alaska native alone", "_aian"),
    4: ("asian alone", "_asian"),
    8: ("american indian or alaska native and white", "_white_aian"),
    9: ("asian and white", "_white_asian"),
    11: ("american indian or alaska native and black or african american", "_black_aiai?n"),
    13: ("hispanic or latino", "_hisp"),
}
_B03002 = {"asian, non-hispanic": 6, "american indian / alaska native, non-hispanic": 5}
_B03002 |= {"hispanic or latino (any race)": 12}
#: The columns of each long layout: the line's, its estimate's and its margin's.
_LONG = [("variable", "estimate", "moe"), ("lntitle", "cvap_est", "cvap_moe"), ("bracket_label", "units", "")]
#: The lines that a long layout gives by title. Every table has a "Total", so a title holds only in its own layout.
_TITLES = {
    "lntitle": {title: line_name("CVAP", number) for number, (title, _) in _CVAP.items()},
    "bracket_label": {title: line_name("B03002", number) for title, number in _B03002.items()},
}
#: What stands for a figure that the Bureau does not give. The second kind marks a count with no sampling error.
_ABSENT, _CONTROLLED = re.compile(r"-|\(x\)|\*{2,3}|-([23689])\1{8}(\.0*)?"), re.compile(r"\*{5}|-5{9}(\.0*)?")


@dataclass(frozen=True)
class Layout:
    """Where one table has its useful lines.

    Attributes
    ----------
    wide
        The key of the column for each line, and for whether it holds the margin.
    long
        One of ``_LONG``, or empty.
    renamed
        The names that tidycensus gives, in its wide form, to lines that its user has named.
    """

    wide: dict[tuple[str, bool], str]
    long: tuple[str, ...]
    renamed: list[str]

    @classmethod
    def of(cls, table: Table) -> "Layout":
        """Read it from a table's header."""
        wide = {key: column for key, column in _wide_columns(table).items() if _is_useful(key[0])}
        keys = set(table.keys)
        paired = [key[:-1] for key in table.keys if key.endswith("e") and f"{key[:-1]}m" in keys]
        return cls(wide, _long_layout(table), paired)

    @property
    def keys(self) -> list[str]:
        """The columns to read."""
        return [*self.wide.values(), *self.long]

    def figures(self, batch: Batch, places: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the rows of ``places``, which are the batch's, with each ``line``, ``estimate`` and ``margin``."""
        for (line, is_margin), column in self.wide.items():
            if not is_margin:
                margin = _numbers(batch, self.wide.get((line, True), ""), is_margin=True)
                yield places.assign(line=line, estimate=_numbers(batch, column), margin=margin)
        if self.long:
            label_column, estimate_column, margin_column = self.long
            lines = np.array(batch.text(label_column, partial(_line_of, column=label_column)))
            if (useful := lines != "").any():
                rows = batch.where(useful)
                estimate, margin = _numbers(rows, estimate_column), _numbers(rows, margin_column, is_margin=True)
                yield places[useful].assign(line=lines[useful], estimate=estimate, margin=margin)

    def labels(self, batch: Batch) -> set[str]:
        """Return the names of the batch's lines, in the layouts where a user chooses them."""
        return {*self.renamed, *(batch.text("variable") if "variable" in self.long else ())}

    @staticmethod
    def check_renamed(name: str, labels: set[str]) -> list[str]:
        """Warn of lines that have lost their codes. Refuse one that is named like a line that is needed."""
        renamed = sorted(label for label in labels if not _ANY_LINE.fullmatch(label))
        remedy = "Give each line under its own code, such as C16001_001."
        for label in renamed:
            if any(label.lower() in titles for titles in _TITLES.values()):
                raise InputError(f"{name} has a line named '{label}', which could be of any table. {remedy}")
        if renamed:
            return [Doubt(f"{name}: these lines have no code, and were not used: {listed(renamed)}. {remedy}")]
        return []


@cache
def known_columns() -> frozenset[str]:
    """Return the column keys that tell one of these tables' header from a title above it."""
    lines = [line.lower().split("_") for line in useful_lines()]
    headings = {f"{table}_{form}" for table, n in lines for form in (n, f"{n}e", f"{n}m", f"e{n}", f"m{n}")}
    headings |= {f"{table}{n}{ending}" for table, n in lines for ending in ("", ",_error")}
    others = {
        "geo_id",
        "geoid",
        "geo.id",
        "name",
        "geoname",
        "cvap",
        "cvap_hisp",
        "state",
        "county",
        "county_subdivision",
    }
    return frozenset(headings | others | {key for layout in _LONG for key in layout if key})


def is_published(table: Table) -> bool:
    """Say whether a table's header is that of one of these tables."""
    return bool(_long_layout(table) or _wide_columns(table))


def period_of(name: str) -> tuple[int, int] | None:
    """Read a table's years from its file's name, since no layout holds them.

    Failing that, they are its folder's, if that has the name under which the Bureau's archive unpacks.
    """
    *folders, file = re.split(r"[/\\]", re.sub(r"\(([^()]*[/\\])", "(", name))
    unpacked = [folder for folder in folders[-1:] if re.match(r"(?i)cvap_20|acsdt[15]y20|acs20\d\d_[15]yr", folder)]
    for text in (file, *unpacked):
        if match := re.search(r"(?i)acsdt(?P<span>[15])y(?P<last>20\d\d)", text) or re.search(
            r"(?i)acs(?P<last>20\d\d)_(?P<span>[15])yr", text
        ):
            return int(match["last"]) - int(match["span"]) + 1, int(match["last"])
        match = re.search(r"(?<!\d)(20\d\d)[-_](20\d\d)(?!\d)", text)
        if match and int(match[2]) - int(match[1]) in (0, 4):
            return int(match[1]), int(match[2])
    return None


def with_edition(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Add each line's ``table``. B16001 until 2015, whose lines had other meanings, is known by its years or lines."""
    numbers = {int(line[-3:]) for line in {*rows["line"], *dict(_wide_columns(table).keys())} if line[:6] == "B16001"}
    by_lines = max(numbers, default=0) <= 119 and (119 in numbers or bool(numbers & {68, 74, 95}))
    by_lines &= 119 in numbers or not numbers & {77, 83, 101}
    period = period_of(table.name)
    if period[1] <= 2015 if period else by_lines:
        rows = rows.assign(line=rows["line"].str.replace("B16001_", "B16001X_"))
    rows = rows[rows["line"].isin(useful_lines())]
    return rows.assign(table=rows["line"].map({line: table_of(line) for line in useful_lines()}))


def _long_layout(table: Table) -> tuple[str, ...]:
    return next((layout for layout in _LONG if set(layout[:2]) <= set(table.keys)), ())


def _wide_columns(table: Table) -> dict[tuple[str, bool], str]:
    """Return the key of each line's estimate, and of its margin."""
    columns = {}
    for key in table.keys:
        if match := _HEADING.fullmatch(key):
            columns[line_name(match[1], match[3]), "m" in match[2] + match[4] or match[4] == ",_error"] = key
        for number, (_, ending) in _CVAP.items():
            if match := re.fullmatch(f"cvap(_moe)?{ending}", key):
                columns[line_name("CVAP", number), bool(match[1])] = key
    if "bracket_label" in table.keys and "total_population" in table.keys:
        columns[line_name("B03002", 1), False] = "total_population"
    return columns


def _is_useful(line: str) -> bool:
    return line in useful_lines() or line.replace("B16001_", "B16001X_") in useful_lines()


def _line_of(label: str, column: str) -> str:
    """Return the line that a row of a long table holds, or nothing if it is of no use."""
    match = _HEADING.fullmatch(label)
    line = line_name(match[1], match[3]) if match else _TITLES.get(column, {}).get(label.lower(), "")
    return line if _is_useful(line) else ""


def _numbers(batch: Batch, column: str, *, is_margin: bool = False) -> Floats:
    if column not in batch:
        return np.full(len(batch), np.nan)
    index, values = batch.parse(column, partial(_number, decimal_mark=batch.decimal_mark, is_margin=is_margin))
    return np.array(values)[index]


def _number(text: str, decimal_mark: str | None, *, is_margin: bool) -> float:
    if _CONTROLLED.fullmatch(text):
        return 0.0 if is_margin else np.nan
    if _ABSENT.fullmatch(text.lower()):
        return np.nan
    value = parse_number(re.sub(r"^(\N{PLUS-MINUS SIGN}|\+/-)\s*", "", text) if is_margin else text, decimal_mark)
    if value < 0:
        raise ValueError("is negative")
    if value > 1e9:
        raise ValueError("is more people than the nation has")
    return value
