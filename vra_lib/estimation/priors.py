"""Learn each group's priors from the other groups of its family.

A group's intercept is its family's mean plus a deviation of its own, and so is the logarithm of its effects' sd. The
fallback prior gives their sum's distribution. How its variance divides between the two is unknown, so with no other
group the fallback is what is left, and with many the family decides.

The hierarchical model is summed over grids. For each of the two parameters, a *hypothesis* is one mean and one sd that
the family might have. A group's *evidence* is the marginal likelihood of its areas under a hypothesis for each.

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

from vra_lib.data.geography.kinds import GEOGRAPHIES, Role, kind_of_geography
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import SAMPLE_SIZES
from vra_lib.estimation.rules import PriorRules
from vra_lib.models.regularized import Normal, StagePrior
from vra_lib.support.arrays import Bools, Floats, Ints
from vra_lib.support.workers import one_thread
from vra_lib.variance.effective_size import USUAL_CLUSTERING, clustered

# The grids of an area's logit, a group's intercept, and the log of its effects' sd.
_LOGITS = np.linspace(-16, 16, 321)
_INTERCEPTS = np.linspace(-12, 12, 121)
_LOG_SDS = np.linspace(-2.4, 1.2, 19)
#: The numbers of means that a family might have, for its intercepts and for its log sds.
_INTERCEPT_MEANS, _LOG_SD_MEANS = 161, 17
#: The sd within a family, as a share of the fallback's. Each is as likely as the next.
_WITHIN_SHARES = np.linspace(0.05, 0.95, 10)
#: A larger sample would be sharper than the grid, and tells little more of how areas differ.
_MOST_TRIALS = 200
#: The least evidence that one group can give for a hypothesis.
_LEAST_EVIDENCE = 1e-100
#: So many groups' evidence can be multiplied without underflow.
_GROUPS_IN_A_PRODUCT = 3
#: A hypothesis whose log posterior is this far below another's is left out of the sums.
_NEGLIGIBLE = 20

StagePriors = tuple[StagePrior, ...]


def learn_priors(
    sizes: pd.DataFrame, groups: Iterable[str], settings: PriorRules
) -> dict[tuple[str, str], StagePriors]:
    """Return the three stages' priors by group and geography, for the families of ``groups``.

    ``sizes`` has a row for each domain: its ``geo_type``, ``lmg`` and numbers of respondents. States keep the fallback
    priors, as does a group that has no other to learn from.
    """
    fallbacks = tuple(StagePrior.fallback(stage, settings.model_dump()) for stage in range(3))
    priors: dict[tuple[str, str], StagePriors] = {}
    for family in {all_groups()[lmg].family for lmg in groups}:
        members = [key for key, group in all_groups().items() if group.family == family]
        family_sizes = sizes[sizes["lmg"].isin(members) & (sizes["n"] > 0)]
        for geography, geo_types in GEOGRAPHIES.items():
            domains = family_sizes[family_sizes["geo_type"].isin(geo_types)]
            group_of, sampled_groups = pd.factorize(domains["lmg"].astype(str), sort=True)
            is_states = kind_of_geography(geography).role is Role.STATE
            if settings.learned and len(sampled_groups) > 1 and not is_states:
                by_group = _at_each_stage(group_of, domains, fallbacks)
            else:
                by_group = [fallbacks for _ in sampled_groups]
            for lmg, stage_priors in zip(sampled_groups, by_group, strict=True):
                priors[lmg, geography] = stage_priors
    return priors


def by_region(areas: pd.DataFrame, priors: Sequence[StagePrior]) -> dict[str, StagePriors]:
    """Return each region's priors, for a group whose regions are fitted apart: they are a family of their own."""
    region_of, regions = pd.factorize(areas["region"])
    return dict(zip(regions, _at_each_stage(region_of, areas, priors), strict=True))


