"""Read the Bureau's published tables for counties and MCDs, and join them."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from vra_lib.data.files import Source, Table, open_tables
from vra_lib.data.files.table import MAX_ROWS, check_rows
from vra_lib.data.geography import Area
from vra_lib.data.geography.row_areas import COUNTY, TOWN, AreaColumns, check_row_areas, passed_over, row_areas
from vra_lib.localities import table_faults
from vra_lib.localities.measures import table_of, title
from vra_lib.localities.table_layouts import ACS_TABLES, Layout, is_published, known_columns, period_of, with_edition
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Standing

#: The most figures of counties and towns in one table. All the lines in use, for every such place, are about a million.
MAX_FIGURES = 5_000_000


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
    notices: list[str]
    origins: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["file", "table", "state"]))

    def where(self, keep: pd.Series) -> "PublishedTables":
        """Return some of the places."""
        frames = (frame[keep].reset_index(drop=True) for frame in (self.places, self.estimates, self.margins))
        places, estimates, margins = frames
        return replace(self, places=places, estimates=estimates, margins=margins)

    @property
    def tables(self) -> list[str]:
        """The tables that have any line here."""
        return sorted(set(map(table_of, self.estimates)))

    def describe(self, table: str, states: Sequence[str]) -> str:
        """Name a table, and the files that have it for any of these states."""
        origins = self.origins[(self.origins["table"] == table) & self.origins["state"].isin(states)]
        return f"{title(table)} ({listed(origins['file'].unique(), 2)})"


def read_published_tables(sources: Sequence[Source], known: Set[str] = frozenset()) -> PublishedTables:
    """Read the counties and MCDs of every table in ``sources``, and join them.

    The ``known`` county codes, which are those of the user's crosswalks, count as real.
    """
    periods: dict[str, tuple[int, int]] = {}
    notices: list[str] = []
    parts = []
    for source in sources:
        figures, said = _read_source(source, known)
        notices += said
        for part in figures:
            if period := period_of(part["member"].iloc[0]):
                table_faults.record_period(periods, period, part)
        parts += figures
    if not parts:
        raise InputError(" ".join(notice for notice in notices if isinstance(notice, Doubt)))
    rows = pd.concat(parts, ignore_index=True)
    figures = table_faults.each_once(rows)
    table_faults.check_one_vintage(figures)
    origins = rows.assign(state=rows["code"].str[:2])[["file", "table", "state"]].drop_duplicates(ignore_index=True)
    if repeats := [name for name in rows["file"].unique() if name not in set(figures["file"])]:
        notices.append(f"These files only repeat figures that another gives, and were not needed: {listed(repeats)}.")
    figures, warnings = table_faults.within_totals(figures)
    return PublishedTables(*_by_place(figures), periods, notices + warnings, origins)


def _read_source(source: Source, known: Set[str]) -> tuple[list[pd.DataFrame], list[str]]:
    """Return the figures of each table in a file, which may be an archive or a workbook, and the notices."""
    tables = open_tables(source, known_columns())
    file = tables[0].name if isinstance(source, pd.DataFrame) else str(source)
    if not any(map(is_published, tables)):
        raise InputError(
            f"{tables[0].name} is not one of the tables {', '.join(ACS_TABLES)}, nor the CVAP tabulation. Its "
            "columns must be named like C16001_005E: on data.census.gov, download the ZIP, not the CSV or Excel."
        )
    parts, idle, areas_seen = [], [], []
    notices = sorted(tables[0].notices)  # an archive's own notices are kept with its first table
    for table in tables:
        rows, areas = (
            _read_table(table, known) if is_published(table) else (pd.DataFrame(), pd.DataFrame(columns=["kind"]))
        )
        if rows.empty:
            idle.append(table.name.removeprefix(file).strip(" ()"))
            areas_seen.append(areas)
            notices += [notice for notice in table.notices if isinstance(notice, Doubt)]
            continue
        rows, warnings = table_faults.without_impossible(rows.assign(file=file, member=table.name))
        notices += [*warnings, *_reading_notices(table, rows, areas)]
        if len(rows):
            parts.append(rows)
    if len(idle) == len(tables):
        count, kinds = passed_over(pd.concat(areas_seen))
        found = f" The rows that were read are of {kinds}." if count else ""
        notices.append(
            Doubt(
                f"{file} was not used. It has no line that is of use for any county, nor for a county subdivision in "
                f"a state where those are the legal units.{found} Download the whole table for those places."
            )
        )
    elif idle:
        notices.append(Standing(f"{file}: these parts have no county or town, and were not used: {listed(idle, 10)}."))
    return parts, list(dict.fromkeys(notices))


def _read_table(table: Table, known: Set[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each county or town and each useful line, and the area of every row that was read."""
    layout, columns = Layout.of(table), AreaColumns.of(table)
    figures: list[pd.DataFrame] = []
    areas, labels, row_count = [], set(), 0
    for batch in table.batches([*columns.keys, *layout.keys]):
        row_count += len(batch)
        if row_count > MAX_ROWS and not figures:
            break  # the CVAP archive's tracts and block groups run to millions of rows
        check_rows(table.name, row_count)
        areas.append(row_areas(batch, columns, known))
        if (ours := areas[-1]["kind"].isin([COUNTY, TOWN]).to_numpy()).any():
            places = areas[-1].loc[ours, ["code", "name"]].assign(row=batch.rows[ours])
            figures += layout.figures(batch.where(ours), places)
            labels |= layout.labels(batch.where(ours))
        if sum(map(len, figures)) > MAX_FIGURES:
            raise InputError(f"{table.name} has more figures of counties and towns than the limit of {MAX_FIGURES:,}.")
    every_area = pd.concat(areas, ignore_index=True)
    table.notices.update(check_row_areas(table.name, every_area), layout.check_renamed(table.name, labels))
    if not figures:
        return pd.DataFrame(), every_area
    return with_edition(pd.concat(figures, ignore_index=True), table), every_area


