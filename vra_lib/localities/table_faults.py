"""Find what cannot be true within the published tables themselves.

Each function takes ``figures``: a row for each place's ``code`` and each ``line`` of a ``table``, with its ``estimate``
and ``margin``. The row also says where it came from: the user's ``file``, the ``member`` of that file (itself, or a
sheet, or one file of an archive), and the ``row`` there.
"""

from collections.abc import Iterator

import pandas as pd

from vra_lib.data.geography.counties import replacements
from vra_lib.data.geography.kinds import COUNTY, KINDS
from vra_lib.localities.measures import enclosing_lines, title
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: A margin reaches about twice its estimate if one household makes up the count, and an estimate of 0 has a margin of
#: a few hundred at most. So a figure this large, with a margin this many times its estimate, is not the Bureau's.
_LARGE_FIGURE = 1_000
_MOST_MARGIN = 3
#: How far a line may pass its total. Figures that a user has apportioned among places may have been rounded.
_ROUNDING = 1
_ONE_PERIOD = "Give each table once, for one period."


def without_impossible(figures: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Set aside each table of one file whose numbers cannot be its counts, and warn of its first fault."""
    warnings: list[Notice] = []
    unusable = []
    for table, rows in figures.groupby("table"):
        fault = _all_zero(rows) or _swapped_margins(rows) or _percentages(rows)
        if fault is not None:
            sentence = f"{rows['member'].iloc[0]}: table {title(str(table))} was not used. {fault}"
            warnings.append(Doubt(fault.code, sentence))
            unusable.append(table)
    return figures[~figures["table"].isin(unusable)], warnings


def record_period(periods: dict[str, tuple[int, int]], period: tuple[int, int], figures: pd.DataFrame) -> None:
    """Enter a file's ``period`` in ``periods`` for each of its tables. Refuse one that is there with other years."""
    for table in figures["table"].unique():
        for earlier_table, earlier_period in periods.items():
            # The two editions of a table have one title.
            if title(earlier_table) == title(table) and earlier_period != period:
                raise InputError(
                    f"{figures['member'].iloc[0]} is table {title(table)} of {period[0]}-{period[1]}, and an earlier "
                    f"file has it for other years, {earlier_period[0]}-{earlier_period[1]}. {_ONE_PERIOD}"
                )
        periods[table] = period


def each_once(figures: pd.DataFrame) -> pd.DataFrame:
    """Drop the unknown figures and the repeats, and refuse two different figures for one place and line."""
    known = figures.dropna(subset="estimate")
    if known.empty:
        raise InputError(f"{listed(figures['member'].unique())} has no figure for any place.")
    # Missing margins are sorted last, so a repeat that has one is kept before a repeat that has none.
    distinct = known.sort_values("margin", kind="stable").drop_duplicates(["code", "line", "estimate"])
    conflicting = distinct[distinct.duplicated(["code", "line"])]
    if len(conflicting):
        code, line = conflicting.iloc[0][["code", "line"]]
        versions = distinct[(distinct["code"] == code) & (distinct["line"] == line)].sort_index()  # in the order read
        first, second = versions.head(2).itertuples()
        raise InputError(
            f"{second.member}, row {second.row}: {line} of place {code} is {second.estimate:g}, but it is "
            f"{first.estimate:g} in {first.member}, row {first.row}. {_ONE_PERIOD}"
        )
    return distinct


def check_one_vintage(figures: pd.DataFrame) -> None:
    """Refuse a table that has the same ground twice: under former and present counties, or in both its editions."""
    places = figures.drop_duplicates(["table", "code"]).sort_index()
    for name, table_places in places.groupby(places["table"].map(title)):
        for earlier, later in _rival_vintages(table_places, str(name)):
            if len(earlier) and len(later):
                first, second = earlier.iloc[0], later.iloc[0]
                raise InputError(
                    f"Table {name} is given in two vintages for the same places: the earlier in {first['member']} "
                    f"(row {first['row']}, {first['code']}), and the later in {second['member']} (row {second['row']}, "
                    f"{second['code']}). {_ONE_PERIOD}"
                )


def _rival_vintages(places: pd.DataFrame, name: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield the earlier and the later rows for each way in which the table ``name`` could have the same ground twice.

    ``places`` has a row for each place in each edition of the table. A sound table leaves one of each pair empty.
    """
    county = places["code"].str[: KINDS[COUNTY].digits]
    for former_counties, present_counties in replacements():
        yield places[county.isin(list(former_counties))], places[county.isin(list(present_counties))]
    in_both_editions = places[places["code"].duplicated(keep=False)]
    is_present_edition = in_both_editions["table"] == name  # the former edition's key has a suffix
    yield in_both_editions[~is_present_edition], in_both_editions[is_present_edition]


def within_totals(figures: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Set a table aside in each place where a line is larger than a total that it is part of.

    If that is half of the table's places or more, refuse it.
    """
    lines_with_totals = pd.DataFrame(enclosing_lines(), columns=["line", "total_line"])
    totals = figures[["code", "line", "estimate"]].rename(columns={"line": "total_line", "estimate": "total"})
    compared = figures.sort_index().merge(lines_with_totals, on="line").merge(totals, on=["code", "total_line"])
    warnings: list[Notice] = []
    for table, rows in compared.groupby("table"):
        too_large = rows[rows["estimate"] > rows["total"] + _ROUNDING]
        if too_large.empty:
            continue
        first = too_large.iloc[0]
        faulty_count = too_large["code"].nunique()
        place_count = rows["code"].nunique()
        finding = (
            f"{first['member']}, row {first['row']}: {first['line']} of place {first['code']} is "
            f"{first['estimate']:,.0f}, which is more than its total, {first['total_line']}, of {first['total']:,.0f}. "
            f"A line exceeds its total in {faulty_count:,} of {place_count:,} place(s)."
        )
        cause = "Was a column mislabelled, or sorted alone?"
        if faulty_count >= place_count / 2:
            raise InputError(f"{finding} {cause} Download the table again.")
        sentence = f"{finding} The table was not used there, and may be wrong elsewhere too. {cause}"
        warnings.append(Doubt("line-exceeds-total", sentence))
        set_aside = (figures["table"] == table) & figures["code"].isin(too_large["code"])
        figures = figures[~set_aside]
    return figures, warnings


def _all_zero(figures: pd.DataFrame) -> Doubt | None:
    """Find a table that is all zeros, with its total on line 1. Any other line may truly be zero everywhere."""
    has_total = figures["line"].str.endswith("_001").any()
    if has_total and figures["estimate"].max() == 0:
        return Doubt(
            "table-all-zero", "Every count in it is zero, even the total. Were missing values filled in with zeros?"
        )
    return None


def _swapped_margins(figures: pd.DataFrame) -> Doubt | None:
    """Find a table with a line in which most of the large figures have a margin far above their estimate."""
    large = figures[figures[["estimate", "margin"]].max(axis=1) > _LARGE_FIGURE]
    looks_swapped = large["margin"] > _MOST_MARGIN * large["estimate"]
    share_by_line = looks_swapped.groupby(large["line"]).mean()
    swapped_lines = share_by_line.index[share_by_line > 0.5]
    if len(swapped_lines):
        return Doubt(
            "table-margins-swapped",
            f"Its margins of error are many times its estimates, in {listed(swapped_lines, 3)}. The columns of "
            "estimates and of margins look swapped.",
        )
    return None


def _percentages(figures: pd.DataFrame) -> Doubt | None:
    """Find a table whose lines with fractions never pass 100.

    The Bureau's counts are whole. Apportioned ones are not, but then the large ones have fractions too.
    """
    fractional_lines = figures.loc[figures["estimate"] % 1 > 0, "line"].unique()
    their_estimates = figures.loc[figures["line"].isin(fractional_lines), "estimate"]
    if len(fractional_lines) and their_estimates.max() <= 100:
        return Doubt(
            "table-of-percentages",
            f"The values of {listed(fractional_lines, 3)} have fractions and never pass 100, so they look like "
            "percentages or shares. Give the counts.",
        )
    return None
