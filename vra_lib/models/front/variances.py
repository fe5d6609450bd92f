"""Smooth the sampling variances of rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit

from vra_lib.models.front.inputs import Table, column, covariate_columns, numeric_table, refuse
from vra_lib.models.gvf import MIN_AREAS, GvfData, fit_gvf
from vra_lib.support.errors import InputError


@dataclass(frozen=True)
class SmoothedVariances:
    """What :func:`smooth_variances` returns.

    Attributes
    ----------
    areas : pandas.DataFrame
        Each area's ``gvf``, the degrees of freedom ``df`` of its own variance, the ``weight`` on that variance, and
        the ``smoothed`` one.
    parameters : pandas.DataFrame
        ``estimate`` and ``se`` by term: the coefficients of the log effective sample size, ``alpha`` and ``gamma``.
    loglik : float
        Of the variances that are above zero.
    """

    areas: pd.DataFrame
    parameters: pd.DataFrame
    loglik: float


def smooth_variances(
    variances: ArrayLike, rates: ArrayLike, sample_size: ArrayLike, covariates: Table | None = None
) -> SmoothedVariances:
    """Fit a generalised variance function (GVF), and shrink each direct variance toward it (Maples, 2011).

    The GVF is p (1 - p) / n*, where the logarithm of n* is linear in the covariates. A direct variance has
    min(gamma q n**0.62, 80) degrees of freedom, where q is the smaller of p and 1 - p.

    Parameters
    ----------
    variances : array
        The replicate variances of the areas' direct rates. A zero stays out of the fit, and gets the GVF.
    rates : array
        Preliminary rates p, from a model. Direct ones will not do, as they are often 0 or 1.
    sample_size : array
        Each area's respondents, n.
    covariates : table, optional
        Of log n*, which also has an intercept. The default is log n.

    Returns
    -------
    SmoothedVariances

    Raises
    ------
    ValueError
        If a value is out of range, under 15 variances are above zero, or the fit does not converge.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> size, rates = rng.integers(20, 200, 300), np.full(300, 0.2)
    >>> noisy = 0.16 / (size / 2) * rng.chisquare(8, 300) / 8
    >>> smoothed = smooth_variances(noisy, rates, size).areas["smoothed"]
    >>> round(float(np.median(0.16 / smoothed / size)), 1)  # two respondents are worth one
    0.5
    """
    index = numeric_table({"a value": variances}, "variances").index
    variance = column(variances, "variances", index)
    rate = column(rates, "rates", index)
    size = column(sample_size, "sample size", index)
    refuse(variance < 0, index, "The variance is negative")
    refuse((rate <= 0) | (rate >= 1), index, "The rate is not strictly between 0 and 1")
    refuse(size <= 0, index, "The sample size is not above 0")
    variance = np.where(variance > 1e-18, variance, 0.0)  # anything less is a zero with rounding error
    usable = int((variance > 0).sum())
    if usable < MIN_AREAS:
        raise InputError(f"A GVF needs {MIN_AREAS} variances above zero, and there are {usable}.")

    columns = {"log_size": np.log(size)} if covariates is None else covariate_columns(covariates, "covariates", index)
    design = pd.DataFrame({"intercept": np.ones(len(index)), **columns})
    rarer_rate = np.minimum(rate, 1 - rate)
    fit = fit_gvf(GvfData(variance, size, design, rate_offset=logit(rarer_rate)))
    if not fit.converged:
        raise InputError("The GVF cannot be fitted: it did not converge.")
    areas = fit.areas[["gvf", "df", "weight", "smoothed"]].set_axis(index)
    parameters = fit.parameters().set_index("term")[["estimate", "se"]]
    return SmoothedVariances(areas, parameters, float(fit.loglik))
