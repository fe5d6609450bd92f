"""The stage before the other three: how many of a group's adults live in each area, sampled or not.

The number of the group's households in an area's sample is Poisson. Its mean is a regression's prediction
times the area's multiplier. Groups cluster far more than a normal curve allows, as a tribe does in its homeland, so the
multipliers' distribution is left free: a mixture of gammas whose weights are estimated, and only kept smooth.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, softmax

from vra_lib.models.design import standardize
from vra_lib.models.newton import Evaluation, maximize
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance.effective_size import mean_weights, per_total
from vra_lib.variance.replication import ratio

#: The gammas' means and their shape. Neighbours overlap, so that any mixture of them is smooth.
_MULTIPLIERS, _SHAPE = np.exp(np.arange(-7, 9.1, 0.5)), 8.0
#: Households are larger where a group is common. The usual size counts for this many of an area's own.
_USUAL_COUNTS = 2
#: The numbers of sampled households that are summed over. A total worth over a third of the last needs no sum.
_HOUSEHOLDS = np.arange(1, 61)


@dataclass(frozen=True)
class Adults:
    """The posterior of each area's unsampled adults.

    Attributes
    ----------
    chances, scales : (areas, gammas)
        With ``shapes`` (areas,), the mixture of gammas that their expected number follows.
    household
        The variance of a count of adults over its mean, which exceeds 1 because they live together.
    """

    chances: Floats
    scales: Floats
    shapes: Floats
    household: float

    @property
    def expected(self) -> Floats:
        """The mean number in each area."""
        return self.shapes * (self.chances * self.scales).sum(axis=1)

    def crowding(self, known: Floats) -> Floats:
        """Return how much higher log(1 + adults) is, on average, for an unsampled adult than for an area.

        An adult is likelier to exist where there turn out to be many. ``known`` are the respondents.
        """
        means = self.shapes[:, None] * self.scales
        totals = 1 + known[:, None] + means
        between = (ratio(means, np.broadcast_to(self.expected[:, None], means.shape)) - 1) * np.log(totals)
        within = (means / self.shapes[:, None] + self.household) / totals
        return np.where(self.expected > 0, (self.chances * (between + within * means / totals)).sum(axis=1), 0)

    def draw(self, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Return (rows, count) numbers of unsampled adults."""
        times = rng.multinomial(count, self.chances[rows])
        scales = rng.permuted(np.repeat(self.scales[rows].ravel(), times.ravel()).reshape(len(rows), count), axis=1)
        return in_households(rng.gamma(self.shapes[rows, None], scales), self.household, rng)


def in_households(expected: Floats, household: float, rng: np.random.Generator) -> Floats:
    """Draw numbers of people with these means, and ``household`` times a Poisson's variance."""
    excess = max(household - 1, 1e-6)
    return rng.poisson(rng.gamma(expected / excess, excess)).astype(float)


def fit_adults(areas: pd.DataFrame, fewest_states: int) -> Adults:
    """Fit the stage to every area of one geography.

    ``areas`` has the ``state``; the group's respondents ``n``, their weighted total ``vot``, its ``vot_variance`` and
    their squared weights ``squares_vot``; the ``usual_weight``; and the area's ``size`` in adults. The
    rest of the state is a covariate only with ``fewest_states``: in one state it would mirror the area's own total.
    """
    names = ["n", "vot", "vot_variance", "squares_vot", "usual_weight", "size"]
    n, vot, variance, squares, usual, adults = areas[names].to_numpy(float).T
    weight = np.maximum(mean_weights(vot, n, usual), 1)
    unit = np.maximum(per_total(variance, vot, n, usual), 0.01 * weight)
    household = float(np.median(ratio(unit, per_total(squares, vot, n, usual))))

    (counts, unit), adults = _as_poisson(vot, unit, weight * _household_size(household)), np.maximum(adults, usual)
    covariates = _covariates(areas["state"], vot, adults, weight)
    if areas["state"].nunique() < max(fewest_states, 2):
        del covariates["state"]
    means = _regression(counts, adults / unit, covariates)[:, None] * _MULTIPLIERS
    scales = 1 / (1 + _SHAPE / means)
    likelihood = softmax(counts[:, None] * np.log(scales) - _SHAPE * np.log1p(means / _SHAPE), axis=1)
    # What one count stands for differs between areas, so an area's own figure is averaged with the usual one.
    unsampled = (vot + _USUAL_COUNTS * unit) / (counts + _USUAL_COUNTS) * (1 - 1 / weight)
    fit = Adults(_posterior(likelihood), scales * unsampled[:, None], _SHAPE + counts, max(household, 1))
    # The direct total over all areas is unbiased. The model's is not, where one mixture fits some kinds of area badly.
    return replace(fit, scales=fit.scales * max((vot - n).sum(), 0) / max(fit.expected.sum(), 1e-9))


