"""Weighted totals for every area and group, and the table of one group that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import GEO_TYPES, GEOGRAPHIES, JURISDICTIONS, TRIBAL_AREAS
from vra_lib.data.groups import ALL_AIAN, EVERYONE, all_groups, tabulated_keys
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import covariates
from vra_lib.data.tabulation.tally import Tally
from vra_lib.support.arrays import Floats, Ints

#: The numbers of respondents in each of ``COUNTS``. ``n`` is the voting-age sample size.
SAMPLE_SIZES = ("n_pop", "n", "n_cit", "n_lep", "n_ill")
#: The sums of squared weights among adults, citizens and limited-English citizens.
WEIGHT_SQUARES = ("squares_vot", "squares_cit", "squares_lep")


@dataclass(frozen=True)
class GroupTable:
    """One group in the areas of one geography where it has a voting-age respondent.

    Attributes
    ----------
    areas
        ``geo_type``, ``geo_id``, ``geo_name``, ``state``, ``region``, the sample sizes and the covariates.
    totals : (4, weights, areas)
        Voting-age, citizen, limited-English and illiterate totals. Weight 0 is the full weight.
    base : (weights, areas)
        The 5% rule's denominator: all voting-age citizens, or in a tribal area all AIAN ones.
    """

    lmg: str
    geography: str
    areas: pd.DataFrame
    totals: Floats
    base: Floats

    def select(self, keep: np.ndarray) -> "GroupTable":
        """Return the table for the areas marked in ``keep``."""
        areas = self.areas[keep].reset_index(drop=True)
        return GroupTable(self.lmg, self.geography, areas, self.totals[..., keep], self.base[..., keep])


@dataclass(frozen=True)
class Tabulation:
    """All that the method needs from the person records.

    Attributes
    ----------
    areas
        One row an area: ``geo_type``, ``geo_id``, ``geo_name``, ``state``, ``region`` and its covariates.
    domains
        One row an area and group: ``lmg``, ``area`` (a row of ``areas``) and the sample sizes.
    totals : (domains, 5, weights)
        The nested weighted totals of ``COUNTS``.
    overlaps
        The rows of ``areas`` for each ``tribal_area`` and each ``jurisdiction`` that it touches.
    supplied
        The user's own covariates as they were given, by ``area`` and ``lmg``, which is empty for every group.
    """

    areas: pd.DataFrame
    domains: pd.DataFrame
    totals: Floats
    overlaps: pd.DataFrame
    supplied: pd.DataFrame | None = None

    def rows(self, lmg: str, geography: str) -> Ints:
        """Return the rows of ``domains`` in which a group has a voting-age respondent, ordered by area."""
        rows = np.flatnonzero((self.domains["lmg"].array == lmg) & (self.domains["n"].to_numpy() > 0))
        return rows[self._in_geography[geography][self.domains["area"].to_numpy()[rows]]]

    @cached_property
    def _in_geography(self) -> dict[str, np.ndarray]:
        return {name: self.areas["geo_type"].isin(kinds).to_numpy() for name, kinds in GEOGRAPHIES.items()}

    def group_tables(self, lmg: str) -> list[GroupTable]:
        """Return a group's table for each geography in which it is sampled and the statute counts it."""
        aian = all_groups()[lmg].family == "aian"
        geographies = [name for name in GEOGRAPHIES if aian or name not in TRIBAL_AREAS]
        return [self.group_table(lmg, name) for name in geographies if self.rows(lmg, name).size]

    def group_table(self, lmg: str, geography: str) -> GroupTable:
        """Return one group's totals and covariates in one geography."""
        rows = self.rows(lmg, geography)
        area = self.domains["area"].to_numpy()[rows]
        added = {name: self.domains[name].to_numpy()[rows] for name in (*SAMPLE_SIZES[1:], *WEIGHT_SQUARES)}
        every_base = self.rows(ALL_AIAN if geography in TRIBAL_AREAS else EVERYONE, geography)
        base = every_base[np.searchsorted(self.domains["area"].to_numpy()[every_base], area)]
        areas, rates = self.areas.take(area).reset_index(drop=True), {}
        added["log_group_share"] = np.log((self.totals[rows, 1, 0] + 1) / (self.totals[base, 1, 0] + 1))
        if geography in TRIBAL_AREAS:
            nationwide = self._counts(every_base).sum(axis=1)
            rates = covariates.other_aian_rates(self._counts(rows), self._counts(base), nationwide)
        elif geography != "state":
            rates = covariates.state_rates(areas["state"], self._counts(rows))
        if self.supplied is not None:
            filled = covariates.filled_in(self.supplied_for(lmg, geography), self.areas["state"])
            added |= {name: column.to_numpy() for name, column in filled.loc[area].items()}
        areas = pd.concat([areas, pd.DataFrame(added | rates)], axis=1)
        totals = np.ascontiguousarray(self.totals[rows, 1:].transpose(1, 2, 0))
        return GroupTable(lmg, geography, areas, totals, self.totals[base, COUNTS.index("cit")].T)

    def supplied_for(self, lmg: str, geography: str) -> pd.DataFrame:
        """Return the user's covariates that have any value for a group in a geography, over all of its areas.

        A value for the group itself comes before one for every group. Where there is neither, it is NaN.
        """
        rows = np.flatnonzero(self.areas["geo_type"].isin(GEOGRAPHIES[geography]))
        if self.supplied is None:
            return pd.DataFrame(index=rows)
        whose = self.supplied.index.get_level_values("lmg")
        own, common = (self.supplied[whose == key].droplevel("lmg").reindex(rows) for key in (lmg, ""))
        return own.fillna(common).dropna(axis="columns", how="all")

    def _counts(self, rows: Ints) -> Floats:
        return np.vstack([self.domains["n"].to_numpy()[rows], self.totals[rows, 1:, 0].T])


