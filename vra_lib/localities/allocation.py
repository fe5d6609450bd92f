"""Decide what share of each PUMA's people, group by group, goes to each county or MCD."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import PUMA
from vra_lib.data.groups import EVERYONE, all_groups
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import Tabulation
from vra_lib.law.units import is_county_of_towns
from vra_lib.localities.place_notes import PlaceNote, with_notes
from vra_lib.localities.populations import CountyPopulations
from vra_lib.localities.raking import raked_shares
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt, Notice

#: How far a group's density in one part of a PUMA strays from what its share assumes: a standard deviation of
#: logarithms, by what the share rests on. ``python -m tests.benchmarks.counties`` measures these.
SPREAD = {"group": 0.3, "family": 0.7, "hispanic": 0.45, "asian": 0.8, "aian": 1.0}
AREA = ["geo_type", "geo_id"]
#: A sliver under this share of a PUMA or a county does not count as sharing it.
_SLIVER = 0.005
#: How the codes of Connecticut's planning regions begin. They replaced its counties in 2022.
_PLANNING_REGIONS = "091"


@dataclass(frozen=True)
class Allocation:
    """The way from PUMAs to the places of a crosswalk.

    Attributes
    ----------
    areas
        The places, as in a tabulation, with their notes and the share of their people who live in a ``shared_puma``.
    shares
        For each ``lmg``, ``puma`` and place: its ``share`` of the PUMA's group, and that share's ``spread``. The
        rows of the group ``all`` divide the citizens that the 5% rule counts. With published tables, ``puma`` is a
        state's code where no PUMA leads to the place.
    converted
        For each place and ``lmg`` that published tables count: ``lep`` with its ``log_se``, any ``cit`` and
        ``cit_se``, the ``sources``, and whether it is ``linked`` to PUMAs. ``areas`` then has the tables' ``cvap``.
    """

    areas: pd.DataFrame
    shares: pd.DataFrame
    converted: pd.DataFrame | None = None

    def added_to(self, tabulation: Tabulation) -> Tabulation:
        """Return a tabulation that also lists these places, though without totals."""
        return replace(tabulation, areas=pd.concat([tabulation.areas, self.areas], ignore_index=True))


def allocate(
    links: pd.DataFrame, tables: Sequence[CountyPopulations], tabulation: Tabulation, groups: Sequence[str]
) -> tuple[Allocation, list[Notice]]:
    """Divide each sampled PUMA among its places, for everyone and for each of ``groups``. Also return notices.

    ``links`` has a row for each part of a PUMA that lies in one place. A group is divided by its own column in the
    ``tables``, or else by its family's, or else as everyone is.
    """
    links = links[links["pop"] > 0].reset_index(drop=True)
    links["of_county"] = links["pop"] / links.groupby(["census", "county"])["pop"].transform("sum")
    areas = _describe(links)
    links = links[links["sampled"]].reset_index(drop=True)

    @cache
    def guided(column: str) -> pd.Series:
        return _guided_shares(links, tables, column, tabulation)

    everyone = guided(EVERYONE).fillna(links["pop"] / links.groupby("puma")["pop"].transform("sum"))
    all_citizens = everyone * _puma_totals(tabulation, EVERYONE, "cit", links)
    parts, unguided = [links.assign(lmg=EVERYONE, share=everyone, spread=0.0)], []
    for lmg in groups:
        family = all_groups()[lmg].family
        by_group, by_family = guided(lmg), guided(family)
        share = by_group.fillna(by_family).fillna(everyone)
        spread = np.select([by_group.notna(), by_family.notna()], [SPREAD["group"], SPREAD["family"]], SPREAD[family])
        citizens = _puma_totals(tabulation, lmg, "cit", links)
        share = _within_room(share, all_citizens / citizens.where(citizens > 0), everyone, links["puma"])
        parts.append(links.assign(lmg=lmg, share=share, spread=spread)[citizens.notna() & (share > 0)])
        if by_group.isna().all() and by_family.isna().all():
            unguided.append(all_groups()[lmg].name)

    shares = pd.concat(parts).groupby(["lmg", "puma", *AREA], sort=False).agg({"share": "sum", "spread": "max"})
    notices = _place_notices(areas, unguided, has_tables=bool(tables))
    for table in tables:
        notices += _table_notices(table, links)
    if tables and (links["county"] == "").any():
        sentence = "The crosswalk does not say which county each MCD is in, so county populations cannot guide it."
        notices.append(Notice("towns-without-counties", sentence))
    return Allocation(areas, shares.reset_index()), notices


def _guided_shares(
    links: pd.DataFrame, tables: Sequence[CountyPopulations], column: str, tabulation: Tabulation
) -> pd.Series:
    """Return each link's share of its PUMA by one ``column`` of the tables, or NaN where none can give it.

    A PUMA takes the first table that has all of its counties, and somebody in them.
    """
    shares = pd.Series(np.nan, index=links.index)
    for table in tables:
        if column not in table.counts:
            continue
        people = links["county"].map(table.counts[column]) * links["of_county"]
        in_puma = people.groupby(links["puma"]).transform("sum")
        has_every_county = people.notna().groupby(links["puma"]).transform("all")
        usable = has_every_county & (in_puma > 0) & shares.isna()
        if not usable.any():
            continue
        if column == EVERYONE:  # the crosswalk's own populations already say how a county divides among its PUMAs
            shares[usable] = people / in_puma
            continue
        parts = links[usable]
        counties = parts["county"] + " " + parts["census"].astype(str)
        puma_totals = _group_or_family_totals(tabulation, column, table.universe, parts)
        shares[usable] = raked_shares(people[usable].to_numpy(), parts["puma"], counties, puma_totals.to_numpy())
    return shares


def _group_or_family_totals(tabulation: Tabulation, column: str, count: str, links: pd.DataFrame) -> pd.Series:
    """Return the records' ``count`` of a group or a family in each link's PUMA, plus one so that none is 0."""
    members = [key for key, group in all_groups().items() if column in (key, group.family)]
    totals = pd.Series(1.0, index=links.index)
    for lmg in members:
        totals += _puma_totals(tabulation, lmg, count, links).fillna(0)
    return totals


def _puma_totals(tabulation: Tabulation, lmg: str, count: str, links: pd.DataFrame) -> pd.Series:
    """Return one of a group's ``COUNTS`` in each link's PUMA; NaN where the group has no adult respondent."""
    rows = tabulation.rows(lmg, PUMA)
    pumas = tabulation.areas["geo_id"].to_numpy()[tabulation.domains["area"].to_numpy()[rows]]
    return links["puma"].map(pd.Series(tabulation.totals[rows, COUNTS.index(count), 0], index=pumas)).astype(float)


def _within_room(share: pd.Series, most: pd.Series, everyone: pd.Series, pumas: pd.Series) -> pd.Series:
    """Keep a group's citizens within a place's citizens. Any excess goes to the PUMA's other places, by their room.

    ``most`` is the share at which the group would be all of a part's citizens.
    """
    capped = share.clip(upper=most)
    excess = (share - capped).groupby(pumas).transform("sum")
    room = (most - capped).where(excess > 1e-12, everyone)
    return capped + excess * (room / room.groupby(pumas).transform("sum")).fillna(everyone)


def _describe(links: pd.DataFrame) -> pd.DataFrame:
    """Return the places that have any sampled PUMA, each with its name, its ``shared_puma`` and its notes."""
    parts = links.groupby([*AREA, "census", "puma", "sampled"], as_index=False)["pop"].sum()
    puma_size = parts.groupby("puma")["pop"].transform("sum")
    place_size = parts.groupby([*AREA, "census"])["pop"].transform("sum")
    of_place = parts["pop"] / place_size / links["census"].nunique()
    # Each of these adds up to the share of a place's people of whom it is true.
    shares_of_people = {
        "shared_puma": of_place.where(parts["pop"] < (1 - _SLIVER) * puma_size, 0),
        "in_larger_puma": of_place.where(place_size < (1 - _SLIVER) * puma_size, 0),
        "in_sampled_puma": of_place.where(parts["sampled"], 0),
    }
    areas = parts[AREA].assign(**shares_of_people).groupby(AREA).sum()
    areas = areas.join(links.groupby(AREA)[["geo_name", "state"]].last())
    areas = areas[areas["in_sampled_puma"] > 0].reset_index()

    is_smaller = areas["in_larger_puma"] > 0.5
    notes = {
        PlaceNote.SMALLER_THAN_PUMA: is_smaller,
        PlaceNote.SHARES_PUMA: ~is_smaller & (areas["shared_puma"] > _SLIVER),
        PlaceNote.INCOMPLETE: areas["in_sampled_puma"] < 1 - _SLIVER,
        PlaceNote.COUNTY_OF_TOWNS: is_county_of_towns(areas),
    }
    areas["geo_name"] = [area.geo_name or Area(area.geo_type, area.geo_id).default_name for area in areas.itertuples()]
    areas["region"] = [all_states()[code].region for code in areas["state"]]
    return with_notes(areas[[*AREA, "geo_name", "state", "region", "shared_puma"]], notes)


def counties_of_towns_notice(state_codes: Sequence[str], remedy: str) -> list[Notice]:
    """Say that the counties of these states are not what the law applies to, and what would give their towns."""
    if not state_codes:
        return []
    names = ", ".join(sorted({all_states()[code].name for code in state_codes}))
    sentence = (
        f"In {names}, the law applies to minor civil divisions (MCDs), not counties. The counties shown there are not "
        f"the legal units, and are never called covered. {remedy}"
    )
    return [Notice("counties-of-towns", sentence)]


def _place_notices(areas: pd.DataFrame, unguided: list[str], *, has_tables: bool) -> list[Notice]:
    """Say how rough the division is. ``unguided`` are the names of the groups that no table locates."""
    smaller = PlaceNote.SMALLER_THAN_PUMA.holds(areas).sum()
    notices = [
        Notice(
            "divided-among-places",
            f"Estimates were made for PUMAs, and divided among {len(areas):,} place(s). Of these, {smaller:,} are "
            "smaller than their PUMA: they take its rates, with wider errors.",
        )
    ]
    if unguided:
        who = listed(unguided) if has_tables else "Each group"
        sentence = (
            f"{who} is spread over a PUMA by total population, which hides a group that lives in one part of it. "
            "A table of the group's county populations (--county-populations) corrects that."
        )
        notices.append(Notice("spread-by-population", sentence))
    states_of_towns = list(areas.loc[PlaceNote.COUNTY_OF_TOWNS.holds(areas), "state"])
    notices += counties_of_towns_notice(states_of_towns, "A crosswalk from PUMAs to county subdivisions gives those.")
    incomplete = areas.loc[PlaceNote.INCOMPLETE.holds(areas), "geo_name"]
    if len(incomplete):
        sentence = (
            f"{len(incomplete):,} place(s) are incomplete, so their counts run low: a PUMA of theirs has no records, "
            f"or one census's crosswalk lacks them. They are {listed(incomplete, separator='; ')}."
        )
        notices.append(Notice("incomplete-places", sentence))
    return notices


def _table_notices(table: CountyPopulations, links: pd.DataFrame) -> list[Notice]:
    """Say where a table of county populations and the crosswalk do not have the same counties."""
    notices = list(table.notices)
    in_crosswalk, states = set(links["county"]) - {""}, set(links["state"])
    in_table = {code for code in table.counts.index if code[:2] in states}
    if not in_table:
        sentence = f"{table.name} was not used. It has no county in the records' states."
        notices.append(Doubt("populations-of-other-states", sentence))
    elif absent := sorted(in_crosswalk - in_table):
        sentence = (
            f"{table.name} lacks {len(absent):,} of the crosswalk's counties ({listed(absent)}), so it was not used "
            "for their PUMAs."
        )
        notices.append(Notice("populations-lack-counties", sentence))
    if strays := sorted(in_table - in_crosswalk):
        sentence = f"{table.name} has {len(strays):,} counties that no sampled PUMA leads to ({listed(strays, 9)})."
        if any(code.startswith(_PLANNING_REGIONS) for code in strays):
            sentence += " Codes from 09110 are Connecticut's planning regions; a crosswalk to those gives them rows."
        notices.append(Notice("populations-of-unlinked-counties", sentence))
    return notices
