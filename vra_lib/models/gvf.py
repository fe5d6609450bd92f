"""Generalised variance functions (GVFs) with empirical Bayes smoothing: Maples (2011).

A replicate variance s2 is a chi-square on d degrees of freedom about the true one, which is inverse gamma about the
GVF g = p (1 - p) / n*. Then (alpha + 1) / alpha * s2 / g has an F distribution on d and 2 (alpha + 1) degrees of
freedom, with d = min(gamma p n**kappa, 80).
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy
from scipy.special import betaln, digamma, expit

from vra_lib.support.arrays import Floats

#: A variance from 80 replicates has at most this many degrees of freedom.
MAX_DF = 80
#: With fewer variances above zero than this, there is nothing to fit.
MIN_AREAS = 15
_LOG_ALPHA_RANGE, _LOG_GAMMA_RANGE = (-1.0, 7.0), (-8.0, 8.0)


@dataclass(frozen=True)
class GvfData:
    """Direct variances, with what explains them.

    Attributes
    ----------
    rate_covariates, size_covariates
        Of logit p and of log n*. An intercept is a column of ones.
    rate_offset
        Added to logit p: with no rate covariates, it makes p a known rate.
    ceiling
        The most that a true variance can be. No smoothed one is put above it.
    chance_above_zero
        Each area's chance of a variance above zero. Only those variances are fitted, and their mean is the GVF over
        this chance. Left at 1, the GVF runs high wherever zeros are common.
    least_size
        The smallest effective size that an area is given, whatever the curve says.
    """

    variance: Floats
    sample_size: Floats
    size_covariates: pd.DataFrame
    rate_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    rate_offset: Floats | float = 0.0
    ceiling: float = np.inf
    chance_above_zero: Floats | float = 1.0
    least_size: float = 0.0

    @property
    def terms(self) -> list[tuple[str, str]]:
        """Each coefficient's part, ``rate`` or ``size``, and its name."""
        return [*(("rate", name) for name in self.rate_covariates), *(("size", name) for name in self.size_covariates)]

    @property
    def deflated(self) -> Floats:
        """The variances, scaled so that the mean of those above zero is the GVF."""
        return self.variance * self.chance_above_zero

    @property
    def design(self) -> Floats:
        """The columns of ``terms``."""
        return np.column_stack([*(self.rate_covariates[n] for n in self.rate_covariates), self.size_covariates])

    def without(self, part: str, name: str) -> "GvfData":
        """Return the same data less one covariate."""
        if part == "rate":
            return replace(self, rate_covariates=self.rate_covariates.drop(columns=name))
        return replace(self, size_covariates=self.size_covariates.drop(columns=name))


@dataclass(frozen=True)
class GvfFit:
    """A fitted GVF. ``point`` holds the coefficients, then log alpha and log gamma."""

    data: GvfData
    kappa: float
    point: Floats
    loglik: float
    converged: bool

    @property
    def areas(self) -> pd.DataFrame:
        """Each area's ``rate``, ``effective_size``, ``gvf``, ``df``, ``weight`` on its own variance, and ``smoothed``.

        The last is eq. 6. A variance of zero says nothing, and gets the GVF.
        """
        rate, size, _, df = _curves(self.data, self.data.design, self.point, self.kappa)
        size = np.maximum(size, self.data.least_size)
        gvf = rate * (1 - rate) / size
        weight = np.where(self.data.variance > 0, df / (df + 2 * np.exp(self.point[-2])), 0.0)
        smoothed = np.minimum(weight * self.data.variance + (1 - weight) * gvf, self.data.ceiling)
        return pd.DataFrame(
            {"rate": rate, "effective_size": size, "gvf": gvf, "df": df, "weight": weight, "smoothed": smoothed}
        )

    def parameters(self) -> pd.DataFrame:
        """Return ``part``, ``term``, ``estimate`` and ``se``, the last from the observed information."""
        design, nudges = self.data.design, 1e-5 * np.eye(len(self.point))
        slopes = [
            [_loss(self.point + sign * nudge, self.data, design, self.kappa)[1] for nudge in nudges] for sign in (1, -1)
        ]
        information = (np.array(slopes[0]) - slopes[1]) / 2e-5
        variances = np.diag(np.linalg.pinv((information + information.T) / 2, hermitian=True))
        scale = np.append(np.ones(len(self.point) - 2), np.exp(self.point[-2:]))
        table = pd.DataFrame(
            [*self.data.terms, ("precision", "alpha"), ("precision", "gamma")], columns=["part", "term"]
        )
        errors = scale * np.sqrt(np.where(variances > 0, variances, np.nan))
        return table.assign(estimate=np.append(self.point[:-2], scale[-2:]), se=errors)


