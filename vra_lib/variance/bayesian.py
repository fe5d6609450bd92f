"""Mean squared prediction errors (MSPEs) from a posterior: Slud et al., D.2 and D.6."""

from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import ratio


def count_mspe(vot: Floats, vot_variance: Floats, share: Floats, share_variance: Floats) -> Floats:
    """Return the MSPE of a count that is a direct voting-age total times a modelled share (eq. 40).

    It is the variance of a product of two independent factors: the total ``vot``, with its sampling variance, and the
    ``share``, with its posterior mean and variance.
    """
    return vot_variance * (share**2 + share_variance) + vot**2 * share_variance


def proportion_mspe(lep_mspe: Floats, proportion: Floats, base: Floats, base_variance: Floats) -> Floats:
    """Return the MSPE of a ``proportion``: the limited-English count over a direct ``base`` of citizens (eq. 55).

    This is the delta method, with the two taken as uncorrelated. It is 0 where there is no base.
    """
    return ratio(lep_mspe + proportion**2 * base_variance, base**2)


def ill_rate_mspe(predicted: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the MSPE of an illiteracy rate with this posterior ``mean`` and ``variance`` (the last formula of D.6).

    The ``predicted`` rate is a ratio of two posterior means, which is not the mean of the ratio. Their gap is a bias.
    """
    return variance + (predicted - mean) ** 2
