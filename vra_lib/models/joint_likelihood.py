"""The likelihood of MLN-F with the area effects integrated out, and each area's moments given its sample.

Parameters are the three stages' coefficients in turn, then the six entries of the triangular factor A by rows.
An area's three effects are A z, with z standard normal, so their covariance is A A'. An *axis* is one part of z.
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

#: The rows and columns of A's entries, in the order of the parameters.
LOWER = np.tril_indices(3)
#: How many entries A has, and where they and the coefficients lie among the parameters.
FACTOR_SIZE = 6
COEFFICIENTS, FACTOR = slice(None, -FACTOR_SIZE), slice(-FACTOR_SIZE, None)
KERNEL = joint_kernel.integrate
_FEWEST_NODES, _MOST_NODES = 3, 64
#: The nodes on each axis if its stage has no trials. The kernel walks the first two axes, and can skip only the third.
_NODES_WITHOUT_TRIALS = (1, 1, 0)
_BATCHES = 8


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
        self.designs = designs
        self.counts = counts
        self.area_count = counts.shape[2]
        self._cutoff = cutoff
        self._least_reach = least_reach

        # The kernel takes the areas in blocks, and a block gets the nodes that its neediest area does. So the areas
        # are sorted: by how many of their stages have trials, and then by effort.
        effort = np.broadcast_to(effort, (3, self.area_count))
        has_trials = counts[:3].max(axis=1) > 0
        order = np.lexsort([*effort, has_trials.sum(axis=0)])
        self._sorted_position = np.argsort(order)
        block_starts = np.arange(0, self.area_count, joint_kernel.BLOCK)
        self._block_effort = np.maximum.reduceat(effort[:, order], block_starts, axis=1).T
        self._block_has_trials = np.maximum.reduceat(has_trials[:, order], block_starts, axis=1).T
        self._sorted_counts = np.ascontiguousarray(counts.transpose(1, 0, 2)[..., order])

        # For the chain rule: a coefficient acts on its stage's linear predictor through its covariate, and each
        # entry of A is a feature by itself.
        multipliers = np.column_stack([*designs, np.ones((self.area_count, FACTOR_SIZE))])
        self._multipliers = np.ascontiguousarray(multipliers[order].T)
        parameters_per_feature = [design.shape[1] for design in designs] + [1] * FACTOR_SIZE
        self._acts_on = np.repeat(np.arange(joint_kernel.FEATURES), parameters_per_feature)

    def thinned(
        self, effort: Floats | float, cutoff: float | None = None, least_reach: Floats | None = None
    ) -> "JointLikelihood":
        """Return the same likelihood, integrated with other nodes. An argument that is None keeps its value."""
        return JointLikelihood(
            self.designs,
            self.counts,
            effort,
            self._cutoff if cutoff is None else cutoff,
            self._least_reach if least_reach is None else least_reach,
        )

    def loglik(self, parameters: Floats) -> float:
        """Return the first data set's log-likelihood."""
        return float(self.area_logliks(parameters).sum())

    def area_logliks(self, parameters: Floats) -> Floats:
        """Return each area's log-likelihood (..., areas) in the first data set, for parameters (..., all)."""
        values, _gradient, _hessian = self._integrate(LIKELIHOOD_ONLY, 0, parameters)
        return values.take(self._sorted_position, axis=-1).reshape(*parameters.shape[:-1], -1)

    def logliks(self, points: Floats, threads: int = 1) -> Floats:
        """Return the first data set's log-likelihood at each row of ``points``."""
        return _in_batches(lambda batch: self.area_logliks(batch).sum(axis=1), points, threads)

    def many_moments(self, points: Floats, threads: int = 1) -> Floats:
        """Return the first data set's :meth:`moments` at each row of ``points``."""
        return _in_batches(self.moments, points, threads)

    def evaluate(self, data_sets: Ints, parameters: Floats) -> Evaluation:
        """Return the log-likelihood, gradient and Hessian of each data set at its own parameters."""
        result = Evaluation.empty(len(parameters), parameters.shape[1], rates=(0,))
        for row, data_set in enumerate(data_sets):
            logliks, gradient, hessian = self._integrate(DERIVATIVES, data_set, parameters[row])
            result.loglik[row] = logliks.sum()
            result.gradient[row] = gradient
            result.hessian[row] = hessian
        return result

    def moments(self, parameters: Floats, data_set: int = 0) -> Floats:
        """Return (..., 2, 4, areas): the means (eq. 65), and then the mean squares, of four quantities given the data.

        They are the shares of all adults who are citizens, limited-English and illiterate, and the illiteracy rate.
        """
        values, _gradient, _hessian = self._integrate(MOMENTS, data_set, parameters)
        return values.take(self._sorted_position, axis=-1).reshape(*parameters.shape[:-1], 2, 4, -1)

    def _integrate(self, task: int, data_set: int, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Run the kernel. Return its values (points, 1 or moments, sorted areas), and the first point's derivatives."""
        points = np.array(parameters, float, order="C", ndmin=2)
        values = np.empty((len(points), MOMENT_COUNT if task == MOMENTS else 1, self.area_count))
        gradient = np.zeros(points.shape)
        hessian = np.zeros((*points.shape, points.shape[1]))
        joint_kernel.integrate(
            task,
            self._sorted_counts[data_set],
            self._multipliers,
            self._acts_on,
            points,
            self._node_counts(task, points),
            _rules(),
            self._cutoff,
            values,
            gradient,
            hessian,
        )
        return values, gradient[0], hessian[0]

    def _node_counts(self, task: int, points: Floats) -> Ints:
        """Return (points, blocks, 3): how many nodes each block of areas gets on each axis."""
        # A prediction needs every stage. A likelihood needs only those with trials, which are the first few.
        needed = self._block_has_trials | (task == MOMENTS)
        last_stage = (needed.sum(axis=1) - 1).clip(0)
        reach = np.maximum(reach_of(points), self._least_reach)
        nodes = np.ceil(self._block_effort * nodes_needed(reach)[:, last_stage])
        return np.where(needed, np.maximum(nodes, _FEWEST_NODES), _NODES_WITHOUT_TRIALS).astype(np.int64, order="C")


def _in_batches(function: Callable[[Floats], Floats], points: Floats, threads: int) -> Floats:
    """Apply a function to batches of rows in threads. The batches, and so the results, do not depend on how many."""
    batches = np.array_split(points, min(len(points), _BATCHES))
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(function, batches)))