def _at_each_stage(group: Ints, sizes: pd.DataFrame, fallbacks: Sequence[StagePrior]) -> list[StagePriors]:
    """Return each group's three priors. ``group`` numbers the group of each row of ``sizes``."""
    nested_respondents = sizes[list(SAMPLE_SIZES[1:])].to_numpy().T
    by_stage = []
    with one_thread():
        for stage, fallback in enumerate(fallbacks):
            trials, successes = nested_respondents[stage], nested_respondents[stage + 1]
            by_stage.append(from_the_others(group, trials, successes, fallback))
    return list(zip(*by_stage, strict=True))


def from_the_others(group: Ints, trials: Ints, successes: Ints, fallback: StagePrior) -> list[StagePrior]:
    """Return each group's prior for one stage, given all the other groups' areas.

    The three arrays have an entry for each area of each group. Groups are numbered from 0. A group's prior is the
    predictive distribution of a new member of the family, under the hypotheses' posterior with that group left out.
    """
    intercepts, log_sds = _hypotheses(fallback.intercept, fallback.log_sd)

    # Integrate out each group's intercept. This leaves (intercept hypotheses, groups, log sds).
    likelihoods = _likelihoods(group, trials, successes).swapaxes(0, 1)
    by_log_sd = intercepts.members @ likelihoods.reshape(len(_INTERCEPTS), -1)
    by_log_sd = by_log_sd.reshape(-1, *likelihoods.shape[1:])
    by_log_sd += _LEAST_EVIDENCE
    plausible = _worth_summing(by_log_sd, intercepts, log_sds)
    by_group = by_log_sd[plausible].swapaxes(0, 1)

    def evidence(number: int) -> Floats:
        """Integrate out one group's log sd too, leaving (plausible intercept hypotheses, log sd hypotheses)."""
        return by_group[number] @ log_sds.members.T

    groups = range(len(by_group))
    log_posterior = intercepts.log_prior[plausible, None] + log_sds.log_prior
    for first in groups[::_GROUPS_IN_A_PRODUCT]:  # logarithms are most of the work, so take few of them
        batch = groups[first : first + _GROUPS_IN_A_PRODUCT]
        log_posterior += np.log(math.prod(evidence(number) for number in batch))
    posterior = np.exp((log_posterior - log_posterior.max()).clip(-600))  # short of underflow

    priors = []
    for number in groups:
        without_group = posterior / evidence(number)
        intercept_chances = np.zeros(len(plausible))
        intercept_chances[plausible] = without_group.sum(axis=1)
        intercept = intercepts.new_member(intercept_chances)
        log_sd = log_sds.new_member(without_group.sum(axis=0))
        priors.append(StagePrior(intercept, log_sd, fallback.slope_sd))
    return priors


class _Hypotheses:
    """Every mean and sd that a family might have for one parameter, such that a member's prior is the ``fallback``.

    Attributes
    ----------
    means, sds, log_prior : (hypotheses,)
    members : (hypotheses, grid)
        The distribution of a member's parameter under each hypothesis.
    """

    def __init__(self, grid: Floats, fallback: Normal, mean_count: int) -> None:
        share_grid, z_grid = np.meshgrid(_WITHIN_SHARES, np.linspace(-4, 4, mean_count))
        within_share, z_score = share_grid.ravel(), z_grid.ravel()
        self.sds = within_share * fallback.sd
        # The family's mean has the rest of the fallback's variance.
        self.means = fallback.mean + z_score * fallback.sd * np.sqrt(1 - within_share**2)
        self.log_prior = -(z_score**2) / 2
        self.members = _normal_on(grid, self.means, self.sds)

    def new_member(self, chances: Floats) -> Normal:
        """Return the mean and sd of one more member, given weights in proportion to each hypothesis's chance."""
        chances = chances / chances.sum()
        mean = float(chances @ self.means)
        variance = float(chances @ ((self.means - mean) ** 2 + self.sds**2))
        return Normal(round(mean, 6), round(variance**0.5, 6))


