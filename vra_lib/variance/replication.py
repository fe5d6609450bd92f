"""Successive difference replication (SDR): Slud et al., D.5 and D.6."""

import numpy as np

from vra_lib.support.arrays import Floats

#: A 90% margin of error, in standard errors, as the Census Bureau rounds it.
MARGIN = 1.645
#: A replicate strays half as far from the estimate as another sample would, so its squared deviation is scaled up.
SDR_FACTOR = 4


def standard_error(values: Floats) -> Floats:
    """Return the replicate standard error of ``values`` (weights, ...), whose row 0 is the estimate.

    With estimate t and R replicates t_r, the variance is 4 / R * sum((t_r - t)**2): eq. 48, 51, 53 and 54. Deviations
    are from the estimate, not from the replicates' mean. Without replicates the result is NaN.
    """
    if len(values) == 1:
        return np.full(values.shape[1:], np.nan)
    return np.sqrt(SDR_FACTOR * np.mean((values[1:] - values[0]) ** 2, axis=0))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving 0 where the denominator is not positive (eq. 52). The result has the numerator's shape."""
    return np.divide(numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0)
