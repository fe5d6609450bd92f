"""Choosing and applying generalised variance functions (GVFs). The model itself is in `vra_lib.models.gvf`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtri

from vra_lib.models.gvf import KAPPA, MIN_AREAS, GvfData, GvfFit, fit_gvf
from vra_lib.support.arrays import Floats

#: Nothing that lies between 0 and 1 has a larger variance than this.
_MOST_OF_A_RATE = 0.25
#: A variance below this is 0 but for rounding.
_ROUNDING_ERROR = 1e-18
#: Kappa is sought in steps of this size from the paper's value, and no further than so many of them.
_KAPPA_STEP, _MOST_STEPS = 0.04, 128


def profile_kappa(data: GvfData, kappas: Sequence[float]) -> pd.DataFrame:
    """Return the profile likelihood of kappa, the power in the degrees of freedom: the best ``loglik`` at each.

    Kept only for copies of released notebooks.
    """
    return pd.DataFrame({"kappa": kappas, "loglik": [fit_gvf(data, kappa).loglik for kappa in kappas]})


def search_kappa(data: GvfData) -> pd.DataFrame:
    """Return the profile likelihood of kappa, the power in the degrees of freedom: the best ``loglik`` at each.

    Enough values of ``kappa`` are tried to find the best, and both ends of its 95% interval, to 0.04. The search
    widens until the likelihood has fallen on each side, and then halves the gaps that matter. Only a likelihood that is
    still high at a power of -4.5 or 5.7 is left with its interval at the last value tried.
    """
    loglik_at: dict[int, float] = {}  # by the number of steps from the paper's kappa
    to_try = {-1, 0, 1}
    while to_try:
        for step in to_try:
            loglik_at[step] = fit_gvf(data, round(KAPPA + _KAPPA_STEP * step, 2), rough=True).loglik
        to_try = _next_steps(loglik_at)
    steps = sorted(loglik_at)
    kappas = np.round(KAPPA + _KAPPA_STEP * np.array(steps), 2)
    return pd.DataFrame({"kappa": kappas, "loglik": [loglik_at[step] for step in steps]})


def _next_steps(loglik_at: dict[int, float]) -> set[int]:
    """Return the steps of kappa that are still needed, given the log-likelihood at those tried so far."""
    steps = sorted(loglik_at)
    best = max(loglik_at, key=lambda step: loglik_at[step])
    critical_value = chdtri(1, 0.05)  # of a chi-square on one degree of freedom
    in_interval = {step: 2 * (loglik_at[best] - loglik_at[step]) < critical_value for step in steps}

    needed = set()
    for outermost in (steps[0], steps[-1]):
        if in_interval[outermost] and abs(outermost) < _MOST_STEPS:
            needed.add(2 * outermost)
    for low, high in pairwise(steps):
        may_hold_maximum = best in (low, high)
        holds_end_of_interval = in_interval[low] != in_interval[high]
        if high - low > 1 and (may_hold_maximum or holds_end_of_interval):
            needed.add((low + high) // 2)
    return needed


def removal_tests(fit: GvfFit) -> pd.DataFrame:
    """Return the likelihood-ratio ``statistic`` for dropping each covariate, by ``part`` and ``term``.

    The effective size needs at least one covariate, so its last has no row.
    """
    terms = fit.data.terms
    if len(fit.data.size_covariates.columns) <= 1:
        terms = [(part, term) for part, term in terms if part == "rate"]
    logliks = np.array([fit_gvf(fit.data.without(part, term), fit.kappa, rough=True).loglik for part, term in terms])
    table = pd.DataFrame(terms, columns=["part", "term"])
    return table.assign(statistic=np.maximum(2 * (fit.loglik - logliks), 0))


def select_backward(fit: GvfFit, level: float = 0.05) -> GvfFit:
    """Drop the weakest covariate until the likelihood-ratio test at this ``level`` keeps every one.

    Kept only for copies of released notebooks.
    """
    critical_value = chdtri(1, level)
    while True:
        tests = removal_tests(fit)
        insignificant = tests[tests["statistic"] < critical_value]
        if insignificant.empty:
            return fit
        weakest = insignificant.loc[insignificant["statistic"].idxmin()]
        fit = fit_gvf(fit.data.without(weakest["part"], weakest["term"]), fit.kappa)


def smooth(data: GvfData) -> Floats | None:
    """Return the empirical Bayes variances (Maples, eq. 6), or None if the GVF cannot be fitted."""
    if (data.variance > 0).sum() < MIN_AREAS:
        return None
    fit = fit_gvf(data)
    if not fit.converged:
        return None
    return fit.areas["smoothed"].to_numpy()


def rate_gvf(variance: Floats, rate: Floats, sample_size: Floats, kish: Floats) -> GvfData:
    """Set up the GVF p (1 - p) / n* of a direct rate's ``variance``, where a model has already given the ``rate`` p.

    Only the effective size n* is left to fit, as a power of Kish's size. Every array is (areas,).
    """
    # p and 1 - p give the same GVF, but the degrees of freedom follow the rarer outcome.
    rarer = np.minimum(rate, 1 - rate).clip(1e-9)
    # The variance is zero if every respondent has the same outcome. A lone respondent is taken as two, or an area
    # that does have a variance would be given no chance of one.
    respondents = np.maximum(sample_size, 2)
    chance_of_both_outcomes = 1 - (1 - rarer) ** respondents - rarer**respondents
    return GvfData(
        variance=np.where(variance > _ROUNDING_ERROR, variance, 0.0),
        sample_size=sample_size,
        size_covariates=pd.DataFrame({"intercept": 1.0, "log_kish": np.log(np.maximum(kish, 1))}),
        rate_offset=np.log(rarer / (1 - rarer)),
        ceiling=_MOST_OF_A_RATE,
        chance_above_zero=chance_of_both_outcomes,
        least_size=1.0,
    )


def total_gvf(variance: Floats, total: Floats, sample_size: Floats, kish: Floats) -> GvfData:
    """Set up the GVF of a total's relative variance, variance / total**2, which falls as a power of Kish's size.

    That is the GVF of a constant rate, without the limits that only a rate has.
    """
    relative = np.divide(variance, total**2, out=np.zeros(len(total)), where=total > 0)
    as_a_rate = rate_gvf(relative, np.full(len(total), 0.5), sample_size, kish)
    return replace(as_a_rate, ceiling=np.inf, chance_above_zero=1.0, least_size=0.0)
