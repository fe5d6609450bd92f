"""The only module that touches ArviZ's statistics. It takes them from `arviz_stats`, which is quick to import."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.special import softmax

from vra_lib.support.arrays import Floats


def _statistics() -> Any:
    """Return ArviZ's functions on plain arrays, importing them on first use."""
    from arviz_stats.base import array_stats

    return array_stats


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed importance weights that sum to 1, and the tail's shape k. Over 0.7 is unreliable.

    A tail that cannot be fitted, as when nearly all the draws are impossible, is left as it is, with an infinite k. So
    is every tail if ArviZ's smoothing is not understood, and a fit then goes over to NUTS.
    """
    log_ratios = log_ratios - log_ratios.max()
    psislw = _statistics().psislw
    with np.errstate(all="ignore"), suppress(ValueError):
        sign = _sign_taken_by(psislw)
        if sign is not None:
            log_weights, shape = psislw(sign * log_ratios)
            weights = softmax(log_weights)
            if np.isfinite(weights).all():
                return weights, float(shape)
    return softmax(log_ratios), np.inf


@cache
def _sign_taken_by(psislw: Callable[[Floats], tuple[Floats, float]]) -> int | None:
    """Return -1 if ArviZ's ``psislw`` takes the negatives of the log-ratios, 1 if it takes them as they are, or None.

    It is written for leave-one-out, and at present takes the negatives. If that changed unnoticed, the least likely
    draws would get the most weight. So it is tried on ratios with so light a tail that smoothing hardly moves them.
    """
    log_ratios = np.linspace(-1, 0, 200)
    for sign in (-1, 1):
        log_weights, _shape = psislw(sign * log_ratios)
        if np.allclose(softmax(log_weights), softmax(log_ratios), rtol=0.05, atol=0):
            return sign
    return None


def chain_diagnostics(draws: Floats) -> tuple[Floats, Floats]:
    """Return the rank-normalised R-hat and the bulk effective sample size of ``draws`` (chains, draws, terms)."""
    statistics = _statistics()
    return statistics.rhat(draws, chain_axis=0, draw_axis=1), statistics.ess(draws, chain_axis=0, draw_axis=1)


def split_r_hat(draws: Floats) -> Floats:
    """Return Gelman and Rubin's R-hat of ``draws`` (chains, draws, terms), with each chain split in two.

    For halves of length n, it is the root of (n - 1) / n + B / W, where B is the variance of their means and W the
    mean of their variances. ArviZ's version would take a minute on thousands of area effects.
    """
    length = draws.shape[1] // 2
    halves = []
    for chain in draws:
        halves += [chain[:length], chain[-length:]]
    within = np.mean([half.var(axis=0, ddof=1) for half in halves], axis=0)
    between = np.var([half.mean(axis=0) for half in halves], axis=0, ddof=1)
    return np.sqrt(1 - 1 / length + between / within)
