"""Generalised variance functions (GVFs) with empirical Bayes smoothing: Maples (2011).

An area's replicate variance s2 is its true variance times a chi-square on d degrees of freedom, over d (eq. 2). The
true variance is inverse gamma, with precision alpha, about the GVF g = p (1 - p) / n* (eq. 3 and 7). Here the rate p
has a logistic regression, and the effective sample size n* a log-linear one. Then (alpha + 1) / alpha * s2 / g has an F
distribution on d and 2 (alpha + 1) degrees of freedom. With n respondents, d = min(gamma p n**kappa, 80) (eq. 8).

A *point* holds the parameters: the coefficients of logit p, those of log n*, and then log alpha and log gamma.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import betaln, digamma, expit

from vra_lib.support.arrays import Floats

#: A variance from 80 replicates has at most this many degrees of freedom.
MAX_DF = 80
#: With fewer variances above zero than this, there is nothing to fit.
MIN_AREAS = 15
#: The power of the sample size in the degrees of freedom that the paper found best.
KAPPA = 0.62
#: The places in a point of the last two parameters. The coefficients come before them.
_LOG_ALPHA, _LOG_GAMMA = -2, -1
_LOG_ALPHA_RANGE, _LOG_GAMMA_RANGE = (-1.0, 7.0), (-8.0, 8.0)
_START_LOG_ALPHA = 2.0
#: p and 1 - p give one variance. Starting from a rate of about a fifth picks the rarer reading.
_START_LOGIT = -1.4
#: The step of the central differences that give the observed information.
_NUDGE = 1e-5


@dataclass(frozen=True)
class GvfData:
    """Direct variances, with what explains them.

    Attributes
    ----------
    variance, sample_size : (areas,)
        Each area's direct variance s2, and its number of respondents n.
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
        rate_terms = [("rate", name) for name in self.rate_covariates]
        size_terms = [("size", name) for name in self.size_covariates]
        return rate_terms + size_terms

    @property
    def parts(self) -> tuple[slice, slice]:
        """Where the rate's terms lie, and where the size's do: in ``terms``, in the ``design`` and in a point."""
        rate_terms = len(self.rate_covariates.columns)
        return slice(0, rate_terms), slice(rate_terms, rate_terms + len(self.size_covariates.columns))

    @property
    def deflated(self) -> Floats:
        """The variances, scaled so that the mean of those above zero is the GVF."""
        return self.variance * self.chance_above_zero

    @property
    def design(self) -> Floats:
        """The covariates (areas, terms), in the order of ``terms``."""
        rate_columns = [self.rate_covariates[name] for name in self.rate_covariates]
        return np.column_stack([*rate_columns, self.size_covariates])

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

        The last is the empirical Bayes variance of eq. 6: w s2 + (1 - w) g, with weight w = d / (d + 2 alpha). A
        variance of zero says nothing, and gets the GVF.
        """
        data = self.data
        rate, size, df = _curves(data, data.design, self.point, self.kappa)
        size = np.maximum(size, data.least_size)
        gvf = rate * (1 - rate) / size
        alpha = np.exp(self.point[_LOG_ALPHA])
        weight = np.where(data.variance > 0, df / (df + 2 * alpha), 0.0)
        smoothed = np.minimum(weight * data.variance + (1 - weight) * gvf, data.ceiling)
        return pd.DataFrame(
            {"rate": rate, "effective_size": size, "gvf": gvf, "df": df, "weight": weight, "smoothed": smoothed}
        )

    def parameters(self) -> pd.DataFrame:
        """Return ``part``, ``term``, ``estimate`` and ``se``, the last from the observed information."""
        variances = np.diag(np.linalg.pinv(self._information(), hermitian=True))
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        # Alpha and gamma are shown on their own scale, with errors by the delta method.
        estimates = self.point.copy()
        estimates[_LOG_ALPHA:] = np.exp(self.point[_LOG_ALPHA:])
        errors[_LOG_ALPHA:] *= estimates[_LOG_ALPHA:]
        terms = [*self.data.terms, ("precision", "alpha"), ("precision", "gamma")]
        return pd.DataFrame(terms, columns=["part", "term"]).assign(estimate=estimates, se=errors)

    def _information(self) -> Floats:
        """Return the observed information, by central differences of the exact gradient."""
        design = self.data.design
        rows = []
        for nudge in _NUDGE * np.eye(len(self.point)):
            _, gradient_above = _loss(self.point + nudge, self.data, design, self.kappa)
            _, gradient_below = _loss(self.point - nudge, self.data, design, self.kappa)
            rows.append((gradient_above - gradient_below) / (2 * _NUDGE))
        information = np.array(rows)
        return (information + information.T) / 2


def log_density(variance: Floats, gvf: Floats, df: Floats, alpha: float) -> Floats:
    """Return the log density of a direct ``variance``, with the true one integrated out.

    It is eq. 4, with the 2 that the paper's numerator lacks.
    """
    ratio = df * variance / (2 * alpha * gvf)
    return (
        df / 2 * np.log(ratio) - (alpha + df / 2 + 1) * np.log1p(ratio) - np.log(variance) - betaln(df / 2, alpha + 1)
    )


def fit_gvf(data: GvfData, kappa: float = KAPPA, *, rough: bool = False) -> GvfFit:
    """Maximise the likelihood of the variances that are above zero, with kappa held fixed.

    A ``rough`` search stops sooner. Its log-likelihood is close enough for a test.
    """
    design = data.design
    used = data.variance > 0
    areas = used.sum()
    # The search runs on whitened coefficients, since log n and its square are nearly collinear.
    to_point = _from_whitened(data, design)

    def mean_loss(whitened: Floats) -> tuple[float, Floats]:
        value, gradient = _loss(to_point @ whitened, data, design, kappa)
        return value / areas, to_point.T @ gradient / areas

    # Gamma must make up for any other kappa than the paper's, so its start and its limits move with that.
    log_gamma = (KAPPA - kappa) * np.log(np.maximum(data.sample_size[used], 1)).mean()
    start = np.linalg.solve(to_point, _starting_point(data, design, kappa, log_gamma))
    unbounded = [(None, None) for _ in data.terms]
    bounds = [*unbounded, _LOG_ALPHA_RANGE, tuple(log_gamma + np.array(_LOG_GAMMA_RANGE))]
    options = {"maxiter": 2000, "ftol": 1e-13, "gtol": 1e-7, "maxcor": 10}
    if rough:
        options |= {"gtol": 0.1 / areas, "maxcor": 30}
    best = scipy.optimize.minimize(mean_loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    # The cap on d puts kinks in the likelihood, where the line search can end though the maximum is reached.
    coefficients_are_settled = np.abs(best.jac[:_LOG_ALPHA]).max() < 1e-3
    return GvfFit(data, kappa, to_point @ best.x, -best.fun * areas, bool(best.success or coefficients_are_settled))


def _from_whitened(data: GvfData, design: Floats) -> Floats:
    """Return the matrix that turns whitened parameters into a point.

    Within each part, whitened coefficients are those of orthonormal covariates. Alpha and gamma are left alone.
    """
    used = data.variance > 0
    matrix = np.eye(design.shape[1] + 2)
    for part in data.parts:
        moments = design[used, part].T @ design[used, part] / used.sum()
        root = np.linalg.cholesky(moments + 1e-9 * np.eye(len(moments)))
        matrix[part, part] = np.linalg.inv(root).T
    return matrix


def _starting_point(data: GvfData, design: Floats, kappa: float, log_gamma: float) -> Floats:
    """Start from a constant rate, and from a least-squares fit to the log sizes that the variances then imply."""
    used = data.variance > 0
    rate_part, size_part = data.parts
    point = np.append(np.zeros(design.shape[1]), [_START_LOG_ALPHA, log_gamma])
    point[rate_part] = np.linalg.lstsq(design[used, rate_part], np.full(used.sum(), _START_LOGIT))[0]
    rate = _curves(data, design, point, kappa).rate[used]
    implied_sizes = rate * (1 - rate) / data.deflated[used]
    point[size_part] = np.linalg.lstsq(design[used, size_part], np.log(implied_sizes))[0]
    return point


class _Curves(NamedTuple):
    """Each area's rate p, effective size n* and degrees of freedom d."""

    rate: Floats
    size: Floats
    df: Floats


