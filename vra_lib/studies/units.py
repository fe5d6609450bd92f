"""Units that were sampled apart and are the same in every period, and the way from them to counties.

Three kinds of thing are kept apart here:

- a *sampled area* is what a run's records name: a jurisdiction, or in public records a PUMA;
- a *place* is what the run reports: the same, or counties if the run had a crosswalk;
- a *unit* is an area of the temporal model: a sampled area or, where PUMAs were redrawn, several of them.

The counties in one PUMA share its respondents. A model that took them for separate areas would see the same rates
again and again, each from a smaller sample, and conclude that areas hardly differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from vra_lib.data.geography.kinds import JURISDICTIONS, PUMA
from vra_lib.data.groups import EVERYONE
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Floats

_COUNTS = ["vot", "cit", "lep", "ill"]
#: Numbers of adults are raised to this, because they are divided by.
_FEWEST_ADULTS = 1e-9


def sampled_rows(run: Run, lmg: str) -> pd.DataFrame:
    """Return a group's estimates for the areas that the records name, by ``geo_id``."""
    kinds = (PUMA,) if run.is_allocated else JURISDICTIONS
    return _group_rows(run.estimates, lmg, kinds)


def place_rows(run: Run, lmg: str) -> pd.DataFrame:
    """Return a group's estimates for the places that the run reports, by ``geo_id``."""
    return _group_rows(run.reported, lmg, JURISDICTIONS)


def need_merging(runs: Sequence[Run]) -> bool:
    """Say whether the runs' records may name different areas, so that only their counties are alike.

    That is so if any run has a crosswalk, unless all have one and all are known to use the PUMAs of one census.
    """
    if not any(run.is_allocated for run in runs):
        return False
    if not all(run.is_allocated for run in runs):
        return True
    first_censuses = runs[0].info["puma_censuses"]
    all_alike = all(run.info["puma_censuses"] == first_censuses for run in runs)
    return not (all_alike and len(first_censuses) == 1)


def members_of_units(runs: Sequence[Run]) -> list[pd.Series]:
    """Return, for each run, the code of each sampled area's unit, indexed by the area's code."""
    links_by_period = [_links(run, EVERYONE).assign(period=period) for period, run in enumerate(runs)]
    links = pd.concat(links_by_period, ignore_index=True)
    links["unit"] = _merged_units(links) if need_merging(runs) else links["puma"]
    return [period_links.groupby("puma")["unit"].first() for _, period_links in links.groupby("period")]


def _merged_units(links: pd.DataFrame) -> pd.Series:
    """Return the unit of each of every period's links: a smallest set of counties that no PUMA crosses the border of.

    Join two counties wherever some period has a PUMA that lies in both. The units are the connected components of that
    graph, and each takes the lowest code among its counties.
    """
    puma_number = links.groupby(["period", "puma"]).ngroup()
    county_number = links.groupby("geo_id").ngroup()
    lies_in = csr_array((np.ones(len(links)), (puma_number, county_number)))  # (PUMAs, counties)
    share_a_puma = lies_in.T @ lies_in  # (counties, counties)
    _, component_of_county = connected_components(share_a_puma, directed=False)
    return links.groupby(component_of_county[county_number])["geo_id"].transform("min")


def describe_units(runs: Sequence[Run], members: Sequence[pd.Series], lmg: str) -> pd.DataFrame:
    """Return the ``geo_type`` and ``geo_name`` of the units where some run sampled the group, by ``geo_id``.

    ``members`` is the result of :func:`members_of_units`. A unit of several counties is named for the one with most
    of the group's adults, as in ``Taos County and 2 more``.
    """
    are_merged = need_merging(runs)
    by_period = []
    for run, unit_of_area in zip(runs, members, strict=True):
        if are_merged:
            links = _links(run, lmg)
            unit_of_place = links["puma"].map(unit_of_area).groupby(links["geo_id"]).first()
            rows = place_rows(run, lmg).assign(unit=unit_of_place)
        else:
            rows = sampled_rows(run, lmg).assign(unit=unit_of_area)
        by_period.append(rows[["geo_type", "geo_name", "vot", "unit"]])

    latest_rows = pd.concat(by_period).groupby("geo_id").last()
    by_unit = latest_rows.sort_values("vot", kind="stable").groupby("unit")
    units = by_unit[["geo_type", "geo_name"]].last()  # the last is the largest
    other_counties = by_unit.size() - 1
    units["geo_name"] += other_counties.map(lambda count: f" and {count} more" if count else "")
    return units.rename_axis("geo_id")


