"""The stage before the other three: how many of a group's adults live in each area, sampled or not.

The number of the group's households in an area's sample is Poisson. Its mean is a regression's prediction
times the area's multiplier. Groups cluster far more than a normal curve allows, as a tribe does in its homeland, so the
multipliers' distribution is left free: a mixture of gammas whose weights are estimated, and only kept smooth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, softmax

from vra_lib.models.design import standardize
from vra_lib.models.newton import Evaluation, maximize
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance.effective_size import mean_weights, per_total
from vra_lib.variance.replication import ratio

#: The means of the mixture's gammas.
_MULTIPLIERS = np.exp(np.arange(-7, 9.1, 0.5))
#: Their common shape. Neighbours overlap, so that any mixture of them is smooth.
_SHAPE = 8.0
#: Households are larger where a group is common. The usual size counts for this many of an area's own.
_PRIOR_COUNTS = 2
#: The numbers of sampled households that are summed over. A total worth over a third of the last needs no sum.
_HOUSEHOLDS = np.arange(1, 61)


@dataclass(frozen=True)
class Adults:
    """The posterior of each area's unsampled adults. Their expected number follows a mixture of gammas.

    Attributes
    ----------
    chances, scales : (areas, gammas)
        Each gamma's weight in the mixture, and its scale.
    shapes : (areas,)
        The shape of all of an area's gammas.
    household : (areas,)
        The variance of a count of adults over its mean, which exceeds 1 because they live together.
    """

    chances: Floats
    scales: Floats
    shapes: Floats
    household: Floats

    @classmethod
    def join(cls, parts: Sequence["Adults"], rows: Sequence[Ints]) -> "Adults":
        """Put together fits to separate areas, given the ``rows`` of the whole that each one holds."""
        order = np.argsort(np.concatenate(rows))
        return cls(
            chances=np.concatenate([part.chances for part in parts])[order],
            scales=np.concatenate([part.scales for part in parts])[order],
            shapes=np.concatenate([part.shapes for part in parts])[order],
            household=np.concatenate([part.household for part in parts])[order],
        )

    @property
    def expected(self) -> Floats:
        """The mean number in each area."""
        return self.shapes * (self.chances * self.scales).sum(axis=1)

    def crowding(self, known: Floats) -> Floats:
        """Return how much higher log(1 + adults) is, on average, for an unsampled adult than for an area.

        An adult is likelier to exist where there turn out to be many: this is size bias. With U unsampled adults and
        ``known`` respondents, it is Cov(U, log(1 + known + U)) / E(U). The covariance has a part between the gammas,
        and a part within each, for which the logarithm is linearised.
        """
        means = self.shapes[:, None] * self.scales
        totals = 1 + known[:, None] + means
        relative_means = ratio(means, np.broadcast_to(self.expected[:, None], means.shape))
        between = (relative_means - 1) * np.log(totals)
        dispersion = means / self.shapes[:, None] + self.household[:, None]  # variance over mean, within a gamma
        within = dispersion / totals * means / totals
        return np.where(self.expected > 0, (self.chances * (between + within)).sum(axis=1), 0)

    def draw(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Return ``count`` draws of the unsampled adults in each of the areas at ``rows``, as (rows, count)."""
        # Choose how often each gamma is used, and then shuffle: much quicker than choosing a gamma for every draw.
        times_used = rng.multinomial(count, self.chances[rows])
        ordered_scales = np.repeat(self.scales[rows].ravel(), times_used.ravel()).reshape(len(rows), count)
        scales = rng.permuted(ordered_scales, axis=1)
        return in_households(rng.gamma(self.shapes[rows, None], scales), self.household[rows, None], rng)


def in_households(expected: Floats, household: Floats, rng: np.random.Generator) -> Floats:
    """Draw negative binomial numbers of people, with these means and ``household`` times a Poisson's variance."""
    excess = np.maximum(household - 1, 1e-6)
    return rng.poisson(rng.gamma(expected / excess, excess)).astype(float)


