"""Give each area only the quadrature nodes that it needs, before integrating it thousands of times.

The standard number of nodes is set for the hardest area there could be, and the cost is its cube. Most areas have a
respondent or two and need far fewer. How few is measured, at some points from the posterior.
"""

from collections.abc import Callable

import numpy as np

from vra_lib.arrays import Floats
from vra_lib.models.joint_likelihood import JointLikelihood

#: At how many points to measure.
PROBES = 4
_EFFORTS = (0.7, 0.5, 0.35, 0.25, 0.17, 0.1)
#: While one axis is measured, the other two are held at this effort. Their errors cancel in the comparison.
_BACKGROUND = 0.3
#: The mean square of a rare outcome's rate comes from far out in the tail.
_MOMENT_CUTOFF = 1e-10

#: Takes an area's values with fewer nodes and with all of them, and says whether the first will do.
_Judge = Callable[[Floats, Floats], np.ndarray]


def thin_for_loglik(likelihood: JointLikelihood, probes: Floats) -> JointLikelihood:
    """Thin so that the areas' errors on an axis could add to 0.1 at worst. Most are far below their share."""
    tolerance = min(0.1 / likelihood.area_count, 1e-3)
    cutoff = tolerance / 10
    return _thin(likelihood, probes, JointLikelihood.area_logliks, lambda a, b: np.abs(a - b) <= tolerance, cutoff)


def thin_for_moments(likelihood: JointLikelihood, probes: Floats) -> JointLikelihood:
    """Thin so that an axis moves no area's means by 0.3%, nor its standard deviations by 2%."""

    def close(few: Floats, many: Floats) -> np.ndarray:
        (rough_mean, rough_sd), (mean, sd) = ((m, np.sqrt(np.maximum(s - m**2, 0))) for m, s in (few, many))
        good_mean = np.abs(rough_mean - mean) <= np.minimum(0.003 * mean, 0.01 * sd)
        return (good_mean & (np.abs(rough_sd - sd) <= 0.02 * sd)).all(axis=0)

    return _thin(likelihood, probes, JointLikelihood.moments, close, _MOMENT_CUTOFF)


def _thin(
    likelihood: JointLikelihood,
    probes: Floats,
    measure: Callable[[JointLikelihood, Floats], Floats],
    close: _Judge,
    cutoff: float,
) -> JointLikelihood:
    def measured(axis: int, share: float) -> Floats:
        efforts = np.where(np.arange(3) == axis, share, _BACKGROUND)[:, None]
        trial = JointLikelihood(likelihood.designs, likelihood.counts, efforts, cutoff)
        return measure(trial, probes)

    effort = np.ones((3, likelihood.area_count))
    for axis in range(3):
        full, suffices = measured(axis, 1.0), np.ones(likelihood.area_count, dtype=bool)
        for share in _EFFORTS:
            suffices &= np.all([close(*pair) for pair in zip(measured(axis, share), full, strict=True)], axis=0)
            if not suffices.any():
                break
            effort[axis, suffices] = share
    return JointLikelihood(likelihood.designs, likelihood.counts, effort, cutoff)
