"""What a run with published tables tells its user about them: what was used, where, and of which years."""

from collections.abc import Sequence

import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.groups import all_groups
from vra_lib.localities.allocation import AREA, Allocation
from vra_lib.localities.measures import GUIDES, title
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt

BY_STATE = "no PUMA is linked to it, so its ratios are the state's"


def table_years(published: PublishedTables) -> tuple[int, ...]:
    """Return the first and last year of the tables that name theirs."""
    years = [year for period in published.periods.values() for year in period]
    return (min(years), max(years)) if years else ()


def unused_files(published: PublishedTables, allocation: Allocation, *, guiding: bool) -> list[str]:
    """Name each file that has no place in the records' states, or that adds nothing to this run.

    With a crosswalk, some tables are also ``guiding`` the division of PUMAs.
    """
    assert allocation.converted is not None
    sources = pd.concat([allocation.converted["sources"], allocation.areas["cvap_source"].dropna()])
    used = {table for names in sources.unique() for table in names.split(", ")} | set(GUIDES if guiding else ())
    notices: list[str] = []
    for file, origins in published.origins.groupby("file", sort=False):
        if not origins["state"].isin(published.places["state"]).any():
            states = listed(sorted({all_states()[code].name for code in origins["state"]}))
            notices.append(Doubt(f"{file} was not used. It has no place in the records' states, only in {states}."))
        elif not used & set(map(title, origins["table"])):
            notices.append(f"{file} was not needed. For this run's groups, it counts nothing that no other table does.")
    return notices


def unlinked_notice(places: pd.DataFrame) -> list[str]:
    """Say where counties stand in for the towns that the law applies to, in a run without a crosswalk."""
    codes = set(places["state"]) - set(places.loc[places["geo_type"] == "mcd", "state"])
    names = sorted(all_states()[code].name for code in codes if all_states()[code].jurisdiction_type == "mcd")
    notice = (
        f"In {', '.join(names)}, the law applies to minor civil divisions (MCDs), not counties. The counties shown "
        "there are not the legal units. Tables for county subdivisions give those."
    )
    return [notice] * bool(names)


def route_notices(
    allocation: Allocation, places: pd.DataFrame, groups: Sequence[str], respondents: Respondents, *, linked: bool
) -> list[str]:
    """Say which places and groups come from the tables, and which by a rougher route."""
    converted, notices = allocation.converted, []
    assert converted is not None
    names = {lmg: all_groups()[lmg].name for lmg in groups}
    if tabled := [name for lmg, name in names.items() if lmg in set(converted["lmg"])]:
        ratios = "each place's PUMAs" if linked else "each state, since there is no crosswalk"
        notices.append(
            f"In {converted['geo_id'].nunique():,} place(s), the limited-English counts of {', '.join(tabled)} people "
            f"come from the published tables. The ratios that convert them, and illiteracy, are those of {ratios}."
        )
    notices += _fewer_tables(converted.merge(allocation.areas[[*AREA, "geo_name"]]))
    if others := [name for name in names.values() if name not in tabled]:
        fate = "are divided among places from their PUMAs' estimates, which is much rougher"
        if not linked:
            fate = "have no estimates for counties or towns, which is not a finding of 'not covered'. Add --crosswalk"
        notices.append(f"The tables do not count {len(others)} group(s) ({listed(others, 3)}). They {fate}.")
    if tabled and not respondents.language:
        notices.append(
            "The records do not say which language people speak (LANP), so a group's members stand in for the "
            "speakers of its language, with a correction measured on other records."
        )
    areas = allocation.areas
    if linked and len(alone := areas.loc[areas["note"].str.startswith(BY_STATE), "geo_name"]):
        notices.append(
            f"The crosswalk does not lead to {len(alone):,} place(s) of the tables ({listed(alone, 3, '; ')}). They "
            "take their state's ratios, and have estimates only for the groups that the tables count."
        )
    if len(absent := areas.loc[~areas["geo_id"].isin(places["geo_id"]), "geo_name"]):
        notices.append(
            f"The tables lack {len(absent):,} place(s) of the crosswalk ({listed(absent, 3, '; ')}). Their estimates "
            "are only shares of their PUMAs'."
        )
    if rough := int(areas["cvap_source"].fillna("").str.endswith("converted").sum()):
        notices.append(
            f"In {rough:,} place(s) the 5% rule's denominator is converted from another total, at the state's share "
            "of adult citizens. The CVAP tabulation, or table B05003, gives it outright."
        )
    return notices


def year_notices(published: PublishedTables, years: Sequence[int]) -> list[str]:
    """Say whose years are unknown, and where the tables' differ from each other or from the records' ``years``."""

    def span(period: Sequence[int]) -> str:
        return "-".join(map(str, dict.fromkeys(period)))

    period, notices = table_years(published), []
    if undated := sorted(set(map(title, published.tables)) - set(map(title, published.periods))):
        notices.append(
            f"No file name shows the years of {listed(undated, 9)}, which are taken to be those of the other "
            "inputs. If they are not, put them in the name, as in c16001_2019-2023.csv."
        )
    if len(set(published.periods.values())) > 1:
        each = "; ".join(f"{title(table)} of {span(own)}" for table, own in sorted(published.periods.items()))
        notices.append(f"The tables are of different years ({each}). No margin allows for change between them.")
    if period and years and tuple(years) != period:
        notices.append(
            f"Estimates from the tables are of their years, {span(period)}. The records are of {span(years)}: they "
            "give the ratios, the illiteracy rates, and every other estimate."
        )
    return notices


def _fewer_tables(converted: pd.DataFrame) -> list[str]:
    """Name the places that lack a table which others have for the same group."""
    notices = []
    for lmg, rows in converted.groupby("lmg", sort=False):
        tables = rows["sources"].map(lambda names: ", ".join(sorted(names.split(", "))))
        every_table = {table for names in tables.unique() for table in names.split(", ")}
        for names, places in rows["geo_name"].groupby(tables):
            if lacking := sorted(every_table - set(names.split(", "))):
                notices.append(
                    f"In {len(places):,} of {len(rows):,} place(s), the {all_groups()[lmg].name} count rests on "
                    f"{names} alone, without {', '.join(lacking)}: {listed(places, 3, '; ')}."
                )
    return notices
