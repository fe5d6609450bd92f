"""The fallback for a stage too sparse to model: a binomial rate under the Jeffreys prior (eq. 28)."""

import numpy as np
from scipy.special import xlog1py, xlogy

from vra_lib.models.results import StageFit, Status
from vra_lib.support.arrays import Floats


def jeffreys_rate(trials: Floats, successes: Floats) -> Floats:
    """Return the posterior mean of a rate with a Beta(1/2, 1/2) prior."""
    return (successes + 0.5) / (trials + 1)


def fit_pooled(trials: Floats, successes: Floats, covariates: object = None) -> StageFit:
    """Give every area one rate, from the counts (weights, areas) of all areas together."""
    rate = jeffreys_rate(trials.sum(axis=1), successes.sum(axis=1))
    rates = np.broadcast_to(rate[:, None], trials.shape)
    posterior_sd = np.sqrt(rate[0] * (1 - rate[0]) / (trials[0].sum() + 2))
    return StageFit(
        model="pooled",
        status=Status.CONVERGED,
        rates=rates,
        loglik=_loglik(trials[0], successes[0], rates[0]),
        predict=lambda _trials, _successes: rates,
        estimates={"rate": rate[0]},
        standard_errors={"rate": posterior_sd},
    )


def fit_per_area(trials: Floats, successes: Floats, covariates: object = None) -> StageFit:
    """Give each area a rate from its own counts alone, as eq. 46 is written."""
    rates = jeffreys_rate(trials, successes)
    return StageFit(
        model="per-area",
        status=Status.CONVERGED,
        rates=rates,
        loglik=_loglik(trials[0], successes[0], rates[0]),
        predict=jeffreys_rate,
    )


#: They take covariates, and ignore them, so as to be called like any other model of a stage.
FITTERS = {"pooled": fit_pooled, "per-area": fit_per_area}


def _loglik(trials: Floats, successes: Floats, rates: Floats) -> float:
    """Return the binomial log-likelihood of all the areas, without its coefficients."""
    return float((xlogy(successes, rates) + xlog1py(trials - successes, -rates)).sum())
