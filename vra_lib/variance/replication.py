"""Successive difference replication (SDR): Slud et al., D.5 and D.6."""

import numpy as np

from vra_lib.support.arrays import Floats

#: A 90% margin of error, in standard errors, as the Census Bureau rounds it.
MARGIN = 1.645


def standard_error(values: Floats) -> Floats:
    """Return the root of eq. 48, 51, 53 or 54 for ``values`` (weights, ...), whose row 0 is the estimate.

    Deviations are from the estimate, not from the replicates' mean. Without replicates the result is NaN.
    """
    if len(values) == 1:
        return np.full(values.shape[1:], np.nan)
    return np.sqrt(4 * np.mean((values[1:] - values[0]) ** 2, axis=0))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving 0 where the denominator is not positive (eq. 52)."""
    return np.divide(numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0)
