"""Read the Bureau's published tables for counties and MCDs, and join them.

Between the files and the result, the numbers are *figures*: the long table that :mod:`table_faults` describes.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from vra_lib.data.files import Source, Table, open_tables
from vra_lib.data.files.table import MAX_ROWS, check_rows
from vra_lib.data.geography import Area
from vra_lib.data.geography.kinds import COUNTY, KINDS, MCD, STATE
from vra_lib.data.geography.row_areas import AreaColumns, check_row_areas, passed_over, row_areas
from vra_lib.localities import table_faults
from vra_lib.localities.measures import table_of, title
from vra_lib.localities.table_layouts import (
    ACS_TABLES,
    Layout,
    check_renamed,
    is_published,
    known_columns,
    period_of,
    with_edition,
)
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice, Standing

#: The most figures of counties and towns in one table. All the lines in use, for every such place, are about a million.
MAX_FIGURES = 5_000_000
#: In a table, a county's code begins with its state's, and a town's with its county's.
_STATE_DIGITS = KINDS[STATE].digits
_COUNTY_DIGITS = KINDS[COUNTY].digits


@dataclass(frozen=True)
class PublishedTables:
    """Figures by place, with the ``periods`` (first year, last year) of those tables whose files name them.

    Attributes
    ----------
    places
        Each ``geo_type`` and ``geo_id``, with its ``geo_name``, ``state``, and the ``county`` that it is or lies in.
    estimates, margins
        The same rows, and a column for each line. What a table does not give is NaN.
    origins
        Each ``file`` that was given, with each ``table`` and ``state`` that it has figures for.
    """

    places: pd.DataFrame
    estimates: pd.DataFrame
    margins: pd.DataFrame
    periods: dict[str, tuple[int, int]]
    notices: list[Notice]
    origins: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["file", "table", "state"]))

    def where(self, keep: pd.Series) -> "PublishedTables":
        """Return the places that ``keep`` marks, with their rows numbered afresh."""
        return replace(
            self,
            places=self.places[keep].reset_index(drop=True),
            estimates=self.estimates[keep].reset_index(drop=True),
            margins=self.margins[keep].reset_index(drop=True),
        )

    @property
    def tables(self) -> list[str]:
        """The tables that have any line here."""
        return sorted({table_of(line) for line in self.estimates.columns})

    def describe(self, table: str, states: Sequence[str]) -> str:
        """Name a table, and the files that have it for any of these states."""
        origins = self.origins[(self.origins["table"] == table) & self.origins["state"].isin(states)]
        return f"{title(table)} ({listed(origins['file'].unique(), 2)})"


def read_published_tables(sources: Sequence[Source], known: Set[str] = frozenset()) -> PublishedTables:
    """Read the counties and MCDs of every table in ``sources``, and join them.

    The ``known`` county codes, which are those of the user's crosswalks, count as real.
    """
    periods: dict[str, tuple[int, int]] = {}
    notices: list[Notice] = []
    figures_by_member = []
    for source in sources:
        source_figures, source_notices = _read_source(source, known)
        notices += source_notices
        for member_figures in source_figures:
            period = period_of(member_figures["member"].iloc[0])
            if period:
                table_faults.record_period(periods, period, member_figures)
            figures_by_member.append(member_figures)
    if not figures_by_member:
        # Every table was set aside, and the warnings say why.
        raise InputError(" ".join(notice for notice in notices if isinstance(notice, Doubt)))

    as_read = pd.concat(figures_by_member, ignore_index=True)
    figures = table_faults.each_once(as_read)
    table_faults.check_one_vintage(figures)
    notices += _repeated_files(as_read, figures)
    figures, warnings = table_faults.within_totals(figures)
    notices += warnings

    figures = figures.assign(geo_id=_geo_ids(figures["code"]))
    estimates, margins = _estimates_and_margins(figures)
    origins = as_read[["file", "table"]].assign(state=as_read["code"].str[:_STATE_DIGITS])
    origins = origins.drop_duplicates(ignore_index=True)
    return PublishedTables(_places(figures), estimates, margins, periods, notices, origins)


def _read_source(source: Source, known: Set[str]) -> tuple[list[pd.DataFrame], list[Notice]]:
    """Return the figures of each useful member of a file, which may be an archive or a workbook, and the notices."""
    members = open_tables(source, known_columns())
    file = members[0].name if isinstance(source, pd.DataFrame) else str(source)
    if not any(is_published(member) for member in members):
        raise InputError(
            f"{members[0].name} is not one of the tables {', '.join(ACS_TABLES)}, nor the CVAP tabulation. Its "
            "columns must be named like C16001_005E: on data.census.gov, download the ZIP, not the CSV or Excel."
        )

    notices = sorted(members[0].notices)  # an archive's own notices are kept with its first member
    figures_by_member = []
    unused_names = []
    unused_areas = []
    for member in members:
        figures, areas = _read_member(member, known)
        if figures.empty:
            unused_names.append(member.name.removeprefix(file).strip(" ()"))  # from "archive.zip (member.csv)"
            unused_areas.append(areas)
            notices += [notice for notice in member.notices if isinstance(notice, Doubt)]
            continue
        figures, warnings = table_faults.without_impossible(figures.assign(file=file, member=member.name))
        notices += warnings
        notices += _reading_notices(member, figures, areas)
        if len(figures):
            figures_by_member.append(figures)

    if len(unused_names) == len(members):
        notices.append(_unused_file(file, pd.concat(unused_areas)))
    elif unused_names:
        sentence = f"{file}: these parts have no county or town, and were not used: {listed(unused_names, 10)}."
        notices.append(Standing("table-parts-unused", sentence))
    return figures_by_member, list(dict.fromkeys(notices))


def _read_member(member: Table, known: Set[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a figure for each county or town and each useful line, and the area of every row that was read.

    The areas are those of :func:`row_areas`. A member that is none of the Bureau's tables is not read at all.
    """
    if not is_published(member):
        return pd.DataFrame(), pd.DataFrame(columns=["kind"])
    layout = Layout.of(member)
    area_columns = AreaColumns.of(member)
    figures: list[pd.DataFrame] = []
    areas_by_batch = []
    labels: set[str] = set()
    row_count = 0
    for batch in member.batches([*area_columns.keys, *layout.keys]):
        row_count += len(batch)
        if row_count > MAX_ROWS and not figures:
            break  # the CVAP archive's tracts and block groups run to millions of rows
        check_rows(member.name, row_count)
        batch_areas = row_areas(batch, area_columns, known)
        areas_by_batch.append(batch_areas)
        is_place = batch_areas["kind"].isin([COUNTY, MCD]).to_numpy()
        if is_place.any():
            place_rows = batch.where(is_place)
            places = batch_areas.loc[is_place, ["code", "name"]].assign(row=batch.rows[is_place])
            figures += layout.figures(place_rows, places)
            labels |= layout.labels(place_rows)
        if sum(len(part) for part in figures) > MAX_FIGURES:
            raise InputError(f"{member.name} has more figures of counties and towns than the limit of {MAX_FIGURES:,}.")

    areas = pd.concat(areas_by_batch, ignore_index=True)
    member.notices.update(check_row_areas(member.name, areas))
    member.notices.update(check_renamed(member.name, labels))
    if not figures:
        return pd.DataFrame(), areas
    return with_edition(pd.concat(figures, ignore_index=True), member), areas


