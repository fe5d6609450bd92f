"""Counts in several periods, and the two ways of turning logits into the chances of their categories."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit, logsumexp, softmax

from vra_lib.support.arrays import Floats

#: Conditional rates (eq. 7), or logits against the last category (eq. 5).
Link = Literal["nested", "baseline"]


@dataclass(frozen=True)
class Panel:
    """Areas seen in several periods. With K categories there are K - 1 logits.

    Attributes
    ----------
    counts : (periods, categories, areas)
        Effective counts, which may be fractions. An area that is missing from a period has zeros.
    design : (periods, areas, terms)
        An intercept, then standardised covariates. Each logit has its own coefficients in each period.
    """

    counts: Floats
    design: Floats

    def __post_init__(self) -> None:
        periods, categories, areas = self.counts.shape
        if min(periods, categories) < 2 or self.design.shape[:2] != (periods, areas):
            raise ValueError(
                "a panel needs two periods and two categories or more, and a design for each period and area"
            )
        if not (np.isfinite(self.design).all() and (self.counts >= 0).all()):
            raise ValueError("a panel's counts must be 0 or more, and its design finite")

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of periods, logits and areas."""
        periods, categories, areas = self.counts.shape
        return periods, categories - 1, areas

    @property
    def terms(self) -> int:
        """The number of coefficients of one logit in one period."""
        return self.design.shape[2]

    @property
    def nested(self) -> Floats:
        """Each category's count together with all later ones' (periods, categories, areas).

        Under the nested link, one of these is a logit's trials, and the next its successes.
        """
        return nest(self.counts)


def nest(values: Floats) -> Floats:
    """Add to each category of ``values`` (..., categories, areas) all later ones."""
    last_first = np.flip(values, axis=-2)
    return np.flip(last_first.cumsum(axis=-2), axis=-2)


def chances(logits: Floats, link: Link) -> Floats:
    """Return the categories' chances (..., categories, areas), from logits (..., logits, areas).

    A baseline logit is the log odds of its category against the last (eq. 5). A nested one is the log odds of going on
    past its category, for those who reach it (eq. 7).
    """
    first_row = logits[..., :1, :]
    if link == "baseline":
        return softmax(np.concatenate([logits, np.zeros_like(first_row)], axis=-2), axis=-2)
    certain = np.ones_like(first_row)
    reaches = np.concatenate([certain, expit(logits).cumprod(axis=-2)], axis=-2)
    stops = np.concatenate([expit(-logits), certain], axis=-2)
    return reaches * stops


def log_likelihood(counts: Floats, logits: Floats, link: Link) -> Floats:
    """Return the log of eq. 4 for each period and area (..., periods, areas), without the multinomial coefficient.

    ``counts`` are (periods, categories, areas), and ``logits`` (..., periods, logits, areas).
    """
    if link == "baseline":
        normaliser = np.logaddexp(0, logsumexp(logits, axis=-2))
        return (counts[:, :-1] * logits).sum(axis=-2) - counts.sum(axis=1) * normaliser
    trials, successes = _binomials(counts)
    return (successes * logits - trials * np.logaddexp(0, logits)).sum(axis=-2)


def slopes(counts: Floats, logits: Floats, link: Link) -> Floats:
    """Return the log-likelihood's slope in each logit (..., periods, logits, areas): observed less expected counts."""
    trials, successes = _binomials(counts)
    if link == "baseline":
        sample_size = trials[:, :1]
        return counts[:, :-1] - sample_size * chances(logits, link)[..., :-1, :]
    return successes - trials * expit(logits)


def derivatives(counts: Floats, logits: Floats, link: Link) -> tuple[Floats, Floats]:
    """Return the log-likelihood's slopes (periods, logits, areas), and information (periods, logits, logits, areas).

    The information is n (diag(p) - p p') for baseline logits. For nested ones it is diagonal, n p (1 - p) for each.
    """
    trials, _ = _binomials(counts)
    identity = np.eye(logits.shape[1])[..., None]
    if link == "baseline":
        sample_size = trials[:, :1]
        rates = chances(logits, link)[:, :-1]
        information = (sample_size * rates)[:, None] * (identity - rates[:, :, None])
    else:
        information = (trials * expit(logits) * expit(-logits))[:, None] * identity
    return slopes(counts, logits, link), information


def _binomials(counts: Floats) -> tuple[Floats, Floats]:
    """Return the trials and successes (periods, logits, areas) of the binomials whose product is the multinomial."""
    nested = nest(counts)
    return nested[:, :-1], nested[:, 1:]


@dataclass(frozen=True)
class Guide:
    """A normal stand-in for each area's likelihood. It helps samplers move, and never changes the answer.

    Stack an area's logits, period after period, in one vector. The stand-in observes some linear combinations of that
    vector, each with an independent normal error.

    Attributes
    ----------
    contrasts : (periods * logits, periods * logits)
        The combinations, as a lower triangular matrix that all areas share.
    value, precision : (periods * logits, areas)
        What each is observed to be, and one over its error's variance.
    """

    contrasts: Floats
    value: Floats
    precision: Floats

    @classmethod
    def of(cls, panel: Panel, link: Link) -> "Guide":
        """Expand the log-likelihood to second order, about rates that are drawn toward each period's overall ones."""
        periods, logits, areas = panel.shape
        trials, successes = _binomials(panel.counts)
        overall = (successes.sum(axis=2, keepdims=True) + 0.5) / (trials.sum(axis=2, keepdims=True) + 1)
        prior_trials = 2 / (overall * (1 - overall))  # what effects with a variance of a half are worth
        rates = (successes + prior_trials * overall) / (trials + prior_trials)
        if link == "nested":
            # The working weights and responses of a logistic regression, which are independent already.
            contrasts = np.eye(periods * logits)
            precision = trials * rates * (1 - rates) + 1e-9
            working_logits = logit(rates) + (successes - trials * rates) / precision
        else:
            sample_size = trials[:, :1]
            expected = chances(logit(rates), "nested") * (sample_size + 1e-9)
            working_logs = np.log(expected) + panel.counts / expected - 1  # each has a variance of 1 / expected
            working_logits = working_logs[:, :-1] - working_logs[:, -1:]
            contrasts, precision = _independent_contrasts(expected)
        return cls(contrasts, contrasts @ working_logits.reshape(-1, areas), precision.reshape(-1, areas))


def _independent_contrasts(expected: Floats) -> tuple[Floats, Floats]:
    """Return nearly independent contrasts of baseline logits, and their precisions (periods, logits, areas).

    All of a period's logits share the last category's error. So each category is compared instead with a pool of the
    last and all earlier ones, weighted by their ``expected`` counts (periods, categories, areas) over all areas.
    """
    in_category, in_last = expected[:, :-1], expected[:, -1:]
    logits = in_category.shape[1]
    in_pool = in_last + in_category.cumsum(axis=1) - in_category
    shares_of_pool = np.tri(logits, k=-1) * in_category.sum(axis=2)[:, None] / in_pool.sum(axis=2)[..., None]
    by_period = np.eye(logits) - shares_of_pool
    return block_diag(*by_period), 1 / (1 / in_category + 1 / in_pool)
