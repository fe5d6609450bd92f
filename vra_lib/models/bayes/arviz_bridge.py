"""The only module that touches ArviZ. Versions 0.23 and 1 must both work."""

from types import ModuleType

import numpy as np
from scipy.special import softmax

from vra_lib.arrays import Floats


def _arviz() -> ModuleType:
    import arviz

    return arviz


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed importance weights that sum to 1, and the tail's shape k. Over 0.7 is unreliable."""
    log_ratios = log_ratios - log_ratios.max()
    with np.errstate(over="ignore"):  # the tail fit gives its worst candidates a weight of 1 / infinity
        if hasattr(_arviz(), "psislw"):
            log_weights, shape = _arviz().psislw(log_ratios)
        else:
            from arviz_stats.base import array_stats

            # This one is written for leave-one-out, and takes the negatives of the log-ratios.
            log_weights, shape = array_stats.psislw(-log_ratios)
    return softmax(log_weights), float(shape)


def chain_diagnostics(draws: Floats) -> tuple[Floats, Floats]:
    """Return the rank-normalised R-hat and the bulk effective sample size of ``draws`` (chains, draws, terms)."""
    by_term = np.moveaxis(draws, -1, 0)
    return np.array([float(_arviz().rhat(term)) for term in by_term]), np.array(
        [float(_arviz().ess(term)) for term in by_term]
    )


def split_r_hat(draws: Floats) -> Floats:
    """Return Gelman and Rubin's statistic on half chains. ArviZ's would take a minute on thousands of area effects."""
    length = draws.shape[1] // 2
    halves = [half for chain in draws for half in (chain[:length], chain[-length:])]
    within = np.mean([half.var(axis=0, ddof=1) for half in halves], axis=0)
    return np.sqrt(1 - 1 / length + np.var([half.mean(axis=0) for half in halves], axis=0, ddof=1) / within)
