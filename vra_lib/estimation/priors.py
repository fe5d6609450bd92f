"""Learn each group's priors from the other groups of its family.

A group's intercept is its family's mean plus a deviation of its own, and so is the logarithm of its effects' sd. The
fallback prior gives their sum's distribution. How its variance divides between the two is unknown, so with no other
group the fallback is what is left, and with many the family decides.

Only numbers of respondents are used, of every group in the input. So the priors are quick to find, and do not depend on
which groups a run estimates.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_expit, softmax

from vra_lib.data.geography.kinds import GEOGRAPHIES
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import SAMPLE_SIZES
from vra_lib.estimation.rules import PriorRules
from vra_lib.models.regularized import Normal, StagePrior
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.workers import one_thread
from vra_lib.variance.effective_size import USUAL_CLUSTERING, clustered

#: Everything is summed over grids: of an area's logit, a group's intercept, and the log of its effects' sd.
_LOGITS, _INTERCEPTS, _LOG_SDS = np.linspace(-16, 16, 321), np.linspace(-12, 12, 121), np.linspace(-2.4, 1.2, 19)
#: The sd within a family, as a share of the fallback's. Each is as likely as the next.
_WITHIN = np.linspace(0.05, 0.95, 10)
#: A larger sample would be sharper than the grid, and tells little more of how areas differ.
_MOST_TRIALS = 200
#: The least evidence that one group can give for a family.
_LEAST = 1e-100
#: A family whose log-chance is this far below another's is left out of the sums.
_NEGLIGIBLE = 20


def learn_priors(
    sizes: pd.DataFrame, groups: Iterable[str], settings: PriorRules
) -> dict[tuple[str, str], tuple[StagePrior, ...]]:
    """Return the three stages' priors by group and geography, for the families of ``groups``.

    ``sizes`` has a row for each domain: its ``geo_type``, ``lmg`` and numbers of respondents.
    """
    fallbacks = [StagePrior.fallback(stage, settings.model_dump()) for stage in range(3)]
    priors: dict[tuple[str, str], tuple[StagePrior, ...]] = {}
    for family in {all_groups()[lmg].family for lmg in groups}:
        kin = sizes[sizes["lmg"].isin([key for key, group in all_groups().items() if group.family == family])]
        for geography, geo_types in GEOGRAPHIES.items():
            rows = kin[kin["geo_type"].isin(geo_types) & (kin["n"] > 0)]
            group, names = pd.factorize(rows["lmg"].astype(str), sort=True)
            learned = settings.learned and len(names) > 1 and geography != "state"
            found = _at_each_stage(group, rows, fallbacks) if learned else [tuple(fallbacks)] * len(names)
            priors |= {(lmg, geography): own for lmg, own in zip(names, found, strict=True)}
    return priors


def by_region(areas: pd.DataFrame, priors: Sequence[StagePrior]) -> dict[str, tuple[StagePrior, ...]]:
    """Return each region's priors, for a group whose regions are fitted apart: they are a family of their own."""
    region, names = pd.factorize(areas["region"])
    return dict(zip(names, _at_each_stage(region, areas, priors), strict=True))


def _at_each_stage(group: Ints, sizes: pd.DataFrame, fallbacks: Sequence[StagePrior]) -> list[tuple[StagePrior, ...]]:
    counts = sizes[list(SAMPLE_SIZES[1:])].to_numpy().T
    with one_thread():
        stages = [from_the_others(group, counts[k], counts[k + 1], prior) for k, prior in enumerate(fallbacks)]
    return list(zip(*stages, strict=True))


def from_the_others(group: Ints, trials: Ints, successes: Ints, fallback: StagePrior) -> list[StagePrior]:
    """Return each group's prior for one stage, given all the other groups' areas. Groups are numbered from 0."""
    intercepts, log_sds = _families(fallback.intercept, fallback.log_sd)
    likelihoods = _likelihoods(group, trials, successes).swapaxes(0, 1)
    halfway = (intercepts.members @ likelihoods.reshape(len(_INTERCEPTS), -1)).reshape(-1, *likelihoods.shape[1:])
    halfway += _LEAST
    alive = _worth_summing(halfway, intercepts, log_sds)
    halfway = halfway[alive].swapaxes(0, 1)
    everyone = intercepts.log_prior[alive, None] + log_sds.log_prior
    for first in range(0, len(halfway), 3):  # logarithms are most of the work, and a product of three cannot underflow
        everyone += np.log(math.prod(own @ log_sds.members.T for own in halfway[first : first + 3]))
    joint, priors = np.exp((everyone - everyone.max()).clip(-600)), []
    for own in halfway:  # leaving a group out divides by its evidence
        chance, by_intercept = joint / (own @ log_sds.members.T), np.zeros(len(alive))
        by_intercept[alive] = chance.sum(axis=1)
        intercept, log_sd = intercepts.new_member(by_intercept), log_sds.new_member(chance.sum(axis=0))
        priors.append(StagePrior(intercept, log_sd, fallback.slope_sd))
    return priors


