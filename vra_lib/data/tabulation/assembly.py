"""Turn a finished tally into a tabulation: put its areas in order, add the states, and nest the counts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import GEO_TYPES, STATE
from vra_lib.data.groups import tabulated_keys
from vra_lib.data.records.persons import CIT, COUNTS, LEP, VOT
from vra_lib.data.tabulation import SAMPLE_SIZES, WEIGHT_SQUARES, Tabulation, covariates
from vra_lib.data.tabulation.cells import FULL_WEIGHT, RECORDS, SQUARED_WEIGHT
from vra_lib.data.tabulation.tally import NO_ROW, Tally
from vra_lib.support.arrays import Floats, Ints


class _Links(NamedTuple):
    """Which of the tally's areas count toward which of the tabulation's, as pairs of their rows."""

    tally_row: Ints
    area_row: Ints


def tabulate(tally: Tally, names: Mapping[Area, str], overlaps: set[tuple[Area, Area]]) -> Tabulation:
    """Return the tabulation of all that has been tallied, with any ``names`` for its areas.

    ``overlaps`` add to those seen in the records, and may bring in areas that have no respondent.
    """
    overlaps = overlaps | tally.overlaps
    ordered = _all_areas(tally, overlaps)
    row_of = {area: row for row, area in enumerate(ordered)}
    links = _link(tally, row_of)

    areas = _describe(ordered, names)
    traits = _trait_sums(tally, links, len(ordered))
    areas = areas.join(covariates.area_covariates(areas, traits, tally.latest_entry_year))
    domains, totals = _nested_totals(tally, links, len(ordered))
    pairs = sorted((row_of[tribal_area], row_of[jurisdiction]) for tribal_area, jurisdiction in overlaps)
    touching = pd.DataFrame(pairs, columns=["tribal_area", "jurisdiction"], dtype="int64")
    return Tabulation(areas, domains, totals, touching)


def _all_areas(tally: Tally, overlaps: set[tuple[Area, Area]]) -> list[Area]:
    """List the areas that have respondents or are in an overlap, and their states, by kind and then by code."""
    areas = set(tally.areas)
    for pair in overlaps:
        areas.update(pair)
    states = {Area(STATE, area.state) for area in areas if area.state}
    return sorted(areas | states, key=lambda area: (GEO_TYPES.index(area.geo_type), area.geo_id))


def _link(tally: Tally, row_of: Mapping[Area, int]) -> _Links:
    """Count each tallied area toward itself, and each jurisdiction or PUMA also toward its state."""
    pairs = [(tally_row, row_of[area]) for area, tally_row in tally.areas.items()]
    pairs += [(tally_row, row_of[Area(STATE, area.state)]) for area, tally_row in tally.homes.items()]
    tally_rows, area_rows = np.transpose(pairs)
    return _Links(tally_rows, area_rows)


def _describe(ordered: list[Area], names: Mapping[Area, str]) -> pd.DataFrame:
    """Return a row for each area: ``geo_type``, ``geo_id``, ``geo_name``, and any ``state`` and ``region``."""
    return pd.DataFrame(ordered).assign(
        geo_name=[names.get(area) or area.default_name for area in ordered],
        state=[area.state for area in ordered],
        region=[all_states()[area.state].region if area.state else "" for area in ordered],
    )


def _trait_sums(tally: Tally, links: _Links, area_count: int) -> dict[str, Floats]:
    """Return the sums (areas, 2) of each trait that all the records have."""
    ones = np.ones(len(links.area_row))
    counts_toward = scipy.sparse.csr_array((ones, (links.area_row, links.tally_row)), (area_count, len(tally.areas)))
    return {
        name: counts_toward @ sums[: len(tally.areas)]
        for name, sums in tally.traits.items()
        if name not in tally.missing_traits
    }


def _nested_totals(tally: Tally, links: _Links, area_count: int) -> tuple[pd.DataFrame, Floats]:
    """Return the ``domains`` and ``totals`` of a :class:`Tabulation`, sorted by group and then by area."""
    slots = tally.slots[links.tally_row]
    link, key = np.nonzero(slots != NO_ROW)
    domain_codes, domain_of = np.unique(key * area_count + links.area_row[link], return_inverse=True)
    key_of_domain, area_of_domain = np.divmod(domain_codes, area_count)

    sums = tally.sums.add_up(slots[link, key], domain_of, len(domain_codes))
    # The tally has each person at one depth alone. From the narrowest up, make each count take in the next.
    for depth in reversed(range(len(COUNTS) - 1)):
        sums[:, depth] += sums[:, depth + 1]

    domains = pd.DataFrame({"lmg": pd.Categorical.from_codes(key_of_domain, tabulated_keys()), "area": area_of_domain})
    domains[list(SAMPLE_SIZES)] = sums[:, :, RECORDS].astype(np.int64)
    domains[list(WEIGHT_SQUARES)] = sums[:, [VOT, CIT, LEP], SQUARED_WEIGHT]
    return domains, sums[:, :, FULL_WEIGHT:]