def _household_size(household: float) -> float:
    """Return the mean adults in a household, if it has one and a Poisson number more, from their variance ratio."""
    excess = max(household - 1, 0)
    return (excess + (excess**2 + 4) ** 0.5) / 2


def _as_poisson(vot: Floats, unit: Floats, each: Floats) -> tuple[Floats, Floats]:
    """Return Poisson counts that say as much as the totals ``vot``, and the adults that one count stands for.

    A total has a variance of ``unit`` times its mean, so in a large sample the count is their quotient. A small one is
    a few households' weights, which are taken as gamma with mean ``each``. Its likelihood is summed over their number,
    and matched in two moments. The quotient would make one household a fraction, and areas more alike than they are.
    """
    counts, units = vot / unit, unit.copy()
    few = (vot < each * _HOUSEHOLDS[-1] / 3) & (unit > each)
    counts[few], units[few] = 0, each[few]
    few &= vot > 0
    shape = 1 / np.maximum(unit[few] / each[few] - 1, 0.01)
    shapes, scaled = np.outer(shape, _HOUSEHOLDS), shape * vot[few] / each[few]
    chances = softmax(shapes * np.log(scaled)[:, None] - gammaln(shapes) - np.log(_HOUSEHOLDS), axis=1)
    mean = chances @ _HOUSEHOLDS
    variance = mean + chances @ _HOUSEHOLDS**2 - mean**2
    counts[few], units[few] = mean**2 / variance, each[few] * variance / mean
    return counts, units


def _covariates(states: pd.Series, vot: Floats, adults: Floats, weight: Floats) -> dict[str, Floats]:
    """Return an area's size, and the group's share in the rest of its state.

    The area's other traits come from the same respondents as its total. They would predict its sampling error.
    """
    own = np.column_stack([vot, adults]) / weight[:, None]
    members, everyone = (pd.DataFrame(own).groupby(states.to_numpy()).transform("sum").to_numpy() - own).T
    overall = max(own[:, 0].sum(), 0.5) / own[:, 1].sum()
    return {"size": np.log(adults), "state": np.log((members.clip(0) + 1) / (everyone * overall + 1))}


def _regression(counts: Floats, exposure: Floats, covariates: dict[str, Floats]) -> Floats:
    """Return the means of a geometric regression, in which, unlike in a Poisson one, no large area rules the rest."""
    matrix = standardize(covariates, len(counts)).matrix
    offset = np.log(exposure * max(counts.sum(), 0.5) / exposure.sum())

    def log_posterior(_: Ints, points: Floats) -> Evaluation:
        # A standard normal prior keeps the coefficients finite.
        linear = offset + matrix @ points[0]
        share = expit(linear)
        value = counts @ linear - (counts + 1) @ np.logaddexp(0, linear) - points[0] @ points[0] / 2
        gradient = (counts - (counts + 1) * share) @ matrix - points[0]
        hessian = -(matrix.T * (counts + 1) * share * (1 - share)) @ matrix - np.eye(len(gradient))
        return Evaluation(np.array([value]), gradient[None], hessian[None], np.exp(linear)[None])

    return maximize(log_posterior, np.zeros((1, matrix.shape[1])), np.full(matrix.shape[1], np.inf)).at.rates[0]


def _posterior(likelihood: Floats) -> Floats:
    """Estimate the mixture's weights, and return each area's chances (areas, gammas) given the other areas.

    Left wholly free, the weights would gather in a few spikes, and intervals would be too short. So the second
    differences of their logarithms have a standard normal prior. One more area is spread over all the gammas, so that
    an area that is like no other keeps its direct estimate.
    """
    likelihood, (areas, gammas) = np.maximum(likelihood, 1e-100), likelihood.shape
    bends, spare = np.diff(np.eye(gammas), 2, axis=0), 1 / gammas
    precision = bends.T @ bends + 1 / gammas**2  # the last term fixes their level, which is otherwise arbitrary

    def log_posterior(_: Ints, points: Floats) -> Evaluation:
        weights = softmax(points[0])
        marginal = likelihood @ weights
        own = likelihood * weights / marginal[:, None]
        excess = own.sum(axis=0) + spare - (areas + 1) * weights
        value = np.log(marginal).sum() + spare * np.log(weights).sum() - points[0] @ precision @ points[0] / 2
        hessian = np.diag(excess - spare) - own.T @ own + (areas + 1) * np.outer(weights, weights) - precision
        return Evaluation(np.array([value]), (excess - precision @ points[0])[None], hessian[None], own[None])

    own = maximize(log_posterior, np.zeros((1, gammas)), np.full(gammas, np.inf)).at.rates[0]
    chances = likelihood * ((own.sum(axis=0) - own).clip(0) + spare)
    return chances / chances.sum(axis=1, keepdims=True)
