"""Choose a few weighted draws that give every area nearly the same posterior moments as all the draws do.

Areas' moments depend on the parameters in much the same few ways. A pilot of unlike areas, integrated roughly at every
draw, shows those ways as its principal components. Non-negative least squares then finds one draw more than there are
components, with weights that reproduce the components' posterior means exactly (Caratheodory's theorem).
"""

import numpy as np
from scipy.optimize import nnls

from vra_lib.models.joint_likelihood import JointLikelihood, spreads
from vra_lib.support.arrays import Floats, Ints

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
        times = np.diff(np.round(_MOST_DRAWS * np.cumsum(weights)), prepend=0)
        points, weights = points[times > 0], times[times > 0] / times.sum()
    if likelihood.area_count <= _PILOT_AREAS:
        return points, weights
    features = _features(likelihood, points, weights, threads)
    sizes, directions = np.linalg.eigh((features.T * weights) @ features)
    needed = np.count_nonzero(np.cumsum(sizes) > _UNEXPLAINED**2 * len(sizes))
    kept = np.flatnonzero(sizes > 1e-10 * sizes[-1])[-np.clip(needed, components, _MOST_GROWTH * components) :]
    basis = np.column_stack([np.ones(len(points)), features @ directions[:, kept] / np.sqrt(sizes[kept])])
    # At equal lengths, an outlying draw is no likelier to be chosen than any other.
    lengths = np.linalg.norm(basis, axis=1)
    shares = nnls(basis.T / lengths, weights @ basis, maxiter=100 * len(points))[0] / lengths
    return points[shares > 0], shares[shares > 0] / shares.sum()


def _features(likelihood: JointLikelihood, points: Floats, weights: Floats, threads: int) -> Floats:
    """Return (draws, features): what each draw adds to the pilot's means, in sds, and to their log sds."""
    areas = _far_apart(np.column_stack([*likelihood.designs, np.log1p(likelihood.counts[:, 0].T)]), _PILOT_AREAS)
    pilot = JointLikelihood(
        [design[areas] for design in likelihood.designs], likelihood.counts[..., areas], _PILOT_EFFORT, _PILOT_CUTOFF
    )
    means, squares = np.moveaxis(pilot.many_moments(points, threads).reshape(len(points), 2, -1), 1, 0)
    gaps = means - weights @ means
    about_centre = np.maximum(squares - means**2, 0) + gaps**2
    variance = np.maximum(weights @ about_centre, 1e-300)
    parameters = _standardized(np.column_stack([points[:, :-6], spreads(points)]))
    features = np.column_stack([gaps / np.sqrt(variance), about_centre / variance / 2, _PARAMETERS_SAY * parameters])
    return features - weights @ features


def _far_apart(traits: Floats, count: int) -> Ints:
    """Pick rows in turn, each the furthest from the centre and from those before it."""
    traits = _standardized(traits)
    distances, picked = (traits**2).sum(axis=1), []
    for _ in range(count):
        picked.append(distances.argmax())
        distances = np.minimum(distances, ((traits - traits[picked[-1]]) ** 2).sum(axis=1))
    return np.array(picked)


def _standardized(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-9)
