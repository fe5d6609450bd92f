"""The kinds of household in the synthetic nation, and the chance of each."""

from math import comb

import numpy as np

from vra_lib.support.arrays import Floats, Ints

MOST_ADULTS = 4
#: The numbers of adults that a household can have, from 0.
HOUSEHOLD_SIZES = np.arange(MOST_ADULTS + 1)
#: The chance of each of those sizes, where a group is common.
ADULTS = np.array([0.0, 0.3, 0.47, 0.15, 0.08])
#: The correlation between two people of one household, at each stage: citizenship, limited English, illiteracy.
WITHIN_HOUSEHOLD_CORRELATIONS = (0.5, 0.45, 0.3)


def _household_kinds() -> Ints:
    """List every possible set of nested counts in a household with at least one adult."""
    kinds = []
    for adults in range(1, MOST_ADULTS + 1):
        for citizens in range(adults + 1):
            for limited in range(citizens + 1):
                for illiterate in range(limited + 1):
                    kinds.append((adults, citizens, limited, illiterate))
    return np.array(kinds)


#: A row for each kind of household: its numbers of adults, citizens, limited-English citizens and illiterate ones.
KINDS = _household_kinds()
ADULTS_IN, CITIZENS_IN, LIMITED_IN = KINDS[:, 0], KINDS[:, 1], KINDS[:, 2]


def kind_probabilities(sizes: Floats, rates: Floats) -> Floats:
    """Return the chance (cells, kinds) of each kind of household.

    ``sizes`` (cells, 5) are the chances of 0 to 4 adults, and ``rates`` (3, cells) are the stages' rates. At each stage
    the k successes among a household's n trials are beta-binomial, with rate p and within-household correlation r:

        P(k) = C(n, k) R(p, k) R(1 - p, n - k) / R(1, n),   where R(x, m) = x (x + s) ... (x + (m - 1) s)

    and s = r / (1 - r). This is the form of Polya's urn, which unlike the beta function is exact at rates of 0 and 1.
    """
    probabilities = sizes[:, ADULTS_IN]
    for stage, (rate, correlation) in enumerate(zip(rates, WITHIN_HOUSEHOLD_CORRELATIONS, strict=True)):
        trials, successes = KINDS[:, stage], KINDS[:, stage + 1]
        orderings = np.array(list(map(comb, trials, successes)))
        of_successes = _rising_products(rate, correlation)[successes]
        of_failures = _rising_products(1 - rate, correlation)[trials - successes]
        of_trials = _rising_products(np.ones_like(rate), correlation)[trials]
        probabilities *= orderings * (of_successes * of_failures / of_trials).T
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def _rising_products(start: Floats, correlation: float) -> Floats:
    """Return R(start, m) of :func:`kind_probabilities`, with a row for each m from 0 to 4."""
    steps = np.arange(MOST_ADULTS)[:, None] * correlation / (1 - correlation)
    return np.cumprod(np.vstack([np.ones_like(start), start + steps]), axis=0, dtype=float)
