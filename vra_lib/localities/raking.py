"""Rake a group's people in the parts of PUMAs to two sets of totals: the PUMAs' and the counties'."""

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Floats

_MOST_SWEEPS = 1000
_TOLERANCE = 1e-10
#: No part's share falls below this much of where it started.
_FLOOR = 0.05


def raked_shares(people: Floats, pumas: pd.Series, counties: pd.Series, puma_totals: Floats) -> Floats:
    """Return each part's share of its PUMA, by iterative proportional fitting.

    A county's table does not say in which of its PUMAs a group lives, and the records do not say in which of a PUMA's
    counties. Together they say both. The shares of a PUMA add to 1, so where the two sources' sums differ, the
    counties' pattern is scaled to the PUMAs' sum.

    The sample can contradict the table, as when the PUMAs that lie wholly in a county already exceed its count. Raking
    then empties that county's other parts, though people do live there, so each part keeps ``_FLOOR`` of its start.

    Parameters
    ----------
    people
        For each part, its county's count, spread evenly over the county's population. Every PUMA has somebody.
    pumas, counties
        Each part's PUMA and county.
    puma_totals
        For each part, the records' positive count in its whole PUMA.
    """
    puma, county = pd.factorize(pumas)[0], pd.factorize(counties)[0]

    def as_shares(parts: Floats) -> Floats:
        return parts / np.bincount(puma, parts)[puma]

    county_totals = np.bincount(county, people)
    start = shares = as_shares(people)
    for _ in range(_MOST_SWEEPS):
        fitted = np.bincount(county, shares * puma_totals)
        factors = np.divide(county_totals, fitted, out=np.ones(len(fitted)), where=fitted > 0)
        before, shares = shares, as_shares(shares * factors[county])
        if np.abs(shares - before).max() < _TOLERANCE:
            break
    return as_shares(np.maximum(shares, _FLOOR * start))