@dataclass(frozen=True)
class Division:
    """How units' results are divided among places. A place keeps the part that it had in the last run to estimate it.

    Attributes
    ----------
    places
        ``geo_type`` and ``geo_name``, indexed by ``geo_id``.
    weights
        A matrix (places, units) for each of the four nested counts. It turns that count's share of adults in each unit
        into its share of adults in each place. The first matrix gives the fraction of a place's adults in each unit.
    leverage : (places,)
        The relative variance of a place's count about its expected part of its units' counts, if the parts of a unit
        differ independently with a relative variance of 1. Multiply it by the relative variance that they do have.
    placing : (places,)
        That product for the place's adults, at the spreads that the run's crosswalk assumed. Like ``leverage``, it is
        0 for a place that is made of whole units.
    """

    places: pd.DataFrame
    weights: list[csr_array]
    leverage: Floats
    placing: Floats

    @classmethod
    def of(cls, runs: Sequence[Run], members: Sequence[pd.Series], units: pd.Index, lmg: str) -> "Division":
        """Work it out from the runs' own estimates. ``members`` is the result of :func:`members_of_units`."""
        every_place_row = pd.concat([place_rows(run, lmg) for run in runs])
        places = every_place_row.groupby("geo_id")[["geo_type", "geo_name"]].last()

        parts_by_period = []
        for period, (run, unit_of_area) in enumerate(zip(runs, members, strict=True)):
            parts_by_period.append(_parts(run, unit_of_area, lmg).assign(period=period))
        parts = pd.concat(parts_by_period)
        places_last_period = parts.groupby("geo_id")["period"].transform("max")
        parts = parts[parts["period"] == places_last_period]

        place_number = places.index.get_indexer(parts["geo_id"])
        unit_number = units.get_indexer(parts["unit"])
        shape = (len(places), len(units))
        weights = [csr_array((parts[count], (place_number, unit_number)), shape=shape) for count in _COUNTS]
        leverage = np.bincount(place_number, weights=parts["leverage"], minlength=len(places))
        placing = np.bincount(place_number, weights=parts["placing"], minlength=len(places))
        return cls(places, weights, leverage.astype(float), placing.astype(float))

    def to_places(self, shares: Floats) -> Floats:
        """Turn units' nested shares of adults (draws, 4, units) into places' (draws, 4, places)."""
        by_count = [(weights @ shares[:, position].T).T for position, weights in enumerate(self.weights)]
        # Each count has its own weights, so a share could come out above the one that it is nested in.
        return np.minimum.accumulate(np.stack(by_count, axis=1), axis=1)


def _group_rows(rows: pd.DataFrame, lmg: str, kinds: Sequence[str]) -> pd.DataFrame:
    return rows[(rows["lmg"] == lmg) & rows["geo_type"].isin(kinds)].set_index("geo_id")


def _links(run: Run, lmg: str) -> pd.DataFrame:
    """Return a row for each sampled area (``puma``) and place (``geo_id``) that overlap.

    ``share`` is the fraction of the area's group that is in the place, and ``spread`` says how uncertain that is.
    Without a crosswalk, each area is wholly in the place of its own code.
    """
    if run.allocation is not None:
        shares = run.allocation.shares
        return shares.loc[shares["lmg"] == lmg, ["puma", "geo_id", "share", "spread"]].reset_index(drop=True)
    codes = run.reported_areas["geo_id"].to_numpy()
    return pd.DataFrame({"puma": codes, "geo_id": codes, "share": 1.0, "spread": 0.0})


def _parts(run: Run, unit_of_area: pd.Series, lmg: str) -> pd.DataFrame:
    """Return one run's terms of :class:`Division`, with a row for each *part*: the overlap of a place and a unit.

    The columns are the place's ``geo_id``, the ``unit``, a weight for each count, ``leverage`` and ``placing``.
    """
    place_counts = place_rows(run, lmg)[_COUNTS]
    links = _links(run, lmg).join(sampled_rows(run, lmg)[_COUNTS], on="puma", how="inner")
    links = links[links["geo_id"].isin(place_counts.index)]
    part_of_link = [links["geo_id"], links["puma"].map(unit_of_area).rename("unit")]

    # The crosswalk says what fraction of each of a place's counts is in each of its parts.
    by_crosswalk = links[_COUNTS].clip(lower=0).mul(links["share"], axis=0).groupby(part_of_link).sum()
    by_crosswalk["vot"] = by_crosswalk["vot"].clip(lower=_FEWEST_ADULTS)
    fraction_of_place = by_crosswalk / by_crosswalk.groupby("geo_id").transform("sum")

    # The place's totals are the run's own, which may rest on more than the crosswalk.
    part_counts = fraction_of_place.fillna(0) * place_counts.reindex(by_crosswalk.index, level="geo_id")
    part_counts["vot"] = part_counts["vot"].clip(lower=_FEWEST_ADULTS)
    unit_counts = part_counts.groupby("unit").transform("sum")
    place_adults = part_counts["vot"].groupby("geo_id").transform("sum")

    # A unit's share times its adults is its count. The part gets its fraction of that, over the place's adults.
    fraction_of_unit = part_counts / unit_counts.where(unit_counts > 0)
    weights = fraction_of_unit.mul(unit_counts["vot"] / place_adults, axis=0)
    # A unit's count of 0 says nothing of where such people would be, so there they follow the adults.
    weights = weights.where(weights.notna(), fraction_of_place["vot"], axis=0)

    leverage = fraction_of_place["vot"] ** 2 * _variance_within_unit(fraction_of_unit["vot"])
    spread = links["spread"].groupby(part_of_link).max()
    return weights.assign(leverage=leverage, placing=leverage * spread**2).reset_index()


def _variance_within_unit(fractions: pd.Series) -> pd.Series:
    """Return the relative variance of each part's count, given its unit's total.

    Part i is expected to have the fraction s_i of its unit. Let each part be off by an independent relative error e_i
    of variance 1. Once they are scaled to the unit's total, part i is off by about e_i - sum of s_j e_j, which has the
    variance 1 - 2 s_i + sum of s_j^2.
    """
    sum_of_squares = (fractions**2).groupby("unit").transform("sum")
    return (1 - 2 * fractions + sum_of_squares).clip(lower=0)
