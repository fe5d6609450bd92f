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

from vra_lib.models.bayes.priors import Priors
from vra_lib.models.design import Design, stage_slices
from vra_lib.models.newton import Evaluation, maximize
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.results import StageFit
from vra_lib.support.arrays import Floats, Ints

_SCORES = np.linspace(-3.5, 3.5, 9)
_GRID_POINTS = 14
_SD_RANGE = (0.03, 12.0)


@dataclass(frozen=True)
class _Curve:
    """A spline that goes on as a straight line beyond its knots."""

    spline: CubicSpline | PchipInterpolator

    def __call__(self, scores: Floats) -> Floats:
        inside = scores.clip(_SCORES[0], _SCORES[-1])
        values, slopes = self.spline(inside), self.spline(inside, 1)
        return values + slopes * (scores - inside).reshape(scores.shape + (1,) * (values.ndim - scores.ndim))

    def slope(self, scores: Floats) -> Floats:
        return self.spline(scores.clip(_SCORES[0], _SCORES[-1]), 1)


@dataclass(frozen=True)
class _Ridge:
    """Along the normal score of a stage's sd: its logarithm, and the coefficients' centres and log-scales."""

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
        self.size = self._slices[-1].stop + 6

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the points for ``scores`` (..., size), and the logarithm of the map's Jacobian."""
        points, log_jacobian = scores.copy(), np.zeros(scores.shape[:-1])
        points[..., -3:] /= 3  # so that a step of 1 is a large one in the correlations too
        for stage, (ridge, own) in enumerate(zip(self._ridges, self._slices, strict=True)):
            along = scores[..., stage - 6]
            log_scale = ridge.log_scale(along)
            points[..., stage - 6] = ridge.log_sd(along)
            points[..., own] = ridge.centre(along) + np.exp(log_scale) * scores[..., own]
            log_jacobian += np.log(ridge.log_sd.slope(along)) + log_scale.sum(axis=-1)
        return points, log_jacobian


def _trace_ridge(trials: Floats, successes: Floats, design: Design, fit: StageFit, priors: Priors) -> _Ridge:
    sd, error = fit.estimates["sd"], fit.standard_errors["sd"]
    low, high = _SD_RANGE
    if sd > 0:
        low, high = max(low, sd - 5 * error), min(high, max(sd * np.exp(min(6 * error / sd, 9)), 4 * low))
    grid = np.geomspace(min(low, high / 1.01), high, _GRID_POINTS)
    centres, information, heights = _profile(
        trials, successes, design, design.standardized(fit.estimates), grid, priors
    )

    # Laplace's approximation to the density of log sd. Below the grid the likelihood is as good as level.
    fine = np.linspace(np.log(grid[0]) - 8 * (grid[0] <= _SD_RANGE[0]), np.log(grid[-1]), 4000)
    of_sd = np.zeros((len(fine), 6))
    of_sd[:, 0] = fine
    marginal = PchipInterpolator(np.log(grid), heights - np.linalg.slogdet(information)[1] / 2)
    density = softmax(marginal(fine.clip(np.log(grid[0]))) + priors.log_density(of_sd))
    log_sd = np.interp(ndtr(_SCORES), np.cumsum(density) - density / 2, fine) + 1e-4 * _SCORES

    def along_ridge(values: Floats) -> _Curve:
        at_knots = PchipInterpolator(grid, values)(np.exp(log_sd).clip(grid[0], grid[-1]))
        return _Curve(CubicSpline(_SCORES, at_knots, bc_type="natural"))

    log_scales = np.log(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)) / 2
    return _Ridge(_Curve(_rising_spline(log_sd)), along_ridge(centres), along_ridge(log_scales))


def _profile(
    trials: Floats, successes: Floats, design: Design, start: Floats, grid: Floats, priors: Priors
) -> tuple[Floats, Floats, Floats]:
    """At each sd in ``grid``, return the coefficients' posterior mode, with its curvature and its log-height."""
    precision = priors.coefficient_sd**-2

    def log_posterior(rows: Ints, coefficients: Floats) -> Evaluation:
        repeated = np.tile(trials, (len(rows), 1)), np.tile(successes, (len(rows), 1))
        at = stage_likelihood(design.matrix, *repeated, np.column_stack([coefficients, grid[rows]]))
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
    if not smooth.derivative().roots(extrapolate=False).size:
        return smooth
    # One more knot at each end, on the same line, keeps the slope there above 0.
    step, padded = _SCORES[1] - _SCORES[0], np.pad(values, 1, mode="reflect", reflect_type="odd")
    return PchipInterpolator([_SCORES[0] - step, *_SCORES, _SCORES[-1] + step], padded)
