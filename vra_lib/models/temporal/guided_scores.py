"""Standard normal scores, in coordinates where NUTS moves well whatever an area's sample size.

An area with no sample is best sampled by its scores, and one with a large sample by its logits. Here each score is
shifted and scaled by what the area's data say of it, given the scores before it. The posterior is unchanged.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from vra_lib.models.temporal.panel import Guide
from vra_lib.support.arrays import Floats
from vra_lib.support.compiling import EXACT, kernel


def guided_scores(fixed: Any, loading: Any, guide: Guide) -> Any:
    """Add standard normal scores (scores, areas) to the open model, whose logits are ``fixed + loading @ scores``.

    The guide observes y = S s with precisions P, where s are the scores and S is lower triangular. Given the scores
    before it and its own observation, score i is then normal, with

        precision = 1 + P_i S_ii**2,   mean = gain * (y_i - sum(S_ij s_j for j < i)),   gain = P_i S_ii / precision.

    The variable that is sampled, ``coordinates``, is each score standardised by that mean and precision.
    """
    seen = pt.dot(guide.contrasts, loading)  # S
    diagonal = (seen * np.eye(len(guide.contrasts))).sum(axis=1, keepdims=True)
    precision = 1 + guide.precision * diagonal**2
    gain = guide.precision * diagonal / precision
    observed = guide.value - pt.dot(guide.contrasts, fixed)  # y
    coordinates = pm.Flat("coordinates", shape=guide.value.shape)
    ignoring_earlier = gain * observed + coordinates / pt.sqrt(precision)
    scores: Any = LessEarlier()(ignoring_earlier, gain, seen)
    pm.Potential("scores", -pt.sum(scores**2 + pt.log(precision)) / 2)  # their density, and the Jacobian
    return scores


@kernel("the temporal model", EXACT)
def _less_earlier(values: Floats, gain: Floats, matrix: Floats) -> Floats:
    """Solve the system of :class:`LessEarlier` by forward substitution. ``values`` and ``gain`` are (rows, areas)."""
    result = values.copy()
    for row in range(len(result)):
        for earlier in range(row):
            entry = matrix[row, earlier]
            for area in range(result.shape[1]):
                result[row, area] -= gain[row, area] * entry * result[earlier, area]
    return result


class LessEarlier(Op):
    """Solve ``x = values - gain * (below @ x)``, where ``below`` is a matrix's part under its diagonal.

    Written as a loop over rows in PyTensor, this takes minutes to compile.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Declare the inputs, ``values``, ``gain`` and the matrix, and an output like the first."""
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        """Compute the output, in the place that PyTensor gives for it."""
        output_storage[0][0] = _less_earlier(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        """Give the output the shape of ``values``. The inputs' shapes come last, in every version of PyTensor."""
        input_shapes = arguments[-1]
        return [input_shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Turn the slopes in the solution x into those in the three inputs.

        The slopes in ``values`` solve the transposed system, v = by_x - below' (gain * v). Written for gain * v, with
        its rows in reverse, that is a system of the same kind as this one.
        """
        _, gain, matrix = inputs
        solution, by_solution = outputs[0], cotangents[0]
        is_below = np.tri(solution.type.shape[0], k=-1)
        below = matrix * is_below
        in_reverse: Any = self((gain * by_solution)[::-1], gain[::-1], matrix.T[::-1, ::-1])
        gain_times_by_values = in_reverse[::-1]
        by_values = by_solution - pt.dot(below.T, gain_times_by_values)
        by_gain = -by_values * pt.dot(below, solution)
        by_matrix = -pt.dot(gain_times_by_values, solution.T) * is_below
        return [by_values, by_gain, by_matrix]

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:
        """PyTensor 2's name for the same."""
        return self.pullback(inputs, outputs, output_grads)


@numba_funcify.register(LessEarlier)
def _as_numba_function(op: LessEarlier, **_: Any) -> Any:
    """Tell PyTensor's numba back end, which nutpie uses, what to call for this operation."""
    return _less_earlier