def reach_of(points: Floats) -> Floats:
    """Return (points, stages, axes): the most that one sd on an axis moves the logit of that stage or an earlier."""
    return np.maximum.accumulate(np.abs(to_factor(points)), axis=1)


def nodes_needed(reach: Floats) -> Floats:
    """Return the nodes for the hardest area, on an axis where one sd moves some logit by ``reach``."""
    return np.minimum(np.floor(4 + 3.5 * reach + 3.5 * reach**2), _MOST_NODES)


def to_factor(parameters: Floats) -> Floats:
    """Return A (..., 3, 3) from parameters (..., all)."""
    factor = np.zeros((*parameters.shape[:-1], 3, 3))
    factor[..., LOWER[0], LOWER[1]] = parameters[..., FACTOR]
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
    one_area = JointLikelihood([np.ones((1, 1))] * 3, np.ones((4, 1, 1)))
    one_area.loglik(np.ones(3 + FACTOR_SIZE))


@cache
def _rules() -> Floats:
    """Return every Gauss-Hermite rule in one array: ``[n, :n]`` holds n nodes, each with its log-weight."""
    rules = np.zeros((_MOST_NODES + 1, _MOST_NODES, 2))
    for count in range(1, _MOST_NODES + 1):
        rules[count, :count] = np.column_stack(hermite_rule(count))
    return rules