def fit_adults(areas: pd.DataFrame, fewest_states: int) -> Adults:
    """Fit the stage to every area of one geography, or of one region of it.

    ``areas`` has the ``state``; the group's respondents ``n``, their weighted total ``vot``, its ``vot_variance`` and
    their squared weights ``squares_vot``; the ``usual_weight``; and the area's ``size`` in adults. The
    rest of the state is a covariate only with ``fewest_states``: in one state it would mirror the area's own total.

    It may have ``others_white_logit``, the share of the adults outside the group who are White alone and not Hispanic.
    Minorities live near one another, so that tells an enclave from an area whose sample ran high. A trait of *all* the
    area's adults cannot serve: it comes from the same respondents as the total, and would predict its sampling error.
    """
    columns = ["n", "vot", "vot_variance", "squares_vot", "usual_weight", "size"]
    respondents, vot, vot_variance, squares, usual_weight, size = areas[columns].to_numpy(float).T
    size = np.maximum(size, usual_weight)

    # Restate each direct total as a Poisson count, times the adults that one count stands for.
    weight = np.maximum(mean_weights(vot, respondents, usual_weight), 1)
    dispersion = np.maximum(per_total(vot_variance, vot, respondents, usual_weight), 0.01 * weight)
    dispersion_if_independent = per_total(squares, vot, respondents, usual_weight)
    household = float(np.median(ratio(dispersion, dispersion_if_independent)))
    counts, adults_per_count = _as_poisson(vot, dispersion, weight * _household_size(household))

    covariates = {"size": np.log(size)}
    if areas["state"].nunique() >= max(fewest_states, 2):
        covariates["state"] = _share_in_rest_of_state(areas["state"], vot, size, weight)
    if "others_white_logit" in areas:
        covariates["others_white"] = areas["others_white_logit"].to_numpy()
    predicted = _geometric_regression(counts, size / adults_per_count, covariates)

    # Under each gamma a count is negative binomial, and its mean has a conjugate posterior with these scales.
    prior_means = predicted[:, None] * _MULTIPLIERS
    scales = 1 / (1 + _SHAPE / prior_means)
    likelihood = softmax(counts[:, None] * np.log(scales) - _SHAPE * np.log1p(prior_means / _SHAPE), axis=1)

    # What one count stands for differs between areas, so an area's own figure is averaged with the usual one.
    pooled_per_count = (vot + _PRIOR_COUNTS * adults_per_count) / (counts + _PRIOR_COUNTS)
    unsampled_per_count = pooled_per_count * (1 - 1 / weight)
    fit = Adults(
        chances=_mixture_chances(likelihood),
        scales=scales * unsampled_per_count[:, None],
        shapes=_SHAPE + counts,
        household=np.full(len(areas), max(household, 1)),
    )
    # The direct total over all areas is unbiased. The model's is not, where one mixture fits some kinds of area badly.
    direct_unsampled = max((vot - respondents).sum(), 0)
    return replace(fit, scales=fit.scales * direct_unsampled / max(fit.expected.sum(), 1e-9))


def _household_size(household: float) -> float:
    """Return the mean adults m in a household, given the variance over the mean of a count of adults.

    If a household has one adult and a Poisson number more, that ratio is 1 + m - 1 / m. This solves the quadratic.
    """
    excess = max(household - 1, 0)
    return (excess + (excess**2 + 4) ** 0.5) / 2


def _as_poisson(vot: Floats, dispersion: Floats, household_weight: Floats) -> tuple[Floats, Floats]:
    """Return Poisson counts that say as much as the totals ``vot``, and the adults that one count stands for.

    A total's variance is ``dispersion`` times its mean, so in a large sample the count is their quotient. In a small
    one that would make one household a fraction, and areas more alike than they are. There the total is a sum over a
    few households, each of which adds a gamma amount with mean ``household_weight``.
    """
    counts = vot / dispersion
    adults_per_count = dispersion.copy()
    is_small = (vot < household_weight * _HOUSEHOLDS[-1] / 3) & (dispersion > household_weight)

    is_empty = is_small & (vot <= 0)
    counts[is_empty] = 0
    adults_per_count[is_empty] = household_weight[is_empty]

    # The likelihood of the expected households is a mixture of gammas, one for each number that may have been sampled.
    # A Poisson count's likelihood is a single gamma, which is matched to that mixture's mean and variance.
    few = is_small & (vot > 0)
    chances = _chances_of_households(vot[few], dispersion[few], household_weight[few])
    mean = chances @ _HOUSEHOLDS
    variance = mean + chances @ _HOUSEHOLDS**2 - mean**2
    counts[few] = mean**2 / variance
    adults_per_count[few] = household_weight[few] * variance / mean
    return counts, adults_per_count