def log_density(variance: Floats, gvf: Floats, df: Floats, alpha: float) -> Floats:
    """Return the logarithm of eq. 4, with the 2 that its numerator lacks."""
    ratio = df * variance / (2 * alpha * gvf)
    return (
        df / 2 * np.log(ratio) - (alpha + df / 2 + 1) * np.log1p(ratio) - np.log(variance) - betaln(df / 2, alpha + 1)
    )


def fit_gvf(data: GvfData, kappa: float = 0.62, *, rough: bool = False) -> GvfFit:
    """Maximise the likelihood of the variances that are above zero, with kappa held fixed.

    A ``rough`` search stops sooner. Its log-likelihood is close enough for a test.
    """
    design, used = data.design, data.variance > 0
    rates = len(data.rate_covariates.columns)
    # The search runs on whitened coefficients, since log n and its square are nearly collinear.
    whiten = np.eye(design.shape[1] + 2)
    for part in (slice(0, rates), slice(rates, design.shape[1])):
        moments = design[used, part].T @ design[used, part] / used.sum()
        whiten[part, part] = np.linalg.inv(np.linalg.cholesky(moments + 1e-9 * np.eye(len(moments)))).T

    # Gamma must make up for any other kappa, so its start and its limits move with that.
    shift = (0.62 - kappa) * np.log(np.maximum(data.sample_size[used], 1)).mean()
    # p and 1 - p give one variance. Starting from a rate of a fifth picks the rarer reading.
    start = np.append(np.zeros(design.shape[1]), [2.0, shift])
    start[:rates] = np.linalg.lstsq(design[used, :rates], np.full(used.sum(), -1.4))[0]
    rate = _curves(data, design, start, kappa)[0][used]
    start[rates:-2] = np.linalg.lstsq(design[used, rates:], np.log(rate * (1 - rate) / data.deflated[used]))[0]

    def loss(whitened: Floats) -> tuple[float, Floats]:
        value, gradient = _loss(whiten @ whitened, data, design, kappa)
        return value / used.sum(), whiten.T @ gradient / used.sum()

    bounds = [*[(None, None)] * design.shape[1], _LOG_ALPHA_RANGE, tuple(shift + np.array(_LOG_GAMMA_RANGE))]
    options = {
        "maxiter": 2000,
        "ftol": 1e-13,
        "gtol": 0.1 / used.sum() if rough else 1e-7,
        "maxcor": 30 if rough else 10,
    }
    best = scipy.optimize.minimize(
        loss, np.linalg.solve(whiten, start), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    # The cap on d puts kinks in the likelihood, where the line search can end though the maximum is reached.
    converged = bool(best.success or np.abs(best.jac[:-2]).max() < 1e-3)
    return GvfFit(data, kappa, whiten @ best.x, -best.fun * used.sum(), converged)


def _curves(data: GvfData, design: Floats, point: Floats, kappa: float) -> tuple[Floats, Floats, Floats, Floats]:
    rates = len(data.rate_covariates.columns)
    rate = expit((design[:, :rates] @ point[:rates] + data.rate_offset).clip(-25, 25))
    size = np.exp((design[:, rates:] @ point[rates:-2]).clip(-50, 50))
    df = np.minimum(np.exp(point[-1]) * rate * np.maximum(data.sample_size, 1) ** kappa, MAX_DF)
    return rate, size, rate * (1 - rate) / size, df


def _loss(point: Floats, data: GvfData, design: Floats, kappa: float) -> tuple[float, Floats]:
    """Return minus the log-likelihood, and its gradient."""
    used, alpha, rates = data.variance > 0, np.exp(point[-2]), len(data.rate_covariates.columns)
    rate, _, gvf, df = (curve[used] for curve in _curves(data, design, point, kappa))
    ratio = df * data.deflated[used] / (2 * alpha * gvf)
    both = alpha + df / 2 + 1
    by_log_ratio = df / 2 - both * ratio / (1 + ratio)
    by_log_df = (by_log_ratio + df / 2 * (digamma(both) - digamma(df / 2) - np.log1p(1 / ratio))) * (df < MAX_DF)
    by_log_alpha = alpha * (digamma(both) - digamma(alpha + 1) - np.log1p(ratio)) - by_log_ratio
    by_logit = by_log_df * (1 - rate) - by_log_ratio * (1 - 2 * rate)
    gradient = [
        *by_logit @ design[used, :rates],
        *by_log_ratio @ design[used, rates:],
        by_log_alpha.sum(),
        by_log_df.sum(),
    ]
    return -log_density(data.deflated[used], gvf, df, alpha).sum(), -np.array(gradient)
