"""Read Geocorr's crosswalks from PUMAs to counties or MCDs, and match them to a sample's PUMAs."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, open_table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import Area, all_states, pad_code, parse_state
from vra_lib.data.records.period import Period
from vra_lib.data.records.persons import STATE_KEYS
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: Geocorr's names for the PUMA, with the census that defines each. A plain ``puma`` does not say.
_CENSUS = {"puma2k": 2000, "puma00": 2000, "puma10": 2010, "puma12": 2010, "puma20": 2020, "puma22": 2020, "puma": 0}
_COUNTY, _MCD = r"county(\d\d|2k|_?fips?|fp)?|ct_?(county|reg|region)\d*", r"(mcd|cousub(fp)?)(\d\d|2k)?"
_COUNTY_NAME, _MCD_NAME = r"(cnty|county)_?name\d*", r"(mcd|cousub)_?name\d*"
_CONNECTICUT_NAME = r"ct_?(county|cnty|reg|region)_?name\d*"
_STATE_ALIASES = dict.fromkeys(STATE_KEYS, "state")
#: After Hurricane Katrina, three of Louisiana's PUMAs of 2000 had too few people, and the survey gave them one code.
_AFTER_KATRINA = dict.fromkeys(("2201801", "2201802", "2201905"), "2277777")
_POPULATION = r"pop(\d\d|2k)"
_KNOWN = {"state", "county", "county14", "stab", "afact", "afact2", *_CENSUS}


@dataclass(frozen=True)
class Crosswalk:
    """One file's ``links``: the ``pop`` that a ``puma`` shares with a place (``geo_type``, ``geo_id``, ``geo_name``).

    Each link also has its ``state``, and the ``county`` that the place is or lies in and the
    ``puma_name``, if known. ``unplaced`` has, by state, the people in rows that name no PUMA or no place.
    """

    name: str
    census: int
    links: pd.DataFrame
    notices: list[Notice]
    unplaced: dict[str, float] = field(default_factory=dict)


def read_crosswalk(source: Source) -> Crosswalk:
    """Read a Geocorr file, made in either direction."""
    table = open_table(source, _KNOWN).unmerged(_KNOWN - {"stab"}).with_aliases(_STATE_ALIASES)
    puma, county, mcd = table.find("|".join(_CENSUS)), table.find(_COUNTY), table.find(_MCD)
    if not puma or not (county or mcd):
        lacks = "county or county subdivision" if puma else "PUMA (puma12 or puma22)"
        raise InputError(f"{table.name} has no column for the {lacks}, which a Geocorr crosswalk needs.")
    table.require(["afact", *["state"] * (not county)], "a Geocorr crosswalk")
    if others := [key for key in table.keys if re.fullmatch(_COUNTY, key) and key != county]:
        table.notices.add(
            Notice(
                "several-county-columns",
                f"{table.name} has several columns of counties. It was read by {county}, not {others[0]}.",
            )
        )
    batch = table.whole()
    if all(re.search("[a-z]{4}", batch.text(key)[0].lower()) for key in ("afact", puma)):  # Geocorr's second header
        batch = batch.where(np.arange(len(batch)) > 0)

    column, digits = (county, 5) if county and "state" not in batch else ("state", 2)
    in_puerto_rico = np.array(batch.text(column, lambda code: pad_code(code, digits)[:2])) == "72"
    batch = batch.where(~in_puerto_rico)  # Section 203 leaves it out
    if not len(batch):
        raise InputError(f"{table.name} has no row for any state.")
    state = pd.Series(batch.text(column, lambda code: parse_state(pad_code(code, digits)[:2])), dtype=str)
    # Geocorr gives a sliver that lies in no PUMA, or in no place, a row with a blank.
    blank = _blank(batch, puma) | _blank(batch, county or mcd or puma)
    if blank.all():
        raise InputError(f"{table.name} has no row with both a PUMA and a place.")
    size = table.find(_POPULATION)
    people = pd.Series(batch.where(blank).numbers(size, blank_ok=True) if size else np.nan, state[blank].to_numpy())
    unplaced = people[people != 0].groupby(level=0).sum(min_count=1).to_dict()
    batch, state = batch.where(~blank), state[~blank].reset_index(drop=True)
    links = pd.DataFrame({"state": state, "puma": state + batch.text(puma, lambda code: pad_code(code, 5))})
    links["county"] = _county_codes(batch, county, state) if county else ""
    first, second = (_CONNECTICUT_NAME, _COUNTY_NAME)[:: 1 if (county or "").startswith("ct") else -1]
    names = _names(table, batch, first if table.find(first) else second, state)
    links = links.assign(geo_type="county", geo_id=links["county"], geo_name=names)
    # A file with the PUMAs of two censuses has the names of both.
    links["puma_name"] = _names(table, batch, rf"({puma}|puma)_?name", state, postal=False)
    source_units = links["geo_id"]
    if mcd:
        codes = state + batch.text(mcd, lambda code: pad_code(code, 10)[-5:])
        source_units = links["county"] + codes
        legal = state.map(lambda code: all_states()[code].jurisdiction_type == "mcd")
        if not county:
            batch.check(~legal.to_numpy(), mcd, "is in a state that needs counties, and the file has no county column")
        towns = links.assign(geo_type="mcd", geo_id=codes, geo_name=_names(table, batch, _MCD_NAME, state))
        links = links.mask(legal, towns, axis=0)
    repeated = pd.DataFrame({key: batch.text(key) for key in batch.cells}).duplicated().to_numpy()
    batch.check(repeated, puma, "is in a row that repeats an earlier one")
    links["pop"] = _populations(table, batch, links["puma"], source_units)
    return Crosswalk(table.name, _CENSUS[puma], links, sorted(table.notices), unplaced)


def match_crosswalks(
    crosswalks: Sequence[Crosswalk], pumas: Collection[str], period: Period
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return the links for the states of ``pumas``, under the sample's identifiers, and any notices.

    Each link gains its ``census``, and whether its PUMA is ``sampled``. Where several files have a state, MCDs are
    preferred to Connecticut's planning regions, and those to counties.
    """
    split, states = len(period.censuses) > 1, {puma[:2] for puma in pumas}
    parts, used, notices = [], set(), [notice for walk in crosswalks for notice in walk.notices]
    for census in period.censuses or (0,):
        fitting = [walk for walk in crosswalks if walk.census == census or not (split or (walk.census and census))]
        if not fitting:
            given = listed(f"{walk.name} has those of {walk.census or 'no stated year'}" for walk in crosswalks)
            raise InputError(
                f"The records use the PUMAs of the {census} census, but {given}. The same code can mean another place. "
                f"Add a crosswalk from {next(name for name in reversed(_CENSUS) if _CENSUS[name] == census)}."
            )
        suffix = f"-{census}" * split
        links = _best_for_each_state(fitting, states).assign(census=census)
        if census == 2000 and f"2277777{suffix}" in pumas and links["puma"].isin(list(_AFTER_KATRINA)).any():
            links = _joined_after_katrina(links)
            notices.append(
                Notice(
                    "katrina-puma",
                    "Louisiana's PUMA 77777 stands for 01801, 01802 and 01905, which were joined after Hurricane Katrina. "
                    "It is divided among their parishes by the crosswalk's populations, which may be from before the storm.",
                )
            )
        links["puma"] += suffix
        links.loc[links["puma_name"] != "", "puma_name"] += f" ({census} PUMA)" * split  # many keep their names
        if absent := sorted({puma for puma in pumas if puma.endswith(suffix)} - set(links["puma"])):
            raise InputError(
                f"{listed(walk.name for walk in fitting)} lacks {len(absent)} PUMA(s) that the records have: "
                f"{listed(absent)}. {_why_absent(absent, links)}"
            )
        parts.append(links)
        used |= set(links["file"])
    links = pd.concat(parts, ignore_index=True).drop(columns="file")
    for walk in crosswalks:
        if walk.name in used and (
            own := {state: walk.unplaced[state] for state in sorted(states & set(walk.unplaced))}
        ):
            people = "" if np.isnan(total := sum(own.values())) else f", who number {total:,.0f}"
            where = listed(all_states()[state].name for state in own)
            notices.append(
                Notice(
                    "unplaced-people",
                    f"{walk.name} gives no PUMA or no place for some people in {where}{people}. They were left out.",
                )
            )
    elsewhere = [walk.name for walk in crosswalks if not walk.links["state"].isin(states).any()]
    if elsewhere:
        notices.append(
            Doubt(
                "crosswalks-of-other-states",
                f"These crosswalks have none of the records' states, and were not used: {listed(elsewhere)}.",
            )
        )
    if unused := [walk.name for walk in crosswalks if walk.name not in (*used, *elsewhere)]:
        notices.append(Notice("unneeded-crosswalks", f"This sample did not need {listed(unused)}."))
    if not period.censuses or not all(walk.census for walk in crosswalks):
        notices.append(
            Notice(
                "unconfirmed-puma-census",
                "Nothing confirms that the crosswalk and the records use the PUMAs of one census. Check that.",
            )
        )
    if (kinds := links.groupby("state")["geo_type"].nunique()).max() > 1:
        raise InputError(f"In {all_states()[kinds.idxmax()].name}, one crosswalk leads to MCDs and one to counties.")
    return links.assign(sampled=links["puma"].isin(list(pumas))), notices