def _worth_summing(halfway: Floats, intercepts: "_Families", log_sds: "_Families") -> Bools:
    """Mark the families of intercepts that can matter once some group is left out.

    ``halfway`` (families, groups, log sds) is each group's evidence. At its best sd, that is an upper bound.
    """
    most = np.log(reduce(np.maximum, np.moveaxis(halfway, -1, 0)))
    bounds = intercepts.log_prior + most.sum(axis=1)
    best = bounds.argmax()
    evidence = np.log(halfway[best] @ log_sds.members.T)
    reached = (intercepts.log_prior[best] + log_sds.log_prior + evidence.sum(axis=0) - evidence).max(axis=1)
    return (bounds[:, None] - most > reached - _NEGLIGIBLE).any(axis=1)


@lru_cache(maxsize=6)
def _families(intercept: Normal, log_sd: Normal) -> tuple["_Families", "_Families"]:
    return _Families(_INTERCEPTS, intercept), _Families(_LOG_SDS, log_sd)


class _Families:
    """Every mean and sd that a family might have for one parameter, and where its ``members`` would lie on a grid."""

    def __init__(self, grid: Floats, fallback: Normal) -> None:
        scores = np.linspace(-4, 4, 161 if len(grid) > 50 else 17)
        within, score = (values.ravel() for values in np.meshgrid(_WITHIN, scores))
        self.sds = within * fallback.sd
        self.means = fallback.mean + score * fallback.sd * np.sqrt(1 - within**2)
        self.log_prior = -(score**2) / 2
        self.members = _normal_on(grid, self.means, self.sds)

    def new_member(self, chances: Floats) -> Normal:
        """Return the mean and sd of one more member, given weights in proportion to each family's chance."""
        chances = chances / chances.sum()
        mean = chances @ self.means
        return Normal(round(float(mean), 6), round(float(chances @ ((self.means - mean) ** 2 + self.sds**2)) ** 0.5, 6))


def _likelihoods(group: Ints, trials: Ints, successes: Ints) -> Floats:
    """Return the likelihoods (groups, intercepts, log sds) of a model with no covariates, each with a peak of 1."""
    pairs, pair = np.unique(np.column_stack([trials, successes]), axis=0, return_inverse=True)
    worth = np.minimum(clustered(pairs[:, 0].astype(float), USUAL_CLUSTERING), _MOST_TRIALS)
    rate = pairs[:, 1] / np.maximum(pairs[:, 0], 1)
    at_logit = softmax(
        np.outer(worth * rate, log_expit(_LOGITS)) + np.outer(worth * (1 - rate), log_expit(-_LOGITS)), axis=1
    )
    by_pair = np.log(_without_dust(at_logit) @ _effects().T + 1e-300)
    total = sparse.csr_array((np.ones(len(group)), (group, pair.ravel()))) @ by_pair
    return _without_dust(np.exp(total - total.max(axis=1, keepdims=True))).reshape(-1, len(_INTERCEPTS), len(_LOG_SDS))


@cache
def _effects() -> Floats:
    """Return where an area's logit would lie, for each pair of an intercept and an sd."""
    means, log_sds = np.meshgrid(_INTERCEPTS, _LOG_SDS, indexing="ij")
    return _normal_on(_LOGITS, means.ravel(), np.exp(log_sds.ravel()))


def _normal_on(grid: Floats, means: Floats, sds: Floats) -> Floats:
    return _without_dust(softmax(-(((grid - means[:, None]) / sds[:, None]) ** 2) / 2, axis=1))


def _without_dust(chances: Floats) -> Floats:
    """Products that underflow are many times slower than others."""
    return np.where(chances > 1e-80, chances, 0)
