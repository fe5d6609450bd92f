"""Mean squared prediction errors (MSPEs) from a posterior: Slud et al., D.2 and D.6."""

from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio


def count_mspe(vot: Floats, vot_variance: Floats, share: Floats, share_variance: Floats) -> Floats:
    """Return eq. 40, for a direct voting-age total times a share with this posterior mean and variance."""
    return vot_variance * (share**2 + share_variance) + vot**2 * share_variance


def proportion_mspe(lep_mspe: Floats, proportion: Floats, base: Floats, base_variance: Floats) -> Floats:
    """Return eq. 55, for the limited-English count over a direct ``base``; 0 where there is no base."""
    return ratio(lep_mspe + proportion**2 * base_variance, base**2)


def ill_rate_mspe(predicted: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the last formula of D.6. The prediction is a ratio of means, and so is off the rate's own ``mean``."""
    return variance + (predicted - mean) ** 2
