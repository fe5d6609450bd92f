"""Coordinates in which the posterior is nearly normal, so that importance sampling can work.

When an outcome is rare, a stage's intercept and standard deviation trade off along a curved ridge, and the latter's
posterior is skewed. MLN-D has the same ridge and is cheap to explore, so it supplies the map. Any smooth one-to-one
map leaves the posterior exact: a poor one only costs draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtr, softmax

from vra_lib.models.bayes.priors import ANGLES, LOG_SDS, Priors
from vra_lib.models.design import Design, stage_slices
from vra_lib.models.newton import Evaluation, maximize
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.results import StageFit
from vra_lib.support.arrays import Floats, Ints

#: The knots of every curve: normal scores of a stage's sd.
_SCORES = np.linspace(-3.5, 3.5, 9)
#: The ridge is traced at so many values of the sd, within this range.
_GRID_POINTS = 14
_LEAST_SD, _MOST_SD = 0.03, 12.0
#: The coordinates after the coefficients: three log sds and three angles.
_SPREAD_COORDINATES = 6


@dataclass(frozen=True)
class _Curve:
    """A spline that goes on as a straight line beyond its knots."""

    spline: CubicSpline | PchipInterpolator

    def __call__(self, scores: Floats) -> Floats:
        """Return the curve's value at each score. A value is one number, or a vector along a new last axis."""
        nearest_inside = scores.clip(_SCORES[0], _SCORES[-1])
        values = self.spline(nearest_inside)
        beyond = scores - nearest_inside
        if values.ndim > scores.ndim:
            beyond = beyond[..., None]
        return values + self.slope(scores) * beyond

    def slope(self, scores: Floats) -> Floats:
        """Return the curve's first derivative."""
        return self.spline(scores.clip(_SCORES[0], _SCORES[-1]), nu=1)


@dataclass(frozen=True)
class _Ridge:
    """Three functions of the normal score of a stage's sd.

    They are the logarithm of that sd, and the coefficients' posterior modes and log standard deviations given it.
    """

    log_sd: _Curve
    centre: _Curve
    log_scale: _Curve


class Straightening:
    """A map from roughly standard normal scores to the unconstrained coordinates of ``priors.py``."""

    def __init__(self, counts: Floats, designs: Sequence[Design], diagonal: Sequence[StageFit], priors: Priors) -> None:
        self._slices = stage_slices(designs)
        self._ridges = [
            _trace_ridge(counts[stage], counts[stage + 1], design, fit, priors)
            for stage, (design, fit) in enumerate(zip(designs, diagonal, strict=True))
        ]
        self.size = self._slices[-1].stop + _SPREAD_COORDINATES

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the points for ``scores`` (..., size), and the logarithm of the map's Jacobian."""
        points = scores.copy()
        log_jacobian = np.zeros(scores.shape[:-1])  # up to a constant
        points[..., ANGLES] /= 3  # so that a step of 1 is a large one in the correlations too
        for stage, (ridge, coefficients) in enumerate(zip(self._ridges, self._slices, strict=True)):
            sd_column = LOG_SDS.start + stage
            sd_score = scores[..., sd_column]
            log_scale = ridge.log_scale(sd_score)
            points[..., sd_column] = ridge.log_sd(sd_score)
            points[..., coefficients] = ridge.centre(sd_score) + np.exp(log_scale) * scores[..., coefficients]
            # The map is triangular, so its determinant is the product of its diagonal.
            log_jacobian += np.log(ridge.log_sd.slope(sd_score)) + log_scale.sum(axis=-1)
        return points, log_jacobian


