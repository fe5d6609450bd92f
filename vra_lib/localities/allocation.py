"""Decide what share of each PUMA's people, group by group, goes to each county or MCD."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vra_lib.data.geography import Area, all_states
from vra_lib.data.groups import EVERYONE, all_groups
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import Tabulation
from vra_lib.localities.populations import CountyPopulations
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt

#: How far a group's density in one part of a PUMA strays from what its share assumes: a standard deviation of
#: logarithms, by what the share rests on. ``python -m tests.benchmarks.counties`` measures these.
SPREAD = {"group": 0.3, "family": 0.7, "hispanic": 0.45, "asian": 0.8, "aian": 1.0}
AREA = ["geo_type", "geo_id"]
#: A sliver under this share of a PUMA or a county does not count as sharing it.
_SLIVER = 0.005


@dataclass(frozen=True)
class Allocation:
    """The way from PUMAs to the places of a crosswalk.

    Attributes
    ----------
    areas
        The places, as in a tabulation, with a ``note`` and the share of their people who live in a ``shared_puma``.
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
) -> tuple[Allocation, list[str]]:
    """Divide each sampled PUMA among its places, for everyone and for each of ``groups``. Also return notices."""
    links = links[links["pop"] > 0].reset_index(drop=True)
    links["of_county"] = links["pop"] / links.groupby(["census", "county"])["pop"].transform("sum")
    areas = _describe(links)
    links = links[links["sampled"]].reset_index(drop=True)
    everyone, _ = _shares(links, tables, [EVERYONE], links["pop"] / links.groupby("puma")["pop"].transform("sum"))
    room = everyone * _citizens(tabulation, EVERYONE, links)
    parts, guided = [links.assign(lmg=EVERYONE, share=everyone, spread=0.0)], set()
    for lmg in groups:
        family = all_groups()[lmg].family
        share, basis = _shares(links, tables, [lmg, family], everyone)
        spread = np.select([basis == lmg, basis == family], [SPREAD["group"], SPREAD["family"]], SPREAD[family])
        citizens = _citizens(tabulation, lmg, links)
        share = _within_room(share, room / citizens.where(citizens > 0), everyone, links["puma"])
        parts.append(links.assign(lmg=lmg, share=share, spread=spread)[citizens.notna() & (share > 0)])
        guided |= {lmg} if (basis != "").any() else set()
    shares = pd.concat(parts).groupby(["lmg", "puma", *AREA], sort=False).agg({"share": "sum", "spread": "max"})
    notices = _notices(areas, links, tables, [all_groups()[lmg].name for lmg in groups if lmg not in guided])
    return Allocation(areas, shares.reset_index()), notices


