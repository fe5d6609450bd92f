"""The only module that touches ArviZ's statistics. It takes them from `arviz_stats`, which is quick to import."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import softmax

from vra_lib.support.arrays import Floats


def _statistics() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed importance weights that sum to 1, and the tail's shape k. Over 0.7 is unreliable.

    A tail that cannot be fitted, as when nearly all the draws are impossible, is left as it is, with an infinite k.
    """
    log_ratios = log_ratios - log_ratios.max()
    with np.errstate(all="ignore"), suppress(ValueError):
        # This is written for leave-one-out, and takes the negatives of the log-ratios.
        log_weights, shape = _statistics().psislw(-log_ratios)
        if np.isfinite(weights := softmax(log_weights)).all():
            return weights, float(shape)
    return softmax(log_ratios), np.inf


def chain_diagnostics(draws: Floats) -> tuple[Floats, Floats]:
    """Return the rank-normalised R-hat and the bulk effective sample size of ``draws`` (chains, draws, terms)."""
    axes = {"chain_axis": 0, "draw_axis": 1}
    return _statistics().rhat(draws, **axes), _statistics().ess(draws, **axes)


def split_r_hat(draws: Floats) -> Floats:
    """Return Gelman and Rubin's statistic on half chains. ArviZ's would take a minute on thousands of area effects."""
    length = draws.shape[1] // 2
    halves = [half for chain in draws for half in (chain[:length], chain[-length:])]
    within = np.mean([half.var(axis=0, ddof=1) for half in halves], axis=0)
    return np.sqrt(1 - 1 / length + np.var([half.mean(axis=0) for half in halves], axis=0, ddof=1) / within)
