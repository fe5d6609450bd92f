"""Choose a few weighted draws that give every area nearly the same posterior moments as all the draws do.

Areas' moments depend on the parameters in much the same few ways. A pilot of unlike areas, integrated roughly at every
draw, shows those ways as its principal components. Non-negative least squares then finds one draw more than there are
components, with weights that reproduce the components' posterior means exactly (Caratheodory's theorem).
"""

import numpy as np
from scipy.optimize import nnls

from vra_lib.models.joint_likelihood import COEFFICIENTS, JointLikelihood, spreads
from vra_lib.support.arrays import Floats, Ints

#: How many areas the pilot has, and how roughly they are integrated.
_PILOT_AREAS, _PILOT_EFFORT, _PILOT_CUTOFF = 64, 0.2, 1e-8
#: The parameters themselves are reproduced too. This is their weight beside a pilot area's moment.
_PARAMETERS_SAY = 0.3
#: A wide posterior has more components that matter. Up to this multiple are kept, until the root mean square of what
#: they leave unexplained, in the areas' sds, is this small.
_MOST_GROWTH, _UNEXPLAINED = 4, 0.005
#: More draws than this are first resampled, which bounds the memory.
_MOST_DRAWS = 20_000


def representative_draws(
    likelihood: JointLikelihood, points: Floats, weights: Floats, components: int, threads: int = 1
) -> tuple[Floats, Floats]:
    """Return ``components`` + 1 of the ``points`` (draws, all), or more if needed, with new weights that sum to 1.

    A table no larger than the pilot keeps them all.
    """
    if len(points) > _MOST_DRAWS:
        points, weights = _resampled(points, weights, _MOST_DRAWS)
    if likelihood.area_count <= _PILOT_AREAS:
        return points, weights
    scores = _principal_scores(_features(likelihood, points, weights, threads), weights, components)
    basis = np.column_stack([np.ones(len(points)), scores])  # the ones make the new weights sum to 1
    # At equal lengths, an outlying draw is no likelier to be chosen than any other.
    lengths = np.linalg.norm(basis, axis=1)
    scaled_weights, _residual = nnls(basis.T / lengths, weights @ basis, maxiter=100 * len(points))
    new_weights = scaled_weights / lengths
    return points[new_weights > 0], new_weights[new_weights > 0] / new_weights.sum()


def _resampled(points: Floats, weights: Floats, picks: int) -> tuple[Floats, Floats]:
    """Make so many evenly spaced ``picks`` along the weights. Return the points picked, weighted by how often."""
    times_picked = np.diff(np.round(picks * np.cumsum(weights)), prepend=0)
    picked = times_picked > 0
    return points[picked], times_picked[picked] / times_picked.sum()


def _principal_scores(features: Floats, weights: Floats, components: int) -> Floats:
    """Return (draws, kept): standardised scores on the largest principal components of centred ``features``.

    So many ``components`` are kept, or more if too much would be left unexplained.
    """
    variances, directions = np.linalg.eigh((features.T * weights) @ features)  # the smallest first
    needed = np.count_nonzero(np.cumsum(variances) > _UNEXPLAINED**2 * len(variances))
    count = np.clip(needed, components, _MOST_GROWTH * components)
    above_rounding_error = np.flatnonzero(variances > 1e-10 * variances.max())
    kept = above_rounding_error[-count:]
    return features @ directions[:, kept] / np.sqrt(variances[kept])


def _features(likelihood: JointLikelihood, points: Floats, weights: Floats, threads: int) -> Floats:
    """Return (draws, features), centred: the quantities whose posterior means the chosen draws must reproduce.

    They are what each draw adds to the pilot areas' posterior means, in posterior sds; what it adds to the logarithms
    of those sds; and its standardised parameters.
    """
    moments = _pilot(likelihood).many_moments(points, threads).reshape(len(points), 2, -1)
    means, mean_squares = moments[:, 0], moments[:, 1]
    gaps = means - weights @ means
    # The law of total variance: a draw's own variance, plus the squared gap between its mean and the overall one.
    squared_errors = np.maximum(mean_squares - means**2, 0) + gaps**2
    variance = np.maximum(weights @ squared_errors, 1e-300)
    parameters = _standardized(np.column_stack([points[:, COEFFICIENTS], spreads(points)]))
    features = np.column_stack([gaps / np.sqrt(variance), squared_errors / variance / 2, _PARAMETERS_SAY * parameters])
    return features - weights @ features


def _pilot(likelihood: JointLikelihood) -> JointLikelihood:
    """Return a rough likelihood of a few areas that differ widely in their covariates and counts."""
    traits = np.column_stack([*likelihood.designs, np.log1p(likelihood.counts[:, 0].T)])
    areas = _far_apart(traits, _PILOT_AREAS)
    designs = [design[areas] for design in likelihood.designs]
    return JointLikelihood(designs, likelihood.counts[..., areas], _PILOT_EFFORT, _PILOT_CUTOFF)


def _far_apart(traits: Floats, count: int) -> Ints:
    """Pick ``count`` rows in turn, each the furthest from the centre and from those before it."""
    traits = _standardized(traits)
    to_nearest = (traits**2).sum(axis=1)  # squared distances, at first to the centre
    picked = []
    for _ in range(count):
        furthest = to_nearest.argmax()
        picked.append(furthest)
        to_nearest = np.minimum(to_nearest, ((traits - traits[furthest]) ** 2).sum(axis=1))
    return np.array(picked)


def _standardized(columns: Floats) -> Floats:
    """Give each column a mean of 0 and a standard deviation of 1. A constant one becomes zeros."""
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-9)
