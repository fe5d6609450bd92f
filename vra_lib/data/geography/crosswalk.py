"""Match crosswalks from PUMAs to counties or MCDs with the PUMAs of a sample. ``geocorr.py`` reads them."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from vra_lib.data.geography import STATE_DIGITS, Area, all_states
from vra_lib.data.geography.geocorr import CENSUS_OF_COLUMN, UNKNOWN_CENSUS, Crosswalk, read_crosswalk
from vra_lib.data.geography.kinds import MCD, PUMA
from vra_lib.data.records.period import Period
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

__all__ = ["Crosswalk", "match_crosswalks", "read_crosswalk", "with_puma_names"]

# After Hurricane Katrina, three of Louisiana's PUMAs of 2000 had too few people, and the survey gave them one code.
_KATRINA_CENSUS = 2000
_BEFORE_KATRINA = ["2201801", "2201802", "2201905"]
_AFTER_KATRINA = "2277777"
#: The codes of Connecticut's planning regions start so, and those of its former counties with 090.
_PLANNING_REGIONS = "091"


def match_crosswalks(
    crosswalks: Sequence[Crosswalk], pumas: Collection[str], period: Period
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the links for the states of ``pumas``, under the sample's identifiers, and any notices.

    Each link gains its ``census``, and whether its PUMA is ``sampled``. Where several files have a state, MCDs are
    preferred to Connecticut's planning regions, and those to counties.
    """
    notices = [notice for crosswalk in crosswalks for notice in crosswalk.notices]
    links_by_census = []
    for census in period.censuses or [UNKNOWN_CENSUS]:
        links, census_notices = _links_of_census(crosswalks, pumas, census, spans_censuses=len(period.censuses) > 1)
        links_by_census.append(links)
        notices += census_notices
    links = pd.concat(links_by_census, ignore_index=True)

    kinds_by_state = links.groupby("state")["geo_type"].nunique()
    if kinds_by_state.max() > 1:
        state_name = all_states()[kinds_by_state.idxmax()].name
        raise InputError(f"In {state_name}, one crosswalk leads to MCDs and one to counties.")

    states = _states_of(pumas)
    used_files = set(links["file"])
    for crosswalk in crosswalks:
        if crosswalk.name in used_files:
            notices += _unplaced_notices(crosswalk, states)
    notices += _unused_notices(crosswalks, used_files, states)
    if not period.censuses or any(crosswalk.census == UNKNOWN_CENSUS for crosswalk in crosswalks):
        sentence = "Nothing confirms that the crosswalk and the records use the PUMAs of one census. Check that."
        notices.append(Notice("unconfirmed-puma-census", sentence))
    return links.drop(columns="file").assign(sampled=links["puma"].isin(list(pumas))), notices


