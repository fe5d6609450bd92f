"""Give each area only the quadrature nodes that it needs, before integrating it thousands of times.

The standard number of nodes is set for the hardest area there could be, and the cost is its cube. Most areas have a
respondent or two and need far fewer. How few is measured, at some points from the posterior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from vra_lib.models.joint_likelihood import JointLikelihood, reach_of
from vra_lib.support.arrays import Floats

#: At how many points to measure each area, and at how many to check their sum.
PROBES, CHECKS = 4, 16
#: The most by which the log-likelihood's error should vary between those, as a standard deviation. That can move a
#: posterior mean by as many posterior standard deviations at the very worst, which is under the Monte Carlo error.
WOBBLE = 0.02
#: The shares of the standard number of nodes that are tried.
_EFFORTS = np.array([1, 0.7, 0.5, 0.35, 0.25, 0.17, 0.1])
#: What the areas' errors on an axis may add to. Most are far below their share, so the loosest is tried first.
_BUDGETS = (0.2, 0.1, 0.05, 0.02, 0.01)
#: No one area may take more of that than this.
_MOST_PER_AREA = 3e-3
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
    cutoff = min(0.01 / likelihood.area_count, 1e-4)
    steady = likelihood.thinned(1.0, cutoff, least_reach)
    errors = _errors(steady, lambda candidate: candidate.area_logliks(probes[:PROBES]), _loglik_error, threads)

    has_third_stage = likelihood.counts[2, 0] > 0
    shares = np.where(has_third_stage, _THIRD_STAGE_SHARES, 1) / likelihood.area_count
    with_all_nodes = steady.logliks(probes, threads)
    for budget in _BUDGETS:
        thinned = steady.thinned(_least_effort(errors, np.minimum(budget * shares, _MOST_PER_AREA)))
        if np.std(thinned.logliks(probes, threads) - with_all_nodes, ddof=1) <= WOBBLE:
            break
    return thinned


def thin_for_moments(likelihood: JointLikelihood, probes: Floats, threads: int = 1) -> JointLikelihood:
    """Thin so that, at the ``probes``, an axis moves no area's means by 0.3%, nor its standard deviations by 2%."""
    with_cutoff = likelihood.thinned(1.0, _MOMENT_CUTOFF)
    errors = _errors(with_cutoff, lambda candidate: candidate.moments(probes), _moment_error, threads)
    return with_cutoff.thinned(_least_effort(errors, allowed=1.0))


def _loglik_error(rough: Floats, exact: Floats) -> Floats:
    """Return the range of each area's error over the probes, from log-likelihoods (probes, areas)."""
    return np.ptp(rough - exact, axis=0)


def _moment_error(rough: Floats, exact: Floats) -> Floats:
    """Return each area's largest error, as a multiple of what is allowed, from moments (probes, 2, 4, areas)."""
    rough_mean, rough_sd = _mean_and_sd(rough)
    mean, sd = _mean_and_sd(exact)
    of_mean = np.abs(rough_mean - mean) / np.maximum(np.minimum(0.003 * mean, 0.01 * sd), 1e-300)
    of_sd = np.abs(rough_sd - sd) / np.maximum(0.02 * sd, 1e-300)
    return np.maximum(of_mean, of_sd).max(axis=(0, 1))


def _mean_and_sd(moments: Floats) -> tuple[Floats, Floats]:
    """Turn means and mean squares (probes, 2, ...) into means and standard deviations."""
    mean, mean_square = moments[:, 0], moments[:, 1]
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))


def _errors(
    likelihood: JointLikelihood,
    measure: Callable[[JointLikelihood], Floats],
    error: Callable[[Floats, Floats], Floats],
    threads: int,
) -> Floats:
    """Return (3, lesser efforts, areas): how far a ``measure`` moves as each axis in turn gets fewer nodes.

    ``error`` takes the measure at a lesser effort and at the full one, and returns a number for each area.
    """

    def measured(axis: int, effort: float) -> Floats:
        efforts = np.full((3, 1), _BACKGROUND)
        efforts[axis] = effort
        return measure(likelihood.thinned(efforts))

    errors = []
    with ThreadPoolExecutor(threads) as pool:
        # All the work is handed out before any of it is waited for.
        by_axis = [pool.map(partial(measured, axis), _EFFORTS) for axis in range(3)]
        for at_full_effort, *at_lesser_efforts in by_axis:
            errors.append([error(rough, at_full_effort) for rough in at_lesser_efforts])
    return np.array(errors)


def _least_effort(errors: Floats, allowed: Floats | float) -> Floats:
    """Return (3, areas): the last of ``_EFFORTS`` before the first whose error is more than is ``allowed``."""
    passes_so_far = np.logical_and.accumulate(errors <= allowed, axis=1)
    return _EFFORTS[passes_so_far.sum(axis=1)]
