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
    """Add standard normal scores (scores, areas) to the open model, whose logits are ``fixed + loading @ scores``."""
    seen = pt.dot(guide.contrasts, loading)  # lower triangular
    own = (seen * np.eye(len(guide.contrasts))).sum(axis=1, keepdims=True)
    precision = 1 + guide.precision * own**2
    gain = guide.precision * own / precision
    coordinates = pm.Flat("coordinates", shape=guide.value.shape)
    alone = gain * (guide.value - pt.dot(guide.contrasts, fixed)) + coordinates / pt.sqrt(precision)
    scores: Any = LessEarlier()(alone, gain, seen)
    pm.Potential("scores", -pt.sum(scores**2 + pt.log(precision)) / 2)  # their density, and the Jacobian
    return scores


@kernel("the temporal model", EXACT)
def _less_earlier(values: Floats, gain: Floats, matrix: Floats) -> Floats:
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
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = _less_earlier(*inputs)

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """The transposed system is of the same kind, with its rows in reverse."""
        (_, gain, matrix), (x,), (slope,) = inputs, outputs, cotangents
        under = np.tri(x.type.shape[0], k=-1)
        in_reverse: Any = self((gain * slope)[::-1], gain[::-1], matrix.T[::-1, ::-1])
        gained = in_reverse[::-1]
        of_values = slope - pt.dot((matrix * under).T, gained)
        return [of_values, -of_values * pt.dot(matrix * under, x), -pt.dot(gained, x.T) * under]

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:
        """PyTensor 2's name for the same."""
        return self.pullback(inputs, outputs, output_grads)


numba_funcify.register(LessEarlier)(lambda op, **_: _less_earlier)
