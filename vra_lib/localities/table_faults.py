"""Find what cannot be true within the published tables themselves.

Each function takes ``figures``: a row for each place's ``code`` and each ``line`` of a ``table``, with its ``estimate``
and ``margin``, and the ``file``, ``member`` and ``row`` that it came from.
"""

from collections.abc import Callable

import pandas as pd

from vra_lib.data.geography.counties import replacements
from vra_lib.localities.measures import enclosing_lines, title
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt

#: A margin reaches about twice its estimate if one household makes up the count, and an estimate of 0 has a margin of
#: a few hundred at most. So a figure this large, with a margin this many times its estimate, is not the Bureau's.
_LARGE_FIGURE, _MOST_MARGIN = 1_000, 3
_ONE_PERIOD = "Give each table once, for one period."


def without_impossible(figures: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Set aside each table of one file whose numbers cannot be its counts, and warn of it."""
    tests: list[Callable[[pd.DataFrame], str]] = [_all_zero, _swapped_margins, _percentages]
    warnings: list[str] = []
    for table, rows in figures.groupby("table"):
        if fault := next(filter(None, (test(rows) for test in tests)), ""):
            warnings.append(Doubt(f"{rows['member'].iloc[0]}: table {title(str(table))} was not used. {fault}"))
            figures = figures[figures["table"] != table]
    return figures, warnings


def record_period(periods: dict[str, tuple[int, int]], period: tuple[int, int], figures: pd.DataFrame) -> None:
    """Add the tables of one file to ``periods``, or refuse one that is there with other years."""
    for table in figures["table"].unique():
        for earlier, years in periods.items():
            if title(earlier) == title(table) and years != period:
                raise InputError(
                    f"{figures['member'].iloc[0]} is table {title(table)} of {period[0]}-{period[1]}, and an earlier "
                    f"file has it for other years, {years[0]}-{years[1]}. {_ONE_PERIOD}"
                )
        periods[table] = period


def each_once(figures: pd.DataFrame) -> pd.DataFrame:
    """Drop the unknown figures and the repeats, and refuse two different figures for one place and line."""
    given = figures.dropna(subset="estimate").sort_values("margin", kind="stable")  # so that a margin is kept
    given = given.drop_duplicates(["code", "line", "estimate"])
    if given.empty:
        raise InputError(f"{listed(figures['member'].unique())} has no figure for any place.")
    if (again := given.duplicated(["code", "line"])).any():
        code, line = given.loc[again.idxmax(), ["code", "line"]]
        first, second = given[(given["code"] == code) & (given["line"] == line)].sort_index().head(2).itertuples()
        raise InputError(
            f"{second.member}, row {second.row}: {line} of place {code} is {second.estimate:g}, but it is "
            f"{first.estimate:g} in {first.member}, row {first.row}. {_ONE_PERIOD}"
        )
    return given


def check_one_vintage(figures: pd.DataFrame) -> None:
    """Refuse a table that has the same ground twice: under former and present counties, or in both its editions."""
    present = figures.drop_duplicates(["table", "code"]).sort_index()
    present = present.assign(title=present["table"].map(title), county=present["code"].str[:5])
    for name, rows in present.groupby("title"):
        sides = [(rows["county"].isin(list(old)), rows["county"].isin(list(new))) for old, new in replacements()]
        twice = rows["code"].duplicated(keep=False)
        sides.append((twice & (rows["table"] != name), twice & (rows["table"] == name)))
        for earlier, later in sides:
            if earlier.any() and later.any():
                first, second = rows[earlier].iloc[0], rows[later].iloc[0]
                raise InputError(
                    f"Table {name} is given in two vintages for the same places: the earlier in {first['member']} "
                    f"(row {first['row']}, {first['code']}), and the later in {second['member']} (row {second['row']}, "
                    f"{second['code']}). {_ONE_PERIOD}"
                )


def within_totals(figures: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Set a table aside where a line is larger than a total that it is part of. If that is most places, refuse it."""
    parts = pd.DataFrame(enclosing_lines(), columns=["line", "total_line"])
    totals = figures[["code", "line", "estimate"]].rename(columns={"line": "total_line", "estimate": "total"})
    compared = figures.sort_index().merge(parts).merge(totals)
    warnings: list[str] = []
    for table, rows in compared.groupby("table"):
        over = rows[rows["estimate"] > rows["total"] + 1]  # figures that were apportioned may be rounded
        if over.empty:
            continue
        first, faulty, places = over.iloc[0], over["code"].nunique(), rows["code"].nunique()
        finding = (
            f"{first['member']}, row {first['row']}: {first['line']} of place {first['code']} is "
            f"{first['estimate']:,.0f}, which is more than its total, {first['total_line']}, of {first['total']:,.0f}. "
            f"A line exceeds its total in {faulty:,} of {places:,} place(s)."
        )
        cause = "Was a column mislabelled, or sorted alone?"
        if 2 * faulty >= places:
            raise InputError(f"{finding} {cause} Download the table again.")
        warnings.append(Doubt(f"{finding} The table was not used there, and may be wrong elsewhere too. {cause}"))
        figures = figures[~((figures["table"] == table) & figures["code"].isin(over["code"]))]
    return figures, warnings


def _all_zero(figures: pd.DataFrame) -> str:
    """Some language has no speaker in many a place, but a total is zero only where nobody lives."""
    if figures["estimate"].max() == 0 and figures["line"].str.endswith("_001").any():
        return "Every count in it is zero, even the total. Were missing values filled in with zeros?"
    return ""


def _swapped_margins(figures: pd.DataFrame) -> str:
    large = figures[figures[["estimate", "margin"]].max(axis=1) > _LARGE_FIGURE]
    share = (large["margin"] > _MOST_MARGIN * large["estimate"]).groupby(large["line"]).mean()
    if len(lines := share.index[share > 0.5]):
        return (
            f"Its margins of error are many times its estimates, in {listed(lines, 3)}. The columns of estimates and "
            "of margins look swapped."
        )
    return ""


def _percentages(figures: pd.DataFrame) -> str:
    """The Bureau's counts are whole. Apportioned ones are not, but then the large ones have fractions too."""
    lines = figures.loc[figures["estimate"] % 1 > 0, "line"].unique()
    if len(lines) and figures.loc[figures["line"].isin(lines), "estimate"].max() <= 100:
        return (
            f"The values of {listed(lines, 3)} have fractions and never pass 100, so they look like percentages or "
            "shares. Give the counts."
        )
    return ""