def _shares(
    links: pd.DataFrame, tables: Sequence[CountyPopulations], columns: list[str], otherwise: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Return each link's share of its PUMA, and the column that gave it.

    A PUMA takes the first of ``columns``, in the first table, that has all of its counties and somebody in them.
    """
    share, basis = otherwise, pd.Series("", index=links.index)
    for column in dict.fromkeys(columns):
        for table in (table for table in tables if column in table.counts):
            people = links["county"].map(table.counts[column]) * links["of_county"]
            total = people.groupby(links["puma"]).transform("sum")
            usable = people.notna().groupby(links["puma"]).transform("all") & (total > 0) & (basis == "")
            share, basis = share.mask(usable, people / total), basis.mask(usable, column)
    return share, basis


def _citizens(tabulation: Tabulation, lmg: str, links: pd.DataFrame) -> pd.Series:
    """Return the group's voting-age citizens in each link's PUMA; NaN where it has no adult respondent."""
    rows = tabulation.rows(lmg, "puma")
    pumas = tabulation.areas["geo_id"].to_numpy()[tabulation.domains["area"].to_numpy()[rows]]
    return links["puma"].map(pd.Series(tabulation.totals[rows, COUNTS.index("cit"), 0], index=pumas)).astype(float)


def _within_room(share: pd.Series, most: pd.Series, everyone: pd.Series, pumas: pd.Series) -> pd.Series:
    """Keep a group's citizens within a place's citizens. Any excess goes to the PUMA's other places, by their room."""
    capped = share.clip(upper=most)
    excess = (share - capped).groupby(pumas).transform("sum")
    room = (most - capped).where(excess > 1e-12, everyone)
    return capped + excess * (room / room.groupby(pumas).transform("sum")).fillna(everyone)


def _describe(links: pd.DataFrame) -> pd.DataFrame:
    parts = links.groupby([*AREA, "census", "puma", "sampled"], as_index=False)["pop"].sum()
    puma_size = parts.groupby("puma")["pop"].transform("sum")
    size = parts.groupby([*AREA, "census"])["pop"].transform("sum")
    weight = parts["pop"] / size / links["census"].nunique()
    measures = {
        "shared_puma": weight * (parts["pop"] < (1 - _SLIVER) * puma_size),
        "smaller": weight * (size < (1 - _SLIVER) * puma_size),
        "seen": weight * parts["sampled"],
    }
    areas = parts[AREA].assign(**measures).groupby(AREA).sum().join(links.groupby(AREA)[["geo_name", "state"]].last())
    areas = areas[areas["seen"] > 0].reset_index()
    states = areas["state"].map(all_states())
    remarks = {
        "smaller than its PUMA": areas["smaller"] > 0.5,
        "shares a PUMA with other places": (areas["smaller"] <= 0.5) & (areas["shared_puma"] > _SLIVER),
        "incomplete: the input lacks some of its people": areas["seen"] < 1 - _SLIVER,
        "counties are not the legal units here": (areas["geo_type"] == "county")
        & states.map(lambda state: state.jurisdiction_type == "mcd"),
    }
    notes = ["; ".join(text for text, holds in remarks.items() if holds[row]) for row in areas.index]
    names = [name or Area(*key).default_name for name, *key in areas[["geo_name", *AREA]].to_numpy()]
    areas = areas.assign(geo_name=names, region=[state.region for state in states], note=notes)
    return areas[[*AREA, "geo_name", "state", "region", "shared_puma", "note"]]


def _notices(
    areas: pd.DataFrame, links: pd.DataFrame, tables: Sequence[CountyPopulations], unguided: list[str]
) -> list[str]:
    def marked(text: str) -> pd.DataFrame:
        return areas[areas["note"].str.contains(text)]

    notices = [
        f"Estimates were made for PUMAs, and divided among {len(areas):,} place(s). Of these, "
        f"{len(marked('smaller than')):,} are smaller than their PUMA: they take its rates, with wider errors."
    ]
    if unguided:
        who = listed(unguided) if tables else "Each group"
        notices.append(
            f"{who} is spread over a PUMA by total population, which hides a group that lives in one part of it. "
            "A table of the group's county populations (--county-populations) corrects that."
        )
    if states := sorted({all_states()[code].name for code in marked("legal units")["state"]}):
        notices.append(
            f"In {', '.join(states)}, the law applies to minor civil divisions (MCDs), not counties. The counties "
            "shown there are not the legal units. A crosswalk from PUMAs to county subdivisions gives those."
        )
    if len(partial := marked("incomplete")):
        notices.append(
            f"{len(partial):,} place(s) are incomplete, so their counts run low: a PUMA of theirs has no records, or "
            f"one census's crosswalk lacks them. They are {listed(partial['geo_name'], separator='; ')}."
        )
    for table in tables:
        notices += table.notices
        counties, states_here = set(links["county"]) - {""}, set(links["state"])
        if not table.counts.index.str[:2].isin(states_here).any():
            notices.append(Doubt(f"{table.name} was not used. It has no county in the records' states."))
        elif absent := sorted(counties - set(table.counts.index)):
            notices.append(
                f"{table.name} lacks {len(absent):,} of the crosswalk's counties ({listed(absent)}), so it was not "
                "used for their PUMAs."
            )
        if strays := sorted(code for code in table.counts.index if code[:2] in states_here and code not in counties):
            regions = " Codes from 09110 are Connecticut's planning regions; a crosswalk to those gives them rows."
            notices.append(
                f"{table.name} has {len(strays):,} counties that no sampled PUMA leads to ({listed(strays, 9)})."
                + regions * any(code.startswith("091") for code in strays)
            )
    if tables and (links["county"] == "").any():
        notices.append("The crosswalk does not say which county each MCD is in, so county populations cannot guide it.")
    return notices
