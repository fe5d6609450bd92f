"""The likelihood of MLN-F with the area effects integrated out, and each area's moments given its sample.

Parameters are the three stages' coefficients in turn, then the six entries of the triangular factor A by rows.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from vra_lib.models import joint_kernel
from vra_lib.models.joint_kernel import DERIVATIVES, LIKELIHOOD_ONLY, MOMENT_COUNT, MOMENTS
from vra_lib.models.newton import Evaluation
from vra_lib.models.quadrature import hermite_rule
from vra_lib.support.arrays import Floats, Ints

LOWER = np.tril_indices(3)
_FEWEST_NODES, _MOST_NODES = 3, 64
_BATCHES = 8
KERNEL = joint_kernel.integrate


class JointLikelihood:
    """Eq. 56 for several data sets that share their designs.

    Parameters
    ----------
    designs
        Each stage's matrix (areas, terms).
    counts : (4, data sets, areas)
        The nested scaled counts.
    effort : (3, areas) or (3, 1)
        The share of :func:`nodes_needed` that each area gets on each axis.
    cutoff
        The share of an area's integral below which the outer nodes are left out.
    least_reach : (3, 3)
        The nodes are never fewer than for this :func:`reach_of` the parameters.
    """

    def __init__(
        self,
        designs: Sequence[Floats],
        counts: Floats,
        effort: Floats | float = 1.0,
        cutoff: float = 0.0,
        least_reach: Floats | float = 0.0,
    ) -> None:
        self._cutoff, self._least_reach = cutoff, least_reach
        self.designs, self.counts, self.area_count = designs, counts, counts.shape[2]
        effort = np.broadcast_to(effort, (3, self.area_count))
        # An area needs no nodes for the stages at which it has no trials. Like areas go in one block.
        has_trials = counts[:3].max(axis=1) > 0
        self._order = np.lexsort([*effort, has_trials.sum(axis=0)])
        self._place = np.argsort(self._order)
        starts = np.arange(0, self.area_count, joint_kernel.BLOCK)
        self._effort = np.maximum.reduceat(effort[:, self._order], starts, axis=1).T
        self._has_trials = np.maximum.reduceat(has_trials[:, self._order], starts, axis=1).T
        self._counts = np.ascontiguousarray(counts.transpose(1, 0, 2)[..., self._order])
        multipliers = np.column_stack([*designs, np.ones((self.area_count, 6))])
        self._multipliers = np.ascontiguousarray(multipliers[self._order].T)
        self._acts_on = np.repeat(np.arange(joint_kernel.FEATURES), [*(d.shape[1] for d in designs), *[1] * 6])

    def thinned(
        self, effort: Floats | float, cutoff: float | None = None, least_reach: Floats | None = None
    ) -> "JointLikelihood":
        """Return the same likelihood, integrated with other nodes."""
        cutoff = self._cutoff if cutoff is None else cutoff
        return JointLikelihood(
            self.designs, self.counts, effort, cutoff, self._least_reach if least_reach is None else least_reach
        )

    def loglik(self, parameters: Floats) -> float:
        """Return the first data set's log-likelihood."""
        return float(self.area_logliks(parameters).sum())

    def area_logliks(self, parameters: Floats) -> Floats:
        """Return each area's part in that: (..., areas), for parameters (..., all)."""
        values = self._integrate(LIKELIHOOD_ONLY, 0, parameters)[0]
        return values.take(self._place, axis=-1).reshape(*parameters.shape[:-1], -1)

    def logliks(self, points: Floats, threads: int = 1) -> Floats:
        """Return the first data set's log-likelihood at each of many ``points``."""
        return _in_batches(lambda own: self.area_logliks(own).sum(axis=1), points, threads)

    def many_moments(self, points: Floats, threads: int = 1) -> Floats:
        """Return its :meth:`moments` at each of many ``points``."""
        return _in_batches(self.moments, points, threads)

    def evaluate(self, data_sets: Ints, parameters: Floats) -> Evaluation:
        """Return the log-likelihood, gradient and Hessian of each data set at its own parameters."""
        result = Evaluation.empty(len(parameters), parameters.shape[1], (0,))
        for row, data_set in enumerate(data_sets):
            logliks, result.gradient[row], result.hessian[row] = self._integrate(DERIVATIVES, data_set, parameters[row])
            result.loglik[row] = logliks.sum()
        return result

    def moments(self, parameters: Floats, data_set: int = 0) -> Floats:
        """Return (..., 2, 4, areas): the means (eq. 65), and mean squares, of pi_C, pi_L, pi_I and the ILL rate."""
        values = self._integrate(MOMENTS, data_set, parameters)[0]
        return values.take(self._place, axis=-1).reshape(*parameters.shape[:-1], 2, 4, -1)

    def _integrate(self, task: int, data_set: int, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        points = np.array(parameters, float, order="C", ndmin=2)
        # A prediction needs every stage. A likelihood needs only those with trials.
        counted = self._has_trials | (task == MOMENTS)
        reach = np.maximum(reach_of(points), self._least_reach)
        nodes = np.ceil(self._effort * nodes_needed(reach)[:, (counted.sum(axis=1) - 1).clip(0)])
        nodes = np.where(counted, np.maximum(nodes, _FEWEST_NODES), [1, 1, 0]).astype(np.int64, order="C")

        values = np.empty((len(points), MOMENT_COUNT if task == MOMENTS else 1, self.area_count))
        gradient, hessian = np.zeros(points.shape), np.zeros((*points.shape, points.shape[1]))
        data = self._counts[data_set], self._multipliers, self._acts_on
        joint_kernel.integrate(task, *data, points, nodes, _rules(), self._cutoff, values, gradient, hessian)
        return values, gradient[0], hessian[0]


def _in_batches(function: Callable[[Floats], Floats], points: Floats, threads: int) -> Floats:
    """The batches are the same for any number of threads, and so are the results."""
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(function, np.array_split(points, min(len(points), _BATCHES)))))


def reach_of(points: Floats) -> Floats:
    """Return (points, 3, 3): the most that one sd on each axis moves a logit, over the first 1, 2 and 3 stages."""
    return np.maximum.accumulate(np.abs(to_factor(points)), axis=1)


def nodes_needed(reach: Floats) -> Floats:
    """Return the nodes for the hardest area, on an axis where one sd moves some logit by ``reach``."""
    return np.minimum(np.floor(4 + 3.5 * reach + 3.5 * reach**2), _MOST_NODES)


def to_factor(parameters: Floats) -> Floats:
    """Return A (..., 3, 3) from parameters (..., all)."""
    factor = np.zeros((*parameters.shape[:-1], 3, 3))
    factor[..., LOWER[0], LOWER[1]] = parameters[..., -6:]
    return factor


def spreads(parameters: Floats) -> Floats:
    """Return (..., 6): the effects' marginal standard deviations, then their correlations 1:2, 1:3 and 2:3."""
    factor = to_factor(parameters)
    covariance = factor @ np.swapaxes(factor, -1, -2)
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    first, second = np.triu_indices(3, 1)
    correlation = covariance[..., first, second] / np.maximum(sd[..., first] * sd[..., second], 1e-300)
    return np.concatenate([sd, correlation], axis=-1)


def warm_up() -> None:
    """Load the kernel, or compile it."""
    JointLikelihood([np.ones((1, 1))] * 3, np.ones((4, 1, 1))).loglik(np.ones(9))


@cache
def _rules() -> Floats:
    rules = np.zeros((_MOST_NODES + 1, _MOST_NODES, 2))
    for count in range(1, _MOST_NODES + 1):
        rules[count, :count] = np.column_stack(hermite_rule(count))
    return rules