def _curves(data: GvfData, design: Floats, point: Floats, kappa: float) -> _Curves:
    """Evaluate the two regressions and eq. 8 at a point. The clips keep a wild step of the search finite."""
    rate_part, size_part = data.parts
    rate = expit((design[:, rate_part] @ point[rate_part] + data.rate_offset).clip(-25, 25))
    size = np.exp((design[:, size_part] @ point[size_part]).clip(-50, 50))
    gamma = np.exp(point[_LOG_GAMMA])
    df = np.minimum(gamma * rate * np.maximum(data.sample_size, 1) ** kappa, MAX_DF)
    return _Curves(rate, size, df)


def _loss(point: Floats, data: GvfData, design: Floats, kappa: float) -> tuple[float, Floats]:
    """Return minus the log-likelihood of the variances above zero, and its gradient in the point."""
    used = data.variance > 0
    variance = data.deflated[used]
    curves = _curves(data, design, point, kappa)
    rate, df = curves.rate[used], curves.df[used]
    gvf = rate * (1 - rate) / curves.size[used]
    alpha = np.exp(point[_LOG_ALPHA])

    # The chain rule through log_density. Each ``by_x`` is the slope of an area's log density in x.
    ratio = df * variance / (2 * alpha * gvf)
    power = alpha + df / 2 + 1
    by_log_ratio = df / 2 - power * ratio / (1 + ratio)
    by_log_df = by_log_ratio + df / 2 * (digamma(power) - digamma(df / 2) - np.log1p(1 / ratio))
    by_log_df = np.where(df < MAX_DF, by_log_df, 0.0)  # at its cap, d no longer moves
    by_log_alpha = alpha * (digamma(power) - digamma(alpha + 1) - np.log1p(ratio)) - by_log_ratio
    by_logit = by_log_df * (1 - rate) - by_log_ratio * (1 - 2 * rate)  # p is in both d and the GVF

    rate_part, size_part = data.parts
    gradient = np.empty(len(point))
    gradient[rate_part] = by_logit @ design[used, rate_part]
    gradient[size_part] = by_log_ratio @ design[used, size_part]  # the ratio is in proportion to n*
    gradient[_LOG_ALPHA] = by_log_alpha.sum()
    gradient[_LOG_GAMMA] = by_log_df.sum()  # and d to gamma
    return -log_density(variance, gvf, df, alpha).sum(), -gradient
