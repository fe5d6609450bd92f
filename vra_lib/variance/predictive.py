"""What an area's true counts could be: the people who were sampled, and draws of all who were not."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio, standard_error

#: Fewer areas than this do not show how their sizes vary.
_AREAS_FOR_SIZES = 20


def expected_counts(vot: Floats, known: Floats, rates: Floats) -> Floats:
    """Return the nested counts (4, areas): the ``known`` respondents (4, areas), plus the rest at the ``rates``."""
    return known + np.cumprod([vot - known[0], *rates], axis=0)


def draw_counts(
    vot: Floats,
    vot_variance: Floats,
    known: Floats,
    rates: list[Floats],
    clustering: Floats,
    rng: np.random.Generator,
    coupling: Floats | None = None,
) -> Floats:
    """Draw the true nested counts (4, areas, draws), given each stage's drawn ``rates`` (areas, draws).

    The unsampled adults are gamma about their estimate. ``coupling`` (3,) is their correlation with each rate.
    """
    rest = np.maximum(vot - known[0], 1e-9)[:, None]
    scale = np.maximum(vot_variance[:, None], 1e-9) / rest
    adults = np.rint(rng.gamma(rest / scale, scale, rates[0].shape))
    if coupling is not None:
        rates = [expit(coupled(logit(own), adults, by)) for own, by in zip(rates, coupling, strict=True)]
    return thinned(adults, rates, clustering, rng) + known[:, :, None]


def coupled(logits: Floats, adults: Floats, correlation: Floats | float) -> Floats:
    """Give independent draws (areas, draws) of ``logits`` a ``correlation`` with those of the ``adults``.

    Each area's logits keep their mean and variance.
    """
    logits, sizes, correlation = logits.clip(-30, 30), np.log1p(adults), np.reshape(correlation, (-1, 1))
    centre, spread = logits.mean(axis=1, keepdims=True), sizes.std(axis=1, keepdims=True)
    correlation = correlation * (spread > 1e-9)
    slope = correlation * logits.std(axis=1, keepdims=True) / np.maximum(spread, 1e-9)
    return (
        centre + np.sqrt(1 - correlation**2) * (logits - centre) + slope * (sizes - sizes.mean(axis=1, keepdims=True))
    )


def thinned(adults: Floats, rates: list[Floats], clustering: Floats, rng: np.random.Generator) -> Floats:
    """Return drawn ``adults`` (areas, draws), and those of them who pass each stage.

    A stage has the variance of a binomial at its drawn ``rates``, times its design effect of ``clustering``.
    """
    unsampled = [adults]
    for rate, effect in zip(rates, clustering, strict=True):
        trials = unsampled[-1]
        some, rate = trials > 0, rate.clip(1e-12, 1 - 1e-12)
        precision = np.maximum((trials[some] - effect) / max(effect - 1, 1e-3), 1.0)
        unsampled.append(np.zeros_like(trials))
        chance = rng.beta(precision * rate[some], precision * (1 - rate[some]))
        unsampled[-1][some] = rng.binomial(trials[some].astype(np.int64), chance)
    return np.array(unsampled)


class Sizes(NamedTuple):
    """The mean and the variance of areas' true numbers of citizens. The default says nothing."""

    mean: float = 0.0
    variance: float = np.inf

    @classmethod
    def of(cls, base: Floats, base_se: Floats) -> "Sizes":
        """Estimate them from every area's total and its error."""
        noise = float(np.mean(base_se**2))
        return cls(base.mean(), max(base.var() - noise, noise, 1)) if len(base) >= _AREAS_FOR_SIZES else cls()


def draw_base(totals: Floats, base: Floats, counts: Floats, rng: np.random.Generator, sizes: Sizes) -> Floats:
    """Draw the 5% rule's denominator (areas, draws): the group's drawn citizens, plus everyone else's.

    The others' total moves with the group's adults as it does across replicates, since the two share controls.
    """
    others, vot = base - totals[1], totals[0]
    covariance = 4 * np.mean((others[1:] - others[0]) * (vot[1:] - vot[0]), axis=0)
    slope = ratio(covariance, standard_error(vot) ** 2)
    variance = np.maximum(standard_error(others) ** 2 - slope * covariance, 0)
    # More of the group cannot displace more than their own number, and a chance link must not multiply them.
    shift = slope.clip(-1, 1)[:, None] * (counts[0] - vot[0, :, None])
    return counts[1] + np.maximum(draw_others(others[0], variance, counts[1], sizes, rng) + shift, 0)


def draw_others(total: Floats, variance: Floats, citizens: Floats, sizes: Sizes, rng: np.random.Generator) -> Floats:
    """Draw the citizens outside a group from their estimated ``total``, given the group's ``citizens`` (areas, draws).

    The prior is a gamma for what the group leaves of an area of the usual size. It says nothing where areas differ as
    counties do. Where they are alike, as PUMAs are, a very small estimate is probably too low.
    """
    unit = np.maximum(ratio(variance, total * (total > 1e-6)), 1e-9)[:, None]
    room = (sizes.mean - citizens).clip(0)
    rate = room / sizes.variance
    return rng.gamma(room * rate + total.clip(0)[:, None] / unit, 1 / (rate + 1 / unit))


def equal_tails(draws: Floats) -> tuple[Floats, Floats]:
    """Return each row's 90% interval, leaving out NaN: a new draw falls beyond each end one time in twenty.

    The k-th of m draws has a new one below it with chance k / (m + 1), so the ends are at those ranks.
    """
    ordered, valid = np.sort(draws, axis=1), np.isfinite(draws).sum(axis=1, keepdims=True)
    beyond = np.maximum(np.rint(0.05 * (valid + 1)).astype(int) - 1, 0)
    low, high = np.take_along_axis(ordered, np.hstack([beyond, valid - 1 - beyond]), axis=1).T
    return low, high
