"""Newton's method for many likelihoods at once: one fit, or all 80 replicate refits in step."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vra_lib.support.arrays import Bools, Floats, Ints

#: A fit has converged when the next step would move it by less than about 1e-4 of a standard error.
_TOLERANCE = 1e-8
#: A search can circle a point where the number of quadrature nodes changes. One that has stayed this close, about
#: 0.03 of a standard error, for this many steps has converged as far as the quadrature allows.
_CLOSE, _LINGERING = 1e-3, 25
_LONGEST_STEP, _TRUSTED_STEP = 2.0, 0.25
_MAX_EVALUATIONS = 200


class Evaluation(NamedTuple):
    """Log-likelihoods with their derivatives and predicted rates. The first axis is the data set."""

    loglik: Floats
    gradient: Floats
    hessian: Floats
    rates: Floats

    @classmethod
    def empty(cls, data_sets: int, parameters: int, rates: tuple[int, ...]) -> "Evaluation":
        """Return zeros for a kernel to add to."""
        shapes = (), (parameters,), (parameters, parameters), rates
        return cls(*(np.zeros((data_sets, *shape)) for shape in shapes))


@dataclass(frozen=True)
class Optimum:
    """Where each search ended, and whether that is a maximum."""

    parameters: Floats
    at: Evaluation
    converged: Bools

    def select(self, rows: slice) -> "Optimum":
        """Return some of the searches."""
        return Optimum(self.parameters[rows], Evaluation(*(part[rows] for part in self.at)), self.converged[rows])


def maximize(objective: Callable[[Ints, Floats], Evaluation], start: Floats, bounds: Floats) -> Optimum:
    """Maximise one likelihood for each row of ``start``.

    Parameters
    ----------
    objective
        Takes the indices of the data sets still searching, and their parameters.
    start : (data sets, parameters)
        Parameters should be scaled so that 1 is a large move.
    bounds : (parameters,)
        The largest absolute value of each parameter; 0 holds it fixed at 0.
    """
    parameters = np.array(start, dtype=float)
    active = np.arange(len(parameters))
    current = objective(active, parameters)
    converged = np.zeros(len(parameters), dtype=bool)
    fraction, steps_close = np.ones(len(parameters)), np.zeros(len(parameters))
    rows: Ints | slice = slice(None)  # the same as `active`, and quicker to index by while that is all of them
    for _ in range(_MAX_EVALUATIONS):
        step, gain = _ascent(parameters[rows], current.gradient[rows], current.hessian[rows], bounds)
        steps_close[rows] = (steps_close[rows] + 1) * (gain < _CLOSE)
        converged[rows] = (gain < _TOLERANCE) | (steps_close[rows] >= _LINGERING)
        if not (searching := ~converged[rows] & (fraction[rows] > 1e-8)).all():
            rows = active = active[searching]
            step, gain = step[searching], gain[searching]
        if not active.size:
            break
        proposal = np.minimum(np.maximum(parameters[rows] + fraction[rows, None] * step, -bounds), bounds)
        trial = objective(active, proposal)
        # Next to the maximum, quadrature error in the likelihood can exceed the gain. The gradient is
        # the better guide there, so a small apparent loss is accepted.
        accepted = trial.loglik >= current.loglik[rows] - 1e-3 * (gain < 1e-2)
        target, source = (rows, slice(None)) if accepted.all() else (active[accepted], accepted)
        for kept, new in zip((parameters, *current), (proposal, *trial), strict=True):
            kept[target] = new[source]
        fraction[rows] /= 4
        fraction[target] = 1.0
    return Optimum(parameters, current, converged)


def head_start(cheaper: Iterable[Callable[[Floats], Evaluation]], start: Floats, bounds: Floats) -> Floats:
    """Return a better ``start``, from one unchecked step on each ``cheaper`` likelihood. Long steps are not taken."""
    for likelihood in cheaper:
        at = likelihood(start)
        step = _ascent(start, at.gradient, at.hessian, bounds)[0]
        start = np.clip(start + step * (np.abs(step).max(axis=1, keepdims=True) < _TRUSTED_STEP), -bounds, bounds)
    return start


def _ascent(parameters: Floats, gradient: Floats, hessian: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """Return an uphill step for each data set, and twice the gain that it promises."""
    information = -hessian
    if not (free := (np.abs(parameters) < bounds) | (gradient * parameters < 0)).all():
        information = np.where(free[:, :, None] & free[:, None, :], information, np.eye(len(bounds)))
    curvature, directions = np.linalg.eigh(information)
    slope = ((gradient * free)[:, None] @ directions)[:, 0]
    size, steepness = np.maximum(np.abs(curvature), 1e-12), np.abs(slope)
    length = np.minimum(steepness / size, _LONGEST_STEP)
    # Where the surface curves upward there may be no slope to follow, as at a standard deviation of
    # exactly 0. Step off the saddle anyway.
    if (upward := curvature < -1e-6).any():
        length = np.maximum(length, upward * np.minimum(size**-0.5, 0.25))
        steepness += upward * size * length
    return (directions @ np.copysign(length, slope)[..., None])[..., 0], (steepness * length).sum(axis=1)