def with_puma_names(areas: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Give the crosswalk's names to those of a tabulation's PUMAs that no table of names has named."""
    offered = areas["geo_id"].map(links[links["puma_name"] != ""].groupby("puma")["puma_name"].first())
    defaults = [Area(*key).default_name for key in zip(areas["geo_type"], areas["geo_id"], strict=True)]
    renamed = (areas["geo_type"] == "puma") & (areas["geo_name"] == defaults) & offered.notna()
    return areas.assign(geo_name=areas["geo_name"].mask(renamed, offered))


def _joined_after_katrina(links: pd.DataFrame) -> pd.DataFrame:
    joined = links["puma"].isin(list(_AFTER_KATRINA))
    links = links.assign(puma=links["puma"].replace(_AFTER_KATRINA), puma_name=links["puma_name"].mask(joined, ""))
    parts = links[joined].groupby(list(links.columns.drop("pop")), as_index=False)["pop"].sum()
    return pd.concat([links[~joined], parts], ignore_index=True)


def _why_absent(absent: Collection[str], links: pd.DataFrame) -> str:
    def are_counties(pumas: Collection[str]) -> bool:
        codes = {puma[:2] + puma[4:7] for puma in pumas if puma[2:4] in ("00", puma[:2])}
        return len(codes & set(links["county"])) > len(set(pumas)) / 2

    if are_counties(absent):
        return "Those are county codes: the records' PUMA column must hold the PUMA's own code, such as 00100."
    if len(links) and are_counties(set(links["puma"])):
        return "The crosswalk's PUMA column holds county codes. Are its headings swapped?"
    return "Check that it has their states, and the PUMAs of the right census."


def _blank(batch: Batch, column: str) -> np.ndarray:
    return np.array([is_blank(text) for text in batch.text(column)])


def _best_for_each_state(crosswalks: Sequence[Crosswalk], states: set[str]) -> pd.DataFrame:
    links = pd.concat([walk.links.assign(file=walk.name, order=order) for order, walk in enumerate(crosswalks)])
    links = links[links["state"].isin(states)]
    rank = 2 * (links["geo_type"] == "mcd") + links["county"].str.startswith("091")
    links = links[rank == rank.groupby(links["state"]).transform("max")]
    for state, own in links.drop_duplicates(["state", "order"]).groupby("state")["file"]:
        if len(own) > 1:
            raise InputError(f"{' and '.join(own)} both have {all_states()[state].name}. Give one crosswalk for it.")
    return links.drop(columns="order").reset_index(drop=True)


def _county_codes(batch: Batch, column: str, state: pd.Series) -> pd.Series:
    codes = pd.Series(batch.text(column, lambda code: pad_code(code, 5)), dtype=str)
    batch.check(((codes.str[:2] != state) & (codes.str[:2] != "00")).to_numpy(), column, "is not in this row's state")
    return state + codes.str[2:]


def _names(table: Table, batch: Batch, pattern: str, state: pd.Series, postal: bool = True) -> pd.Series:
    """Turn Geocorr's "Colbert AL" into "Colbert, Alabama". A place without a name gets empty text.

    PUMAs' names have no ``postal`` code to drop.
    """
    column = table.find(pattern)
    names = pd.Series(batch.text(column) if column else "", index=state.index, dtype=str)
    names = names.str.replace("\N{NO-BREAK SPACE}", " ")
    if postal:
        names = names.str.replace(r",? [A-Z]{2}( \(R\))?$", "", regex=True)
    return (names + ", " + state.map(lambda code: all_states()[code].name)).where(names != "", "")


def _populations(table: Table, batch: Batch, pumas: pd.Series, places: pd.Series) -> pd.Series:
    """Return each link's size, having checked that every PUMA is whole."""
    factors = {
        name: pd.Series(batch.between(name, 0, 1, blank_ok=True)) for name in ("afact", "afact2") if name in batch
    }
    column = table.find(_POPULATION)
    people = None
    if column:
        # Geocorr leaves a factor blank where it would divide by nobody.
        idle = _blank(batch, column) & ~(factors["afact"] > 0).to_numpy()
        people = pd.Series(0.0, pumas.index)
        people[~idle] = batch.where(~idle).counts(column)

    def off(name: str, within: pd.Series) -> pd.Series:
        known = factors[name]
        if people is not None:
            known = known.fillna(people / people.groupby(within).transform("sum"))
        return (known.groupby(within).transform("sum", min_count=1) - 1).abs() > 0.02

    by_puma = "afact"
    if off("afact", pumas).any() and not off("afact", places).any():  # made from counties to PUMAs
        by_puma = "afact2"
        if by_puma not in factors and not column:
            raise InputError(f"{table.name} leads from counties to PUMAs, and has neither populations nor afact2.")
    if by_puma in factors:
        cause = "and its PUMA's other factors do not add up to 1. Keep all of a state's rows"
        batch.check(off(by_puma, pumas).to_numpy(), by_puma, cause)
    # Populations are exact, where the factors are rounded. Without them, PUMAs are taken to be of one size.
    return 100_000 * factors[by_puma].fillna(0) if people is None else people