def _chances_of_households(vot: Floats, dispersion: Floats, household_weight: Floats) -> Floats:
    """Return the chance (areas, numbers) that each total ``vot`` is the sum of 1, 2, ... sampled households.

    One household's amount is gamma. Its squared coefficient of variation is ``dispersion / household_weight - 1``, and
    k of them add up to a gamma with k times the shape. The prior on k is proportional to 1 / k.
    """
    shape = 1 / np.maximum(dispersion / household_weight - 1, 0.01)
    shape_of_sum = np.outer(shape, _HOUSEHOLDS)
    total_over_scale = shape * vot / household_weight
    log_density = shape_of_sum * np.log(total_over_scale)[:, None] - gammaln(shape_of_sum)
    return softmax(log_density - np.log(_HOUSEHOLDS), axis=1)


def _share_in_rest_of_state(states: pd.Series, vot: Floats, size: Floats, weight: Floats) -> Floats:
    """Return how common the group is in the rest of each area's state: log((observed + 1) / (expected + 1)).

    Both are numbers of respondents, the expected ones at the group's overall share.
    """
    in_area = np.column_stack([vot, size]) / weight[:, None]  # in respondents: the group's, and everyone's
    in_state = pd.DataFrame(in_area).groupby(states.to_numpy()).transform("sum").to_numpy()
    members, everyone = (in_state - in_area).T
    overall_share = max(in_area[:, 0].sum(), 0.5) / in_area[:, 1].sum()
    return np.log((members.clip(0) + 1) / (everyone * overall_share + 1))


def _geometric_regression(counts: Floats, exposure: Floats, covariates: dict[str, Floats]) -> Floats:
    """Return the fitted means of a log-linear regression of ``counts``, in proportion to their ``exposure``.

    A count y with mean m is geometric: its log-likelihood is y log(m) - (y + 1) log(1 + m). So, unlike in a Poisson
    regression, no large area rules the rest. A standard normal prior keeps the coefficients finite.
    """
    design = standardize(covariates, len(counts)).matrix
    terms = design.shape[1]
    offset = np.log(exposure * max(counts.sum(), 0.5) / exposure.sum())

    def log_posterior(_: Ints, points: Floats) -> Evaluation:
        coefficients = points[0]
        log_mean = offset + design @ coefficients
        share = expit(log_mean)  # m / (1 + m)
        value = counts @ log_mean - (counts + 1) @ np.logaddexp(0, log_mean) - coefficients @ coefficients / 2
        gradient = (counts - (counts + 1) * share) @ design - coefficients
        hessian = -(design.T * (counts + 1) * share * (1 - share)) @ design - np.eye(terms)
        return Evaluation(np.array([value]), gradient[None], hessian[None], np.exp(log_mean)[None])

    optimum = maximize(log_posterior, start=np.zeros((1, terms)), bounds=np.full(terms, np.inf))
    return optimum.at.rates[0]


def _mixture_chances(likelihood: Floats) -> Floats:
    """Estimate the mixture's weights, and return each area's posterior chances of the gammas (areas, gammas).

    Left wholly free, the weights would gather in a few spikes, and intervals would be too short. So the second
    differences of their logarithms have a standard normal prior. One more area is spread over all the gammas, so that
    an area that is like no other keeps its direct estimate. An area's prior comes from the other areas alone, so that
    its ``likelihood`` (areas, gammas) is not used twice.
    """
    likelihood = np.maximum(likelihood, 1e-100)
    areas, gammas = likelihood.shape
    pseudo_count = 1 / gammas
    second_differences = np.diff(np.eye(gammas), 2, axis=0)
    # The last term fixes the level of the logarithms, which is otherwise arbitrary.
    precision = second_differences.T @ second_differences + 1 / gammas**2

    def log_posterior(_: Ints, points: Floats) -> Evaluation:
        log_weights = points[0]
        weights = softmax(log_weights)
        marginal = likelihood @ weights
        memberships = likelihood * weights / marginal[:, None]
        excess = memberships.sum(axis=0) + pseudo_count - (areas + 1) * weights  # each gamma's areas, less expected
        roughness = log_weights @ precision @ log_weights / 2
        value = np.log(marginal).sum() + pseudo_count * np.log(weights).sum() - roughness
        gradient = excess - precision @ log_weights
        hessian = np.diag(excess - pseudo_count) - memberships.T @ memberships
        hessian = hessian + (areas + 1) * np.outer(weights, weights) - precision
        return Evaluation(np.array([value]), gradient[None], hessian[None], memberships[None])

    optimum = maximize(log_posterior, start=np.zeros((1, gammas)), bounds=np.full(gammas, np.inf))
    memberships = optimum.at.rates[0]
    other_members = (memberships.sum(axis=0) - memberships).clip(0)
    chances = likelihood * (other_members + pseudo_count)
    return chances / chances.sum(axis=1, keepdims=True)
