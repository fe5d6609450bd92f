"""Likelihoods with more than one maximum: climb from several starts, and know when one start is enough.

A few huge areas that agree put a maximum at, or near, no spread between areas. Many small ones that scatter put
another further out. Which is higher can turn on one respondent, and so can differ from one replicate to the next.
"""

from collections.abc import Callable, Iterable

import numpy as np

from vra_lib.models.newton import Evaluation, Optimum, maximize
from vra_lib.support.arrays import Bools, Floats, Ints

#: Takes the indices of some data sets, and a row of parameters for each.
Objective = Callable[[Ints, Floats], Evaluation]

#: The data sets of a fit without replicates: the full weight's alone.
FULL_WEIGHT = np.arange(1)
#: A maximum is clear if each sd is this many standard errors from 0, and if it stands this far above the
#: log-likelihood with no area effects.
CLEAR_Z, CLEAR_LEAD = 6.0, 20.0
#: A search that did not converge must be this much higher to be preferred to one that did.
_UNSETTLED_PENALTY = 0.01


def climb(objective: Objective, rows: Ints, start: Floats, bounds: Floats) -> Optimum:
    """Maximise the likelihoods of the data sets ``rows``, from one ``start`` for all or one for each."""
    starts = np.broadcast_to(start, (len(rows), len(bounds)))
    return maximize(lambda active, points: objective(rows[active], points), starts, bounds)


def highest(optima: Iterable[Optimum], tolerance: float = 1e-6) -> Optimum:
    """Return each data set's highest optimum. Within ``tolerance``, the earlier one stands."""
    best, *rivals = optima
    for rival in rivals:
        best = improved(best, np.arange(len(best.converged)), rival, tolerance)
    return best


def improved(best: Optimum, rows: Ints, rival: Optimum, tolerance: float = 1e-6) -> Optimum:
    """Return ``best``, with each of its ``rows`` replaced by the ``rival``'s where that is higher."""
    wins = _score(rival) > _score(best)[rows] + tolerance

    def merged(of_best: np.ndarray, of_rival: np.ndarray) -> np.ndarray:
        values = of_best.copy()
        values[rows[wins]] = of_rival[wins]
        return values

    at = Evaluation(*map(merged, best.at, rival.at))
    return Optimum(merged(best.parameters, rival.parameters), at, merged(best.converged, rival.converged))


def is_precise(optimum: Optimum, columns: Ints, most_error: Floats | float) -> Bools:
    """Say of each optimum whether it is a proper maximum, with standard errors under ``most_error`` in ``columns``."""
    # The diagonal of the inverse information is taken from its eigenvectors, which works even if it is singular.
    curvature, directions = np.linalg.eigh(-optimum.at.hessian)
    variances = (directions[:, columns] ** 2 / np.maximum(curvature, 1e-12)[:, None]).sum(axis=2)
    is_maximum = optimum.converged & (curvature.min(axis=1) > 0)
    return is_maximum & (variances < np.square(most_error)).all(axis=1)


def _score(optimum: Optimum) -> Floats:
    """Return what rival optima are ranked by: the log-likelihood, less a penalty where the search did not converge."""
    return optimum.at.loglik - np.where(optimum.converged, 0.0, _UNSETTLED_PENALTY)
