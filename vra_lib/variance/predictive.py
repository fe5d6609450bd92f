"""What an area's true counts could be: the people who were sampled, and draws of all who were not.

The four *nested counts* are a group's adults, citizens, limited-English citizens and illiterate ones. Each of the three
*stages* leads from one of them to the next, at some rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from vra_lib.models.design import standardize
from vra_lib.support.arrays import Floats, Ints
from vra_lib.variance.replication import SDR_FACTOR, ratio, standard_error

#: Fewer areas than this do not show how their sizes vary.
_AREAS_FOR_SIZES = 20
#: The chance beyond each end of a 90% interval.
_TAIL = 0.05
#: Stands in for 0 where a distribution or a division needs a positive number.
_TINY = 1e-9
#: Rates of exactly 0 and 1 are given this logit, in place of an infinite one.
_LARGEST_LOGIT = 30


def expected_counts(vot: Floats, known: Floats, rates: Floats) -> Floats:
    """Return the expected nested counts (4, areas), given each area's adults ``vot``.

    The ``known`` respondents (4, areas) count as they answered. The other adults pass each stage at its ``rates``.
    """
    unsampled_adults = vot - known[0]
    return known + np.cumprod([unsampled_adults, *rates], axis=0)


def draw_counts(
    vot: Floats,
    vot_variance: Floats,
    known: Floats,
    rates: list[Floats],
    clustering: Floats,
    rng: np.random.Generator,
    coupling: Floats | None = None,
) -> Floats:
    """Draw the true nested counts (4, areas, draws): the ``known`` respondents (4, areas), plus everyone else.

    The unsampled adults are gamma, with the mean and variance that the direct total ``vot`` gives them. They pass each
    stage at its drawn ``rates`` (areas, draws), with the design effect ``clustering`` (3,). ``coupling`` (3,) is the
    correlation of their number with each stage's rate.
    """
    mean = np.maximum(vot - known[0], _TINY)[:, None]
    scale = np.maximum(vot_variance[:, None], _TINY) / mean
    adults = np.rint(rng.gamma(mean / scale, scale, rates[0].shape))
    if coupling is not None:
        rates = [
            expit(coupled(logit(stage_rates), adults, correlation))
            for stage_rates, correlation in zip(rates, coupling, strict=True)
        ]
    return thinned(adults, rates, clustering, rng) + known[:, :, None]


def coupled(logits: Floats, adults: Floats, correlation: Floats | float) -> Floats:
    """Give independent draws (areas, draws) of ``logits`` a ``correlation`` with log(1 + ``adults``).

    Each area's logits keep their mean and variance: a share of that variance, the correlation squared, is replaced
    by a linear function of the log size. ``correlation`` is one number, or one for each area.
    """
    logits = logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    mean_logit = logits.mean(axis=1, keepdims=True)
    log_sizes = np.log1p(adults)
    size_sd = log_sizes.std(axis=1, keepdims=True)
    # Nothing can be correlated with a size that never varies.
    correlation = np.where(size_sd > _TINY, np.reshape(correlation, (-1, 1)), 0.0)
    slope = correlation * logits.std(axis=1, keepdims=True) / np.maximum(size_sd, _TINY)
    independent_part = np.sqrt(1 - correlation**2) * (logits - mean_logit)
    return mean_logit + independent_part + slope * (log_sizes - log_sizes.mean(axis=1, keepdims=True))


def thinned(adults: Floats, rates: list[Floats], clustering: Floats, rng: np.random.Generator) -> Floats:
    """Return the nested counts (4, areas, draws) of drawn ``adults`` (areas, draws) who pass each stage in turn.

    A stage has the variance of a binomial at its drawn ``rates``, times its design effect of ``clustering``.
    """
    counts = [adults]
    for stage_rates, design_effect in zip(rates, clustering, strict=True):
        counts.append(_beta_binomial(counts[-1], stage_rates, design_effect, rng))
    return np.array(counts)


def _beta_binomial(trials: Floats, rates: Floats, design_effect: float, rng: np.random.Generator) -> Floats:
    """Draw successes among ``trials`` at these mean ``rates``, with ``design_effect`` times a binomial's variance.

    With n trials and a beta of precision a + b, that factor is 1 + (n - 1) / (a + b + 1). This is solved for the
    precision, which is kept at 1 or more, since a few trials cannot reach every design effect.
    """
    has_trials = trials > 0
    size = trials[has_trials]
    rate = rates[has_trials].clip(1e-12, 1 - 1e-12)
    precision = np.maximum((size - design_effect) / max(design_effect - 1, 1e-3), 1.0)
    chance = rng.beta(precision * rate, precision * (1 - rate))
    successes = np.zeros_like(trials)
    successes[has_trials] = rng.binomial(size.astype(np.int64), chance)
    return successes


class Sizes(NamedTuple):
    """A prior for the areas' true numbers of citizens: each one's ``mean``, and the ``variance`` about those."""

    mean: Floats
    variance: float

    @classmethod
    def flat(cls, areas: int) -> "Sizes":
        """Return the prior that says nothing."""
        return cls(np.zeros(areas), np.inf)

    @classmethod
    def of(cls, base: Floats, base_se: Floats, mean_weight: Floats) -> "Sizes":
        """Regress every area's direct total ``base`` on the logarithm of its adults' ``mean_weight``.

        An area with heavy weights has a small sample, and is shrunk the most. If such areas are also the small ones,
        one mean for all would overstate their bases, and so understate every share in them. The true variance is that
        of the residuals less their sampling variance, but is never put below the latter.
        """
        if len(base) < _AREAS_FOR_SIZES:
            return cls.flat(len(base))
        design = standardize({"weight": np.log1p(mean_weight)}, len(base)).matrix
        mean = design @ np.linalg.lstsq(design, base, rcond=None)[0]
        sampling_variance = float(np.mean(base_se**2))
        return cls(mean, max(np.var(base - mean) - sampling_variance, sampling_variance, 1))

    def at(self, rows: Ints) -> "Sizes":
        """Return the prior of some of the areas."""
        return Sizes(self.mean[rows], self.variance)


def draw_base(totals: Floats, base: Floats, counts: Floats, rng: np.random.Generator, sizes: Sizes) -> Floats:
    """Draw the 5% rule's denominator (areas, draws): the group's drawn citizens, plus everyone else's.

    ``totals`` (4, weights, areas) are the group's direct counts, ``base`` (weights, areas) the direct denominator, and
    ``counts`` (4, areas, draws) the group's drawn counts. The others' total is regressed on the group's adults across
    replicates, since the two share population controls. It moves with the drawn adults by that slope, and has the
    residual variance besides.
    """
    vot, cit = totals[:2]
    drawn_adults, drawn_citizens = counts[:2]
    others = base - cit
    covariance = SDR_FACTOR * np.mean((others[1:] - others[0]) * (vot[1:] - vot[0]), axis=0)
    slope = ratio(covariance, standard_error(vot) ** 2)
    residual_variance = np.maximum(standard_error(others) ** 2 - slope * covariance, 0)
    # More of the group cannot displace more than their own number, and a chance link must not multiply them.
    shift = slope.clip(-1, 1)[:, None] * (drawn_adults - vot[0, :, None])
    drawn_others = draw_others(others[0], residual_variance, drawn_citizens, sizes, rng)
    return drawn_citizens + np.maximum(drawn_others + shift, 0)


def draw_others(total: Floats, variance: Floats, citizens: Floats, sizes: Sizes, rng: np.random.Generator) -> Floats:
    """Draw the citizens outside a group (areas, draws), from their direct ``total`` and its ``variance`` (areas,).

    The total is taken as a Poisson count times a unit, variance / total. Its conjugate gamma prior has the variance of
    ``sizes``, and as its mean what the group's drawn ``citizens`` leave of the area's expected size. That prior says
    nothing where areas differ as counties do. Where they are alike, as PUMAs are, a very small total is probably too
    low, and is drawn higher.
    """
    nonzero_total = np.where(total > 1e-6, total, 0.0)  # a difference of totals may be 0 but for rounding
    unit = np.maximum(ratio(variance, nonzero_total), _TINY)[:, None]
    prior_mean = (sizes.mean[:, None] - citizens).clip(0)
    prior_rate = prior_mean / sizes.variance
    shape = prior_mean * prior_rate + total.clip(0)[:, None] / unit
    rate = prior_rate + 1 / unit
    return rng.gamma(shape, 1 / rate)


def equal_tails(draws: Floats) -> tuple[Floats, Floats]:
    """Return each row's 90% interval, leaving out NaN: a new draw falls beyond each end one time in twenty.

    The k-th of m draws has a new one below it with chance k / (m + 1), so the ends are at those ranks.
    """
    ordered = np.sort(draws, axis=1)  # NaN goes last
    valid = np.isfinite(draws).sum(axis=1, keepdims=True)
    in_each_tail = np.maximum(np.rint(_TAIL * (valid + 1)).astype(int) - 1, 0)
    ends = np.hstack([in_each_tail, valid - 1 - in_each_tail])
    low, high = np.take_along_axis(ordered, ends, axis=1).T
    return low, high
