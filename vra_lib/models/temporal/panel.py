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
    def nested(self) -> Floats:
        """Each category's count together with all later ones'."""
        return nest(self.counts)


def nest(values: Floats) -> Floats:
    """Add to each category (..., categories, areas) all later ones."""
    return values[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :]


def chances(logits: Floats, link: Link) -> Floats:
    """Return the categories' chances (..., categories, areas), from logits (..., logits, areas)."""
    zeros = np.zeros_like(logits[..., :1, :])
    if link == "baseline":
        return softmax(np.concatenate([logits, zeros], axis=-2), axis=-2)
    reached = np.concatenate([zeros + 1, expit(logits).cumprod(axis=-2)], axis=-2)
    return reached * np.concatenate([expit(-logits), zeros + 1], axis=-2)


def log_likelihood(counts: Floats, logits: Floats, link: Link) -> Floats:
    """Return eq. 4 for each period and area (..., periods, areas), without the multinomial coefficient."""
    if link == "baseline":
        normaliser = np.logaddexp(0, logsumexp(logits, axis=-2))
        return (counts[:, :-1] * logits).sum(axis=-2) - counts.sum(axis=1) * normaliser
    nested = nest(counts)
    return (nested[:, 1:] * logits - nested[:, :-1] * np.logaddexp(0, logits)).sum(axis=-2)


def slopes(counts: Floats, logits: Floats, link: Link) -> Floats:
    """Return the log-likelihood's slope in each logit (..., periods, logits, areas)."""
    nested = nest(counts)
    if link == "baseline":
        return counts[:, :-1] - nested[:, :1] * chances(logits, link)[..., :-1, :]
    return nested[:, 1:] - nested[:, :-1] * expit(logits)


def derivatives(counts: Floats, logits: Floats, link: Link) -> tuple[Floats, Floats]:
    """Return the log-likelihood's slopes (periods, logits, areas), and information (periods, logits, logits, areas)."""
    nested, identity = nest(counts), np.eye(logits.shape[1])[..., None]
    if link == "baseline":
        rates = chances(logits, link)[:, :-1]
        information = (nested[:, :1] * rates)[:, None] * (identity - rates[:, :, None])
    else:
        information = (nested[:, :-1] * expit(logits) * expit(-logits))[:, None] * identity
    return slopes(counts, logits, link), information


@dataclass(frozen=True)
class Guide:
    """A normal stand-in for each area's likelihood. It helps samplers move, and never changes the answer.

    Take an area's logits, period after period, as one vector. The lower triangular ``contrasts`` of that vector are
    seen, independently, as ``value`` with ``precision``. Both are (periods * logits, areas).
    """

    contrasts: Floats
    value: Floats
    precision: Floats

    @classmethod
    def of(cls, panel: Panel, link: Link) -> "Guide":
        """Expand the likelihood about rates that are drawn toward each period's overall ones."""
        periods, logits, areas = panel.shape
        trials, successes = panel.nested[:, :-1], panel.nested[:, 1:]
        overall = (successes.sum(axis=2, keepdims=True) + 0.5) / (trials.sum(axis=2, keepdims=True) + 1)
        strength = 2 / (overall * (1 - overall))  # what effects with a variance of a half are worth
        rates = (successes + strength * overall) / (trials + strength)
        if link == "nested":
            contrasts = np.eye(periods * logits)
            precision = trials * rates * (1 - rates) + 1e-9
            value = logit(rates) + (successes - trials * rates) / precision
        else:
            expected = chances(logit(rates), "nested") * (trials[:, :1] + 1e-9)
            logs = np.log(expected) + panel.counts / expected - 1
            value = logs[:, :-1] - logs[:, -1:]
            # All the logits share the last category's error. Each contrast takes out what earlier ones tell of it.
            own = expected[:, :-1]
            pool = expected[:, -1:] + own.cumsum(axis=1) - own
            earlier = np.tri(logits, k=-1) * own.sum(axis=2)[:, None] / pool.sum(axis=2)[..., None]
            contrasts, precision = block_diag(*(np.eye(logits) - earlier)), 1 / (1 / own + 1 / pool)
        return cls(contrasts, contrasts @ value.reshape(-1, areas), precision.reshape(-1, areas))