@lru_cache(maxsize=6)
def _hypotheses(intercept: Normal, log_sd: Normal) -> tuple[_Hypotheses, _Hypotheses]:
    """Return the hypotheses about a family's intercepts and about its log sds, given their fallback priors."""
    return _Hypotheses(_INTERCEPTS, intercept, _INTERCEPT_MEANS), _Hypotheses(_LOG_SDS, log_sd, _LOG_SD_MEANS)


def _worth_summing(by_log_sd: Floats, intercepts: _Hypotheses, log_sds: _Hypotheses) -> Bools:
    """Mark the hypotheses about intercepts that can matter, whichever group is left out. This only saves time.

    ``by_log_sd`` (hypotheses, groups, log sds) is each group's likelihood with its intercept integrated out. Its
    maximum over the sds bounds the group's evidence from above. A hypothesis is dropped if even that bound on its log
    posterior is far below what the most promising hypothesis does reach.
    """
    group_bounds = np.log(reduce(np.maximum, np.moveaxis(by_log_sd, -1, 0)))  # quicker than max over a short last axis
    bounds = intercepts.log_prior + group_bounds.sum(axis=1)
    best = bounds.argmax()
    log_evidence = np.log(by_log_sd[best] @ log_sds.members.T)
    log_posterior = intercepts.log_prior[best] + log_sds.log_prior + log_evidence.sum(axis=0)
    reached_without_group = (log_posterior - log_evidence).max(axis=1)
    bounds_without_group = bounds[:, None] - group_bounds
    return (bounds_without_group > reached_without_group - _NEGLIGIBLE).any(axis=1)


def _likelihoods(group: Ints, trials: Ints, successes: Ints) -> Floats:
    """Return the likelihoods (groups, intercepts, log sds) of a logit-normal model with no covariates.

    Each group's is scaled to a peak of 1. Many areas have the same trials and successes, and each such pair is worked
    out once.
    """
    pairs, pair_of_area = np.unique(np.column_stack([trials, successes]), axis=0, return_inverse=True)
    pair_trials, pair_successes = pairs.T
    effective_trials = np.minimum(clustered(pair_trials.astype(float), USUAL_CLUSTERING), _MOST_TRIALS)
    rate = pair_successes / np.maximum(pair_trials, 1)
    of_successes = np.outer(effective_trials * rate, log_expit(_LOGITS))
    of_failures = np.outer(effective_trials * (1 - rate), log_expit(-_LOGITS))
    binomial = _flush_to_zero(softmax(of_successes + of_failures, axis=1))  # (pairs, logits)
    pair_logliks = np.log(binomial @ _logit_distributions().T + 1e-300)

    areas_with_pair = sparse.csr_array((np.ones(len(group)), (group, pair_of_area.ravel())))  # (groups, pairs)
    logliks = areas_with_pair @ pair_logliks
    likelihoods = _flush_to_zero(np.exp(logliks - logliks.max(axis=1, keepdims=True)))
    return likelihoods.reshape(-1, len(_INTERCEPTS), len(_LOG_SDS))


@cache
def _logit_distributions() -> Floats:
    """Return the distribution of an area's logit (intercepts * log sds, logits), for each intercept and sd."""
    means, log_sds = np.meshgrid(_INTERCEPTS, _LOG_SDS, indexing="ij")
    return _normal_on(_LOGITS, means.ravel(), np.exp(log_sds.ravel()))


def _normal_on(grid: Floats, means: Floats, sds: Floats) -> Floats:
    """Return a normal distribution for each mean and sd, as chances (means, grid) that add up to 1."""
    z_scores = (grid - means[:, None]) / sds[:, None]
    return _flush_to_zero(softmax(-(z_scores**2) / 2, axis=1))


def _flush_to_zero(chances: Floats) -> Floats:
    """Set negligible chances to 0, because products that underflow are many times slower than others."""
    return np.where(chances > 1e-80, chances, 0)
