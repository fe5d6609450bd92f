"""Give each area only the quadrature nodes that it needs, before integrating it thousands of times.

The standard number of nodes is set for the hardest area there could be, and the cost is its cube. Most areas have a
respondent or two and need far fewer. How few is measured, at some points from the posterior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vra_lib.models.joint_likelihood import JointLikelihood, reach_of
from vra_lib.support.arrays import Floats

#: At how many points to measure each area, and at how many to check their sum.
PROBES, CHECKS = 4, 16
#: The most by which the log-likelihood's error should vary between those, as a standard deviation. That can move a
#: posterior mean by as many posterior standard deviations at the very worst, which is under the Monte Carlo error.
WOBBLE = 0.02
_EFFORTS = np.array([1, 0.7, 0.5, 0.35, 0.25, 0.17, 0.1])
#: What the areas' errors on an axis may add to. Most are far below their share, so the loosest is tried first.
_BUDGETS = (0.2, 0.1, 0.05, 0.02, 0.01)
#: An area with trials at the third stage costs so much more that it gets this many shares of the budget.
_THIRD_STAGE_SHARES = 10
#: While one axis is measured, the other two are held at this effort. Their errors cancel in the comparison.
_BACKGROUND = 0.3
#: The mean square of a rare outcome's rate comes from far out in the tail.
_MOMENT_CUTOFF = 1e-10


def thin_for_loglik(likelihood: JointLikelihood, probes: Floats, threads: int = 1) -> JointLikelihood:
    """Thin so that the log-likelihood's error is nearly the same at all ``probes``, and so cancels in the weights."""
    # An error jumps where the number of nodes changes, so that number stays put over most of a narrow posterior.
    least_reach = 1.15 * np.median(reach_of(probes), axis=0)
    steady = likelihood.thinned(1.0, min(0.01 / likelihood.area_count, 1e-4), least_reach)
    errors = _errors(steady, lambda own: own.area_logliks(probes[:PROBES]), lambda a, b: np.ptp(a - b, axis=0), threads)
    shares = np.where(likelihood.counts[2, 0] > 0, _THIRD_STAGE_SHARES, 1) / likelihood.area_count
    full = steady.logliks(probes, threads)
    for budget in _BUDGETS:
        thinned = steady.thinned(_least_effort(errors, np.minimum(budget * shares, 3e-3)))
        if np.std(thinned.logliks(probes, threads) - full, ddof=1) <= WOBBLE:
            break
    return thinned


def thin_for_moments(likelihood: JointLikelihood, probes: Floats, threads: int = 1) -> JointLikelihood:
    """Thin so that an axis moves no area's means by 0.3%, nor its standard deviations by 2%."""

    def error(few: Floats, many: Floats) -> Floats:
        """Return each area's largest error, as a multiple of what is allowed."""
        (rough_mean, rough_sd), (mean, sd) = (
            (own[:, 0], np.sqrt(np.maximum(own[:, 1] - own[:, 0] ** 2, 0))) for own in (few, many)
        )
        allowed = np.maximum([np.minimum(0.003 * mean, 0.01 * sd), 0.02 * sd], 1e-300)
        return (np.abs([rough_mean - mean, rough_sd - sd]) / allowed).max(axis=(0, 1, 2))

    faded = likelihood.thinned(1.0, _MOMENT_CUTOFF)
    return faded.thinned(_least_effort(_errors(faded, lambda own: own.moments(probes), error, threads), 1.0))


def _errors(
    likelihood: JointLikelihood,
    measure: Callable[[JointLikelihood], Floats],
    error: Callable[[Floats, Floats], Floats],
    threads: int,
) -> Floats:
    """Return (3, efforts, areas): the ``error`` of a ``measure`` at each lesser effort on each axis."""

    def measured(efforts: Floats) -> Floats:
        return measure(likelihood.thinned(efforts[:, None]))

    with ThreadPoolExecutor(threads) as pool:
        axes = [pool.map(measured, np.where(axis, _EFFORTS[:, None], _BACKGROUND)) for axis in np.eye(3, dtype=bool)]
        return np.array([[error(few, full) for few in rest] for full, *rest in axes])


def _least_effort(errors: Floats, allowed: Floats | float) -> Floats:
    """Return (3, areas): the last effort before one whose error is more than is ``allowed``."""
    return _EFFORTS[np.logical_and.accumulate(errors <= allowed, axis=1).sum(axis=1)]