def _reading_notices(member: Table, figures: pd.DataFrame, areas: pd.DataFrame) -> list[Notice]:
    """Tell of a member's blank cells and of its rows for other kinds of area, and add what its reader noticed."""
    notices = []
    blank_count = int(figures["estimate"].isna().sum())
    if blank_count:
        sentence = f"{member.name} has no figure in {blank_count:,} cell(s), which were taken as unknown."
        notices.append(Notice("table-cells-unknown", sentence))
    other_count, other_kinds = passed_over(areas)
    if other_count:
        sentence = f"{member.name}: {other_count:,} row(s) were not used, being of {other_kinds}."
        notices.append(Standing("table-rows-of-other-areas", sentence))
    return notices + sorted(member.notices)


def _unused_file(file: str, areas: pd.DataFrame) -> Doubt:
    """Warn that a file gave no figure, and say what kinds of ``areas`` it has instead."""
    other_count, other_kinds = passed_over(areas)
    what_it_has = f" The rows that were read are of {other_kinds}." if other_count else ""
    return Doubt(
        "table-file-without-places",
        f"{file} was not used. It has no line that is of use for any county, nor for a county subdivision in a state "
        f"where those are the legal units.{what_it_has} Download the whole table for those places.",
    )


def _repeated_files(as_read: pd.DataFrame, kept: pd.DataFrame) -> list[Notice]:
    """Name the files that have figures ``as_read``, and none among those ``kept`` once repeats were dropped."""
    needed_files = set(kept["file"])
    repeats = [file for file in as_read["file"].unique() if file not in needed_files]
    if not repeats:
        return []
    sentence = f"These files only repeat figures that another gives, and were not needed: {listed(repeats)}."
    return [Notice("table-files-repeated", sentence)]


def _geo_ids(codes: pd.Series) -> pd.Series:
    """Return a county's code as it is, and a town's without the three digits of its county.

    A town that lies in two counties has a row in each, and a county may change its code. It is still one town.
    """
    is_county = codes.str.len() == _COUNTY_DIGITS
    return codes.where(is_county, codes.str[:_STATE_DIGITS] + codes.str[_COUNTY_DIGITS:])


def _estimates_and_margins(figures: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Lay the figures out with a column for each line, and a row for each place in the order of ``geo_id``.

    The parts of a town in two counties are added up. The margin of their sum is the root of their squared margins' sum.
    """
    by_cell = figures.assign(squared_margin=figures["margin"] ** 2).groupby(["geo_id", "line"])
    sums = by_cell[["estimate", "squared_margin"]].sum(min_count=1)
    estimates = sums["estimate"].unstack("line")
    margins = np.sqrt(sums["squared_margin"].unstack("line"))
    return estimates.reset_index(drop=True), margins.reset_index(drop=True)


def _places(figures: pd.DataFrame) -> pd.DataFrame:
    """Describe each place, in the order of ``geo_id``.

    It takes the county of its largest figure, and the name that goes with the largest figure that has one. So a town
    in two counties is put in the one that holds the more of it.
    """
    largest_first = figures.sort_values("estimate", ascending=False).drop_duplicates(["geo_id", "name"])
    largest_first["name"] = largest_first["name"].replace("", None)  # first() passes over a missing value
    places = largest_first.groupby("geo_id")[["code", "name"]].first().reset_index()
    places["geo_type"] = np.where(places["geo_id"].str.len() == _COUNTY_DIGITS, COUNTY, MCD)
    geo_names = []
    for geo_type, geo_id, name in zip(places["geo_type"], places["geo_id"], places["name"].fillna(""), strict=True):
        geo_names.append(name.replace("; ", ", ") or Area(geo_type, geo_id).default_name)
    places["geo_name"] = geo_names
    places["state"] = places["geo_id"].str[:_STATE_DIGITS]
    places["county"] = places["code"].str[:_COUNTY_DIGITS]
    return places[["geo_type", "geo_id", "geo_name", "state", "county"]]