def with_puma_names(areas: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Give the crosswalk's names to those of a tabulation's PUMAs that no table of names has named."""
    name_of_puma = links[links["puma_name"] != ""].groupby("puma")["puma_name"].first()
    offered = areas["geo_id"].map(name_of_puma)
    defaults = [Area(*key).default_name for key in zip(areas["geo_type"], areas["geo_id"], strict=True)]
    to_rename = (areas["geo_type"] == PUMA) & (areas["geo_name"] == defaults) & offered.notna()
    return areas.assign(geo_name=areas["geo_name"].mask(to_rename, offered))


def _states_of(pumas: Collection[str]) -> set[str]:
    return {puma[:STATE_DIGITS] for puma in pumas}


def _links_of_census(
    crosswalks: Sequence[Crosswalk], pumas: Collection[str], census: int, *, spans_censuses: bool
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the links for the sample's PUMAs of one census, each with its ``file``, or refuse if any PUMA has none.

    In a sample that ``spans_censuses``, each PUMA's identifier ends in its census, as in ``3500100-2020``.
    """
    fitting = _fitting_crosswalks(crosswalks, census, spans_censuses)
    links = _best_for_each_state(fitting, _states_of(pumas)).assign(census=census)
    suffix = f"-{census}" if spans_censuses else ""

    notices = []
    sample_joins_them = census == _KATRINA_CENSUS and _AFTER_KATRINA + suffix in pumas
    if sample_joins_them and links["puma"].isin(_BEFORE_KATRINA).any():
        links = _joined_after_katrina(links)
        sentence = (
            "Louisiana's PUMA 77777 stands for 01801, 01802 and 01905, which were joined after Hurricane Katrina. "
            "It is divided among their parishes by the crosswalk's populations, which may be from before the storm."
        )
        notices.append(Notice("katrina-puma", sentence))

    if spans_censuses:
        links["puma"] += suffix
        links.loc[links["puma_name"] != "", "puma_name"] += f" ({census} PUMA)"  # many keep their names

    needed = {puma for puma in pumas if puma.endswith(suffix)}
    absent = sorted(needed - set(links["puma"]))
    if absent:
        raise InputError(
            f"{listed(crosswalk.name for crosswalk in fitting)} lacks {len(absent)} PUMA(s) that the records have: "
            f"{listed(absent)}. {_why_absent(absent, links)}"
        )
    return links, notices


def _fitting_crosswalks(crosswalks: Sequence[Crosswalk], census: int, spans_censuses: bool) -> list[Crosswalk]:
    """Return the crosswalks that may have the PUMAs of a census, or refuse if none does.

    Where either side does not state its census, they are taken to agree, unless the sample spans two.
    """
    fitting = []
    for crosswalk in crosswalks:
        unstated = UNKNOWN_CENSUS in (crosswalk.census, census)
        if crosswalk.census == census or (unstated and not spans_censuses):
            fitting.append(crosswalk)
    if not fitting:
        given = [f"{crosswalk.name} has those of {crosswalk.census or 'no stated year'}" for crosswalk in crosswalks]
        column_names = [name for name, year in CENSUS_OF_COLUMN.items() if year == census]
        raise InputError(
            f"The records use the PUMAs of the {census} census, but {listed(given)}. "
            f"The same code can mean another place. Add a crosswalk from {column_names[-1]}."
        )
    return fitting


def _best_for_each_state(crosswalks: Sequence[Crosswalk], states: set[str]) -> pd.DataFrame:
    """Return each state's links from the one ``file`` that has its most useful places, or refuse a tie."""
    # Files are told apart by their order, since all data frames have one name.
    numbered = [crosswalk.links.assign(file=crosswalk.name, order=order) for order, crosswalk in enumerate(crosswalks)]
    links = pd.concat(numbered)
    links = links[links["state"].isin(states)]

    # Towns outrank all else. Then planning regions, or towns placed in them, outrank the former counties.
    is_town = links["geo_type"] == MCD
    in_planning_region = links["county"].str.startswith(_PLANNING_REGIONS)
    rank = 2 * is_town + in_planning_region
    links = links[rank == rank.groupby(links["state"]).transform("max")]

    for state, files in links.drop_duplicates(["state", "order"]).groupby("state")["file"]:
        if len(files) > 1:
            raise InputError(f"{' and '.join(files)} both have {all_states()[state].name}. Give one crosswalk for it.")
    return links.drop(columns="order").reset_index(drop=True)


def _joined_after_katrina(links: pd.DataFrame) -> pd.DataFrame:
    """Give the three PUMAs their one code and no name, and add up the people whom they had in each place."""
    to_join = links["puma"].isin(_BEFORE_KATRINA)
    recoded = links[to_join].assign(puma=_AFTER_KATRINA, puma_name="")
    other_columns = list(links.columns.drop("pop"))
    joined = recoded.groupby(other_columns, as_index=False)["pop"].sum()
    return pd.concat([links[~to_join], joined], ignore_index=True)


def _why_absent(absent: Collection[str], links: pd.DataFrame) -> str:
    """Suggest why the links lack some PUMAs of the records."""
    counties = set(links["county"])
    if _are_county_codes(set(absent), counties):
        return "Those are county codes: the records' PUMA column must hold the PUMA's own code, such as 00100."
    if _are_county_codes(set(links["puma"]), counties):
        return "The crosswalk's PUMA column holds county codes. Are its headings swapped?"
    return "Check that it has their states, and the PUMAs of the right census."


def _are_county_codes(pumas: set[str], counties: set[str]) -> bool:
    """Say whether most of these identifiers were made from counties' codes.

    Read as a PUMA of state 35, the county 001 becomes 35 00 001, and the county 35001 becomes 35 35 001.
    """
    as_counties = set()
    for puma in pumas:
        state, padding, county = puma[:2], puma[2:4], puma[4:7]
        if padding in ("00", state):
            as_counties.add(state + county)
    return len(as_counties & counties) > len(pumas) / 2


def _unplaced_notices(crosswalk: Crosswalk, states: set[str]) -> list[Notice]:
    """Tell of any people in these states whom a crosswalk gives no PUMA or no place."""
    affected = sorted(states & set(crosswalk.unplaced))
    if not affected:
        return []
    where = listed(all_states()[state].name for state in affected)
    total = sum(crosswalk.unplaced[state] for state in affected)
    how_many = "" if np.isnan(total) else f", who number {total:,.0f}"
    sentence = f"{crosswalk.name} gives no PUMA or no place for some people in {where}{how_many}. They were left out."
    return [Notice("unplaced-people", sentence)]


def _unused_notices(crosswalks: Sequence[Crosswalk], used_files: set[str], states: set[str]) -> list[Notice]:
    """Warn of the crosswalks that have none of these states, and mention any others that were not used."""
    notices: list[Notice] = []
    elsewhere = [crosswalk.name for crosswalk in crosswalks if not crosswalk.links["state"].isin(states).any()]
    if elsewhere:
        sentence = f"These crosswalks have none of the records' states, and were not used: {listed(elsewhere)}."
        notices.append(Doubt("crosswalks-of-other-states", sentence))
    unneeded = [crosswalk.name for crosswalk in crosswalks if crosswalk.name not in {*used_files, *elsewhere}]
    if unneeded:
        notices.append(Notice("unneeded-crosswalks", f"This sample did not need {listed(unneeded)}."))
    return notices