def _reading_notices(table: Table, rows: pd.DataFrame, areas: pd.DataFrame) -> list[str]:
    notices = []
    if absent := int(rows["estimate"].isna().sum()):
        notices.append(f"{table.name} has no figure in {absent:,} cell(s), which were taken as unknown.")
    count, kinds = passed_over(areas)
    if count:
        notices.append(Standing(f"{table.name}: {count:,} row(s) were not used, being of {kinds}."))
    return notices + sorted(table.notices)


def _by_place(figures: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    # A town that lies in two counties has a row in each. One whose county changed its code is still one town.
    codes = figures["code"]
    figures = figures.assign(geo_id=codes.where(codes.str.len() == 5, codes.str[:2] + codes.str[5:]))
    sums = figures.assign(margin=figures["margin"] ** 2).groupby(["geo_id", "line"])[["estimate", "margin"]]
    estimates, squares = (sums.sum(min_count=1)[name].unstack() for name in ("estimate", "margin"))
    named = figures.sort_values("estimate", ascending=False).drop_duplicates(["geo_id", "name"])
    places = named.assign(name=named["name"].replace("", None)).groupby("geo_id")[["code", "name"]].first()
    places = places.reset_index().assign(geo_type=np.where(places.index.str.len() == 5, COUNTY, TOWN))
    keys = zip(places["geo_type"], places["geo_id"], places["name"].fillna(""), strict=True)
    places["geo_name"] = [name.replace("; ", ", ") or Area(kind, code).default_name for kind, code, name in keys]
    places = places.assign(state=places["geo_id"].str[:2], county=places["code"].str[:5])
    columns = ["geo_type", "geo_id", "geo_name", "state", "county"]
    return places[columns], estimates.reset_index(drop=True), np.sqrt(squares).reset_index(drop=True)
