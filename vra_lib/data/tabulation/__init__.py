"""Weighted totals for every area and group, and the table of one group that a model is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import GEOGRAPHIES, Role, kind_of_geography
from vra_lib.data.groups import ALL_AIAN, totals_of
from vra_lib.data.records.persons import CIT, VOT
from vra_lib.data.tabulation import covariates
from vra_lib.support.arrays import Bools, Floats, Ints

#: The numbers of respondents in each of ``COUNTS``. ``n`` is the voting-age sample size.
SAMPLE_SIZES = ("n_pop", "n", "n_cit", "n_lep", "n_ill")
#: The sums of squared weights among adults, citizens and limited-English citizens.
WEIGHT_SQUARES = ("squares_vot", "squares_cit", "squares_lep")
#: The ``lmg`` of a row of the user's covariates that holds for every group.
EVERY_GROUP = ""
#: The position of the full weight, before the replicates, along an axis of weights.
_FULL = 0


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
        The 5% rule's denominator: the voting-age citizens of the total that this kind of area has for it.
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
        One row an area and group: ``lmg``, ``area`` (a row of ``areas``), ``SAMPLE_SIZES`` and ``WEIGHT_SQUARES``.
    totals : (domains, 5, weights)
        The nested weighted totals of ``COUNTS``. Weight 0 is the full weight.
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
        sampled = np.flatnonzero((self.domains["lmg"].array == lmg) & (self.domains["n"].to_numpy() > 0))
        in_geography = self._in_geography[geography][self._area_of(sampled)]
        return sampled[in_geography]

    def group_tables(self, lmg: str) -> list[GroupTable]:
        """Return a group's table for each geography in which it is sampled and the statute counts it."""
        return [self.group_table(lmg, geography) for geography in geographies_of(lmg) if self.rows(lmg, geography).size]

    def group_table(self, lmg: str, geography: str) -> GroupTable:
        """Return one group's totals and covariates in one geography."""
        rows = self.rows(lmg, geography)
        area_rows = self._area_of(rows)
        areas = self.areas.take(area_rows).reset_index(drop=True)
        base_rows = self._in_same_areas(self.rows(kind_of_geography(geography).denominator, geography), rows)

        columns = {name: self.domains[name].to_numpy()[rows] for name in (*SAMPLE_SIZES[VOT:], *WEIGHT_SQUARES)}
        group_adults, base_adults = self.totals[rows, VOT, _FULL], self.totals[base_rows, VOT, _FULL]
        columns["log_group_share"] = np.log((group_adults + 1) / (base_adults + 1))
        if self.supplied is not None:
            supplied = covariates.filled_in(self.supplied_for(lmg, geography), self.areas["state"])
            columns |= {name: values.to_numpy() for name, values in supplied.loc[area_rows].items()}
        columns |= self._rates_of_others(rows, geography, areas["state"])
        return GroupTable(
            lmg,
            geography,
            areas=pd.concat([areas, pd.DataFrame(columns)], axis=1),
            totals=np.ascontiguousarray(self.totals[rows, VOT:].transpose(1, 2, 0)),
            base=self.totals[base_rows, CIT].T,
        )

    def supplied_for(self, lmg: str, geography: str) -> pd.DataFrame:
        """Return the user's covariates that have any value for a group in a geography, over all of its areas.

        A value for the group itself comes before one for every group. Where there is neither, it is NaN.
        """
        area_rows = np.flatnonzero(self._in_geography[geography])
        if self.supplied is None:
            return pd.DataFrame(index=area_rows)
        group_of_row = self.supplied.index.get_level_values("lmg")
        for_this_group = self.supplied[group_of_row == lmg].droplevel("lmg").reindex(area_rows)
        for_every_group = self.supplied[group_of_row == EVERY_GROUP].droplevel("lmg").reindex(area_rows)
        return for_this_group.fillna(for_every_group).dropna(axis="columns", how="all")

    @cached_property
    def _in_geography(self) -> dict[str, Bools]:
        """For each geography, which rows of ``areas`` are in it."""
        return {name: self.areas["geo_type"].isin(kinds).to_numpy() for name, kinds in GEOGRAPHIES.items()}

    def _area_of(self, rows: Ints) -> Ints:
        """Return the row of ``areas`` for each of some rows of ``domains``."""
        return self.domains["area"].to_numpy()[rows]

    def _in_same_areas(self, total_rows: Ints, group_rows: Ints) -> Ints:
        """Pick from a total's domains those in the areas of a group's, whose people the total takes in."""
        return total_rows[np.searchsorted(self._area_of(total_rows), self._area_of(group_rows))]

    def _rates_of_others(self, rows: Ints, geography: str, states: pd.Series) -> dict[str, Floats]:
        """Return the covariates that are rates among people outside each of a group's domains.

        For a jurisdiction they are the group in the rest of the state, and for a tribal area its other AIAN people.
        """
        role = kind_of_geography(geography).role
        if role is Role.STATE:
            return {}
        if role is Role.TRIBAL_AREA:
            all_aian_rows = self.rows(ALL_AIAN, geography)
            in_area = self._counts(self._in_same_areas(all_aian_rows, rows))
            nationwide = self._counts(all_aian_rows).sum(axis=1)
            return covariates.other_aian_rates(self._counts(rows), in_area, nationwide)
        return covariates.state_rates(states, self._counts(rows))

    def _counts(self, rows: Ints) -> Floats:
        """Return (5, domains): the sample size, and then the four totals of adults under the full weight."""
        return np.vstack([self.domains["n"].to_numpy()[rows], self.totals[rows, VOT:, _FULL].T])


def geographies_of(lmg: str) -> list[str]:
    """List the geographies in which the statute counts a group.

    The group must be part of the geography's denominator, and a tribal area counts only AIAN groups.
    """
    totals = totals_of(lmg)
    geographies = []
    for geography in GEOGRAPHIES:
        kind = kind_of_geography(geography)
        only_for_aian = kind.role is Role.TRIBAL_AREA
        if kind.denominator in totals and (ALL_AIAN in totals or not only_for_aian):
            geographies.append(geography)
    return geographies
