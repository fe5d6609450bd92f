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
#: The longest step in any direction, and the longest that is taken without checking that it gains.
_LONGEST_STEP, _TRUSTED_STEP = 2.0, 0.25
#: The longest step off a saddle, in a direction with no slope.
_SADDLE_STEP = 0.25
#: A step that loses is tried again at a quarter of its length. The search gives up below this fraction.
_SHORTEST_FRACTION = 1e-8
#: Next to the maximum, where the promised gain is small, quadrature error in the likelihood can exceed that gain. The
#: gradient is the better guide there, so a small apparent loss is accepted.
_SMALL_GAIN, _FORGIVEN_LOSS = 1e-2, 1e-3
_MAX_EVALUATIONS = 200


class Evaluation(NamedTuple):
    """Log-likelihoods with their derivatives and predicted rates. The first axis is the data set."""

    loglik: Floats
    gradient: Floats
    hessian: Floats
    rates: Floats

    @classmethod
    def empty(cls, data_sets: int, parameters: int, rates: tuple[int, ...]) -> "Evaluation":
        """Return zeros for a kernel to add to. ``rates`` is the shape of one data set's."""
        return cls(
            loglik=np.zeros(data_sets),
            gradient=np.zeros((data_sets, parameters)),
            hessian=np.zeros((data_sets, parameters, parameters)),
            rates=np.zeros((data_sets, *rates)),
        )


@dataclass(frozen=True)
class Optimum:
    """Where each search ended, the evaluation ``at`` that point, and whether it is a maximum."""

    parameters: Floats
    at: Evaluation
    converged: Bools

    def select(self, rows: slice) -> "Optimum":
        """Return some of the searches."""
        at = Evaluation(self.at.loglik[rows], self.at.gradient[rows], self.at.hessian[rows], self.at.rates[rows])
        return Optimum(self.parameters[rows], at, self.converged[rows])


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
    fraction = np.ones(len(parameters))  # of Newton's step, that each search will try next
    steps_close = np.zeros(len(parameters))  # in a row
    rows: Ints | slice = slice(None)  # the same as `active`, and quicker to index by while that is all of them
    for _ in range(_MAX_EVALUATIONS):
        step, gain = _ascent(parameters[rows], current.gradient[rows], current.hessian[rows], bounds)

        # Retire the searches that have converged, or have given up.
        steps_close[rows] = np.where(gain < _CLOSE, steps_close[rows] + 1, 0)
        converged[rows] = (gain < _TOLERANCE) | (steps_close[rows] >= _LINGERING)
        searching = ~converged[rows] & (fraction[rows] > _SHORTEST_FRACTION)
        if not searching.all():
            active = active[searching]
            rows = active
            step, gain = step[searching], gain[searching]
        if not active.size:
            break

        proposal = np.minimum(np.maximum(parameters[rows] + fraction[rows, None] * step, -bounds), bounds)
        trial = objective(active, proposal)
        accepted = trial.loglik >= current.loglik[rows] - np.where(gain < _SMALL_GAIN, _FORGIVEN_LOSS, 0.0)

        # Move the searches whose step was accepted. The others will try a shorter one.
        moved = rows if accepted.all() else active[accepted]
        among_active = slice(None) if accepted.all() else accepted
        parameters[moved] = proposal[among_active]
        for current_part, trial_part in zip(current, trial, strict=True):
            current_part[moved] = trial_part[among_active]
        fraction[rows] /= 4
        fraction[moved] = 1.0
    return Optimum(parameters, current, converged)


def head_start(cheaper: Iterable[Callable[[Floats], Evaluation]], start: Floats, bounds: Floats) -> Floats:
    """Return a better ``start``, from one unchecked step on each ``cheaper`` likelihood. Long steps are not taken."""
    for likelihood in cheaper:
        at = likelihood(start)
        step, _gain = _ascent(start, at.gradient, at.hessian, bounds)
        is_short = np.abs(step).max(axis=1, keepdims=True) < _TRUSTED_STEP
        start = np.clip(start + np.where(is_short, step, 0.0), -bounds, bounds)
    return start


def _ascent(parameters: Floats, gradient: Floats, hessian: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """Return an uphill step for each data set, and twice the gain that it promises.

    Along each eigenvector of the Hessian, the step is the slope over the absolute curvature, up to a limit. Near a
    maximum that is Newton's step. Elsewhere it still leads uphill.
    """
    # A parameter that is pressing against its bound is held there: it gets no slope, and no tie to the others.
    information = -hessian
    is_free = (np.abs(parameters) < bounds) | (gradient * parameters < 0)
    if not is_free.all():
        information = np.where(is_free[:, :, None] & is_free[:, None, :], information, np.eye(len(bounds)))
    curvature, directions = np.linalg.eigh(information)
    slope = ((gradient * is_free)[:, None] @ directions)[:, 0]

    absolute_curvature = np.maximum(np.abs(curvature), 1e-12)
    steepness = np.abs(slope)
    length = np.minimum(steepness / absolute_curvature, _LONGEST_STEP)
    # Where the surface curves upward there may be no slope to follow, as at a standard deviation of exactly 0. Step
    # off the saddle anyway, and count what the curvature promises, so that the search does not end here.
    curves_upward = curvature < -1e-6
    if curves_upward.any():
        off_saddle = np.minimum(absolute_curvature**-0.5, _SADDLE_STEP)
        length = np.where(curves_upward, np.maximum(length, off_saddle), length)
        steepness += np.where(curves_upward, absolute_curvature * length, 0.0)

    step = (directions @ np.copysign(length, slope)[..., None])[..., 0]
    return step, (steepness * length).sum(axis=1)
