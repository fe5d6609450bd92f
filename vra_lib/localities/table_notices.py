"""What a run with published tables tells its user about them: what was used, where, and of which years."""

from collections.abc import Sequence

import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.groups import all_groups
from vra_lib.law.units import is_county_of_towns
from vra_lib.localities.allocation import AREA, Allocation, counties_of_towns_notice
from vra_lib.localities.measures import GUIDES, title
from vra_lib.localities.place_notes import PlaceNote
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt, Notice


def table_years(published: PublishedTables) -> tuple[int, ...]:
    """Return the first and last year of the tables that name theirs."""
    years = [year for period in published.periods.values() for year in period]
    return (min(years), max(years)) if years else ()


def unused_files(published: PublishedTables, allocation: Allocation, *, guiding: bool) -> list[Notice]:
    """Name each file that has no place in the records' states, or that adds nothing to this run.

    With a crosswalk, some tables are also ``guiding`` the division of PUMAs.
    """
    assert allocation.converted is not None
    used = _every_table(allocation.converted) | set(allocation.areas["cvap_table"].dropna())
    if guiding:
        used |= set(map(title, GUIDES))
    notices: list[Notice] = []
    for file, contents in published.origins.groupby("file", sort=False):
        if not contents["state"].isin(published.places["state"]).any():
            states = listed(sorted({all_states()[code].name for code in contents["state"]}))
            sentence = f"{file} was not used. It has no place in the records' states, only in {states}."
            notices.append(Doubt("table-of-other-states", sentence))
        elif not contents["table"].map(title).isin(used).any():
            sentence = f"{file} was not needed. For this run's groups, it counts nothing that no other table does."
            notices.append(Notice("table-not-needed", sentence))
    return notices


def unlinked_notice(places: pd.DataFrame) -> list[Notice]:
    """Name the states of towns in which the tables have only counties, in a run without a crosswalk."""
    not_legal = is_county_of_towns(places)
    without_towns = set(places["state"][not_legal]) - set(places["state"][~not_legal])
    return counties_of_towns_notice(list(without_towns), "Tables for county subdivisions give those.")


def route_notices(
    allocation: Allocation, places: pd.DataFrame, groups: Sequence[str], respondents: Respondents, *, linked: bool
) -> list[Notice]:
    """Say which places and groups come from the tables, and which by a rougher route.

    ``places`` are those of the tables, and ``linked`` says whether the run has a crosswalk.
    """
    converted = allocation.converted
    assert converted is not None
    in_tables = set(converted["lmg"])
    counted = [all_groups()[lmg].name for lmg in groups if lmg in in_tables]
    uncounted = [all_groups()[lmg].name for lmg in groups if lmg not in in_tables]

    notices = []
    if counted:
        ratios = "each place's PUMAs" if linked else "each state, since there is no crosswalk"
        sentence = (
            f"In {converted['geo_id'].nunique():,} place(s), the limited-English counts of {', '.join(counted)} people "
            f"come from the published tables. The ratios that convert them, and illiteracy, are those of {ratios}."
        )
        notices.append(Notice("counts-from-tables", sentence))
    notices += _fewer_tables(converted.merge(allocation.areas[[*AREA, "geo_name"]]))
    if uncounted:
        if linked:
            fate = "are divided among places from their PUMAs' estimates, which is much rougher"
        else:
            fate = "have no estimates for counties or towns, which is not a finding of 'not covered'. Add --crosswalk"
        sentence = f"The tables do not count {len(uncounted)} group(s) ({listed(uncounted, 3)}). They {fate}."
        notices.append(Notice("groups-not-in-tables", sentence))
    if counted and not respondents.language:
        sentence = (
            "The records do not say which language people speak (LANP), so a group's members stand in for the "
            "speakers of its language, with a correction measured on other records."
        )
        notices.append(Notice("no-language-item", sentence))
    return notices + _rough_places(allocation.areas, places, linked=linked)


def year_notices(published: PublishedTables, years: Sequence[int]) -> list[Notice]:
    """Say whose years are unknown, and where the tables' differ from each other or from the records' ``years``."""
    notices = []
    if undated := sorted(set(map(title, published.tables)) - set(map(title, published.periods))):
        sentence = (
            f"No file name shows the years of {listed(undated, 9)}, which are taken to be those of the other "
            "inputs. If they are not, put them in the name, as in c16001_2019-2023.csv."
        )
        notices.append(Notice("tables-undated", sentence))
    if len(set(published.periods.values())) > 1:
        dated = "; ".join(f"{title(table)} of {_span(period)}" for table, period in sorted(published.periods.items()))
        sentence = f"The tables are of different years ({dated}). No margin allows for change between them."
        notices.append(Notice("tables-of-different-years", sentence))
    period = table_years(published)
    if period and years and tuple(years) != period:
        sentence = (
            f"Estimates from the tables are of their years, {_span(period)}. The records are of {_span(years)}: they "
            "give the ratios, the illiteracy rates, and every other estimate."
        )
        notices.append(Notice("records-of-other-years", sentence))
    return notices


def _span(period: Sequence[int]) -> str:
    first, last = period[0], period[-1]
    return str(first) if first == last else f"{first}-{last}"


def _rough_places(areas: pd.DataFrame, places: pd.DataFrame, *, linked: bool) -> list[Notice]:
    """Name the ``areas`` that the crosswalk or the tables' ``places`` lack, and count those with a rough total."""
    notices = []
    unlinked = areas.loc[PlaceNote.NO_PUMA.holds(areas), "geo_name"]
    if linked and len(unlinked):
        sentence = (
            f"The crosswalk does not lead to {len(unlinked):,} place(s) of the tables ({listed(unlinked, 3, '; ')}). "
            "They take their state's ratios, and have estimates only for the groups that the tables count."
        )
        notices.append(Notice("places-not-in-crosswalk", sentence))
    absent = areas.loc[~areas["geo_id"].isin(places["geo_id"]), "geo_name"]
    if len(absent):
        sentence = (
            f"The tables lack {len(absent):,} place(s) of the crosswalk ({listed(absent, 3, '; ')}). Their estimates "
            "are only shares of their PUMAs'."
        )
        notices.append(Notice("places-not-in-tables", sentence))
    if converted := int(areas["cvap_converted"].sum()):
        sentence = (
            f"In {converted:,} place(s) the 5% rule's denominator is converted from another total, at the state's "
            "share of adult citizens. The CVAP tabulation, or table B05003, gives it outright."
        )
        notices.append(Notice("denominator-converted", sentence))
    return notices


def _fewer_tables(converted: pd.DataFrame) -> list[Notice]:
    """Name the places that lack a table which others have for the same group."""
    notices = []
    for lmg, rows in converted.groupby("lmg", sort=False):
        anywhere = _every_table(rows)
        for tables, names in rows.groupby("tables")["geo_name"]:
            present = tables.split()
            if lacking := sorted(anywhere.difference(present)):
                sentence = (
                    f"In {len(names):,} of {len(rows):,} place(s), the {all_groups()[lmg].name} count rests on "
                    f"{', '.join(present)} alone, without {', '.join(lacking)}: {listed(names, 3, '; ')}."
                )
                notices.append(Notice("fewer-tables", sentence))
    return notices


def _every_table(converted: pd.DataFrame) -> set[str]:
    """Return the tables that any of these converted counts rests on."""
    return {table for tables in converted["tables"].unique() for table in tables.split()}
