"""Choosing and applying generalised variance functions (GVFs). The model itself is in `vra_lib.models.gvf`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtri

from vra_lib.models.gvf import MIN_AREAS, GvfData, GvfFit, fit_gvf
from vra_lib.models.gvf import _loss as _loss
from vra_lib.models.gvf import log_density as log_density
from vra_lib.support.arrays import Floats

#: Nothing that lies between 0 and 1 has a larger variance than this.
_MOST_OF_A_RATE = 0.25
#: Kappa is sought in steps from the paper's value, and no further than so many of them.
_KAPPA, _KAPPA_STEP, _MOST_STEPS = 0.62, 0.04, 128


def profile_kappa(data: GvfData, kappas: Sequence[float]) -> pd.DataFrame:
    """Return the highest ``loglik`` at each ``kappa``."""
    return pd.DataFrame({"kappa": kappas, "loglik": [fit_gvf(data, kappa).loglik for kappa in kappas]})


def search_kappa(data: GvfData) -> pd.DataFrame:
    """Return :func:`profile_kappa` at enough values to find the best, and both ends of its 95% interval, to 0.04.

    The search widens until the likelihood has fallen on each side, and then halves the gaps that matter. Only a
    likelihood that is still high at a power of -4.5 or 5.7 is left with its interval at the last value tried.
    """
    found: dict[int, float] = {}
    wanted = {-1, 0, 1}
    while wanted:
        found |= {step: fit_gvf(data, round(_KAPPA + _KAPPA_STEP * step, 2), rough=True).loglik for step in wanted}
        steps, best = sorted(found), max(found, key=found.__getitem__)
        fits = {step: 2 * (found[best] - found[step]) < chdtri(1, 0.05) for step in steps}
        wanted = {2 * end for end in (steps[0], steps[-1]) if fits[end] and abs(end) < _MOST_STEPS}
        wanted |= {(a + b) // 2 for a, b in pairwise(steps) if b - a > 1 and (best in (a, b) or fits[a] != fits[b])}
    kappas = np.round(_KAPPA + _KAPPA_STEP * np.array(steps), 2)
    return pd.DataFrame({"kappa": kappas, "loglik": [found[step] for step in steps]})


def removal_tests(fit: GvfFit) -> pd.DataFrame:
    """Return the likelihood-ratio ``statistic`` for dropping each covariate. The last of n* is never dropped."""
    terms = [term for term in fit.data.terms if term[0] == "rate" or len(fit.data.size_covariates.columns) > 1]
    table = pd.DataFrame(terms, columns=["part", "term"])
    without = np.array([fit_gvf(fit.data.without(*term), fit.kappa, rough=True).loglik for term in terms])
    return table.assign(statistic=np.maximum(2 * (fit.loglik - without), 0))


def select_backward(fit: GvfFit, level: float = 0.05) -> GvfFit:
    """Drop the weakest covariate until the likelihood-ratio test keeps every one."""
    while len(tests := removal_tests(fit)) and tests["statistic"].min() < chdtri(1, level):
        weakest = tests.loc[tests["statistic"].idxmin()]
        fit = fit_gvf(fit.data.without(weakest["part"], weakest["term"]), fit.kappa)
    return fit


def smooth(data: GvfData) -> Floats | None:
    """Return the empirical Bayes variances, or None if the GVF cannot be fitted."""
    if (data.variance > 0).sum() < MIN_AREAS or not (fit := fit_gvf(data)).converged:
        return None
    return fit.areas["smoothed"].to_numpy()


def rate_gvf(variance: Floats, rate: Floats, sample_size: Floats, kish: Floats) -> GvfData:
    """Set up the GVF of a rate that a model has already smoothed. Only n* is left to fit, from Kish's size."""
    size = pd.DataFrame({"intercept": 1.0, "log_kish": np.log(np.maximum(kish, 1))})
    # The degrees of freedom follow the rarer outcome.
    rarer = np.minimum(rate, 1 - rate).clip(1e-9)
    variance, offset = np.where(variance > 1e-18, variance, 0.0), np.log(rarer / (1 - rarer))
    # The variance is zero if every respondent has the same outcome. One respondent is still worth one.
    mixed = 1 - (1 - rarer) ** np.maximum(sample_size, 2) - rarer ** np.maximum(sample_size, 2)
    return GvfData(
        variance,
        sample_size,
        size,
        rate_offset=offset,
        ceiling=_MOST_OF_A_RATE,
        chance_above_zero=mixed,
        least_size=1.0,
    )


def total_gvf(variance: Floats, total: Floats, sample_size: Floats, kish: Floats) -> GvfData:
    """Set up the size-based GVF of a total's relative variance, which falls as a power of Kish's size."""
    relative = np.divide(variance, total**2, out=np.zeros(len(total)), where=total > 0)
    as_a_rate = rate_gvf(relative, np.full(len(total), 0.5), sample_size, kish)
    return replace(as_a_rate, ceiling=np.inf, chance_above_zero=1.0, least_size=0.0)