def _trace_ridge(trials: Floats, successes: Floats, design: Design, fit: StageFit, priors: Priors) -> _Ridge:
    """Follow one stage's posterior under MLN-D along its sd, starting from the maximum-likelihood ``fit``."""
    grid = _sd_grid(fit.estimates["sd"], fit.standard_errors["sd"])
    start = design.standardized(fit.estimates)
    centres, information, log_heights = _profile(trials, successes, design, start, grid, priors)
    log_scales = np.log(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)) / 2
    # Laplace's approximation integrates the coefficients out.
    log_marginal = log_heights - np.linalg.slogdet(information).logabsdet / 2
    log_sd = _log_sd_quantiles(grid, log_marginal, priors)

    def along_ridge(at_grid: Floats) -> _Curve:
        """Turn values at the grid's sds into a curve over the sd's normal score."""
        at_knots = PchipInterpolator(grid, at_grid)(np.exp(log_sd).clip(grid[0], grid[-1]))
        return _Curve(CubicSpline(_SCORES, at_knots, bc_type="natural"))

    return _Ridge(_Curve(_rising_spline(log_sd)), along_ridge(centres), along_ridge(log_scales))


def _sd_grid(sd: float, error: float) -> Floats:
    """Return sds, evenly spaced in their logarithm, that span the posterior about an estimate with this ``error``."""
    low, high = _LEAST_SD, _MOST_SD
    if sd > 0:
        # The posterior is skewed to the right, so that side gets six errors on the log scale, and the left five plain.
        low = max(low, sd - 5 * error)
        six_errors_up = sd * np.exp(min(6 * error / sd, 9))
        high = min(high, max(six_errors_up, 4 * _LEAST_SD))
    return np.geomspace(min(low, high / 1.01), high, _GRID_POINTS)


def _log_sd_quantiles(grid: Floats, log_marginal: Floats, priors: Priors) -> Floats:
    """Return the posterior quantiles of log sd that match the normal ``_SCORES``.

    ``log_marginal`` is the log-likelihood at each sd of the ``grid``, with the coefficients integrated out.
    """
    log_least, log_most = np.log(grid[0]), np.log(grid[-1])
    # Below the least sd that is ever traced, the likelihood is as good as level, and the prior alone shapes the tail.
    fine_start = log_least - 8 if grid[0] <= _LEAST_SD else log_least
    fine = np.linspace(fine_start, log_most, 4000)
    loglik = PchipInterpolator(np.log(grid), log_marginal)(fine.clip(log_least))

    points = np.zeros((len(fine), _SPREAD_COORDINATES))  # only one log sd varies, so only its prior does
    points[:, LOG_SDS.start] = fine
    mass = softmax(loglik + priors.log_density(points))
    quantiles = np.interp(ndtr(_SCORES), np.cumsum(mass) - mass / 2, fine)
    return quantiles + 1e-4 * _SCORES  # so that they rise strictly


def _profile(
    trials: Floats, successes: Floats, design: Design, start: Floats, grid: Floats, priors: Priors
) -> tuple[Floats, Floats, Floats]:
    """At each sd in ``grid``, return the coefficients' posterior mode, with its curvature and its log-height."""
    precision = priors.coefficient_sd**-2

    def log_posterior(rows: Ints, coefficients: Floats) -> Evaluation:
        """Each sd is a data set of its own, with the same counts. The derivatives by the sd, the last, are dropped."""
        copies = (len(rows), 1)
        parameters = np.column_stack([coefficients, grid[rows]])
        at = stage_likelihood(design.matrix, np.tile(trials, copies), np.tile(successes, copies), parameters)
        return Evaluation(
            at.loglik - precision * (coefficients**2).sum(axis=1) / 2,
            at.gradient[:, :-1] - precision * coefficients,
            at.hessian[:, :-1, :-1] - precision * np.eye(len(start)),
            at.rates,
        )

    modes = maximize(log_posterior, np.tile(start, (len(grid), 1)), np.full(len(start), np.inf))
    return modes.parameters, -modes.at.hessian, modes.at.loglik


def _rising_spline(values: Floats) -> CubicSpline | PchipInterpolator:
    """Return a smooth spline through rising values if it rises throughout, and otherwise one that must."""
    smooth = CubicSpline(_SCORES, values, bc_type="natural")
    turning_points = smooth.derivative().roots(extrapolate=False)
    if not turning_points.size:
        return smooth
    # One more knot at each end, on the same line, keeps the slope there above 0.
    step = _SCORES[1] - _SCORES[0]
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return PchipInterpolator([_SCORES[0] - step, *_SCORES, _SCORES[-1] + step], padded)