def tabulate(tally: Tally, names: Mapping[Area, str], overlaps: set[tuple[Area, Area]]) -> Tabulation:
    """Put a finished tally in order, add the states, and nest the counts.

    ``overlaps`` add to those seen in the records, and may bring in areas that have no respondent.
    """
    overlaps = overlaps | tally.overlaps
    found = {*tally.areas, *(area for pair in overlaps for area in pair)}
    found |= {Area("state", area.state) for area in found if area.state}
    ordered = sorted(found, key=lambda area: (GEO_TYPES.index(area.geo_type), area.geo_id))
    row_of = {area: row for row, area in enumerate(ordered)}

    # Each tallied area counts toward its own row and, if it is a jurisdiction, toward its state's.
    links = [(row_of[area], source) for area, source in tally.areas.items()]
    links += [
        (row_of[Area("state", area.state)], source)
        for area, source in tally.areas.items()
        if area.geo_type in JURISDICTIONS
    ]
    targets, sources = np.transpose(links)
    areas = _describe(ordered, names)
    gather = scipy.sparse.csr_array((np.ones(len(links)), (targets, sources)), (len(ordered), len(tally.areas)))
    traits = {
        name: gather @ sums[: len(tally.areas)]
        for name, sums in tally.traits.items()
        if name not in tally.missing_traits
    }
    areas = areas.join(covariates.area_covariates(areas, traits, tally.latest_entry_year))
    pairs = sorted((row_of[tribal], row_of[jurisdiction]) for tribal, jurisdiction in overlaps)
    touching = pd.DataFrame(pairs, columns=["tribal_area", "jurisdiction"], dtype="int64")
    return Tabulation(areas, *_nest(tally, targets, sources, len(ordered)), touching)


def _describe(ordered: list[Area], names: Mapping[Area, str]) -> pd.DataFrame:
    return pd.DataFrame(ordered).assign(
        geo_name=[names.get(area) or area.default_name for area in ordered],
        state=[area.state for area in ordered],
        region=[all_states()[area.state].region if area.state else "" for area in ordered],
    )


def _nest(tally: Tally, targets: Ints, sources: Ints, area_count: int) -> tuple[pd.DataFrame, Floats]:
    """Gather the tally's sums into domains sorted by group and area, and make each count take in the next."""
    slots = tally.slots[sources]
    link, key = np.nonzero(slots >= 0)
    domains, domain_of = np.unique(key * area_count + targets[link], return_inverse=True)
    gather = scipy.sparse.csr_array(
        (np.ones(len(link)), (domain_of, slots[link, key])), (len(domains), len(tally.sums))
    )
    sums = (gather @ tally.sums.reshape(len(tally.sums), -1)).reshape(-1, *tally.sums.shape[1:])
    for depth in reversed(range(len(COUNTS) - 1)):
        sums[:, depth] += sums[:, depth + 1]
    frame = pd.DataFrame(
        {
            "lmg": pd.Categorical.from_codes(domains // area_count, tabulated_keys()),
            "area": domains % area_count,
        }
    )
    frame[list(SAMPLE_SIZES)] = sums[:, :, 0].astype(np.int64)
    frame[list(WEIGHT_SQUARES)] = sums[:, 1:4, 1]
    return frame, sums[:, :, 2:]
