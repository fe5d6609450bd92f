"""The areas' part of the temporal model's density, and its slopes. Every loop's innermost index is the area.

An area's logits are ``fixed + loading @ scores``, with standard normal scores. If its likelihood were the guide's
normal stand-in, the scores would have a normal posterior, with some mean m and precision C C'. The sampler's
coordinates are z = C' (scores - m). They are then nearly standard normal whatever the parameters are, so NUTS needs
few steps. The Jacobian is included, and the posterior is the exact one.
"""

import math

import numpy as np

from vra_lib.models.vector_math import logistic
from vra_lib.support.arrays import Floats
from vra_lib.support.compiling import ANY_ORDER, kernel

#: Sums over areas may be taken in any order, which lets the compiler vectorise them.
temporal_kernel = kernel("the temporal model", ANY_ORDER)


@temporal_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the sum of two rows' products."""
    total = 0.0
    for area in range(len(first)):
        total += first[area] * second[area]
    return total


@temporal_kernel
def add(target: Floats, factor: float, row: Floats) -> None:
    """Add a multiple of a row to ``target``."""
    for area in range(len(target)):
        target[area] += factor * row[area]


@temporal_kernel
def _add_product(target: Floats, factor: float, first: Floats, second: Floats) -> None:
    for area in range(len(target)):
        target[area] += factor * first[area] * second[area]


@temporal_kernel
def _scale(target: Floats, row: Floats) -> None:
    for area in range(len(target)):
        target[area] *= row[area]


@temporal_kernel
def _solved(root: Floats, rows: Floats, transposed: bool) -> Floats:
    """Solve each area's triangular system. The diagonal of ``root`` holds the reciprocals of the true one."""
    result, size = rows.copy(), len(rows)
    for step in range(size):
        i = size - 1 - step if transposed else step
        for j in range(i + 1 if transposed else 0, size if transposed else i):
            _add_product(result[i], -1.0, root[max(i, j), min(i, j)], result[j])
        _scale(result[i], root[i, i])
    return result


@temporal_kernel
def _factor(seen: Floats, precision: Floats, root: Floats) -> float:
    """Fill ``root`` with the Cholesky factor C of I + seen' precision seen. Return the log Jacobian, -log det C."""
    size, areas = precision.shape
    determinant = np.ones(areas)
    for j in range(size):
        for i in range(j, size):
            entry = root[i, j]
            entry[:] = 1.0 if i == j else 0.0
            for k in range(i, size):
                add(entry, seen[k, i] * seen[k, j], precision[k])
            for k in range(j):
                _add_product(entry, -1.0, root[i, k], root[j, k])
            if i == j:
                for area in range(areas):
                    entry[area] = 1 / math.sqrt(entry[area])
                _scale(determinant, entry)
            else:
                _scale(entry, root[j, j])
    total = 0.0
    for value in determinant:
        total += math.log(value)
    return total


@temporal_kernel
def _undo_factor(seen: Floats, precision: Floats, root: Floats, by_root: Floats, by_seen: Floats) -> None:
    """Run :func:`_factor` backwards, adding to ``by_seen`` the slopes that come through those of C."""
    size = len(seen)
    for j in range(size - 1, -1, -1):
        for i in range(size - 1, j - 1, -1):
            slope, half = by_root[i, j], 0.5 if i == j else 1.0
            _scale(slope, root[j, j])
            if i > j:
                _add_product(by_root[j, j], -1.0, slope, root[i, j])
            for k in range(j):
                _add_product(by_root[i, k], -half, slope, root[j, k])
                _add_product(by_root[j, k], -half, slope, root[i, k])
            for k in range(i, size):
                total = half * dot(slope, precision[k])
                by_seen[k, i] += total * seen[k, j]
                by_seen[k, j] += total * seen[k, i]


@kernel("the temporal model")
def _binomial(trials: Floats, successes: Floats, logits: Floats, terms: Floats, slopes: Floats) -> None:
    for area in range(len(logits)):
        rate, _, softplus = logistic(logits[area])
        terms[area] += successes[area] * logits[area] - trials[area] * softplus
        slopes[area] = successes[area] - trials[area] * rate


@temporal_kernel
def _likelihood(nested: Floats, is_baseline: bool, logits: Floats, slopes: Floats) -> float:
    """Return eq. 4 for ``logits`` (periods * logits, areas), and fill in its ``slopes``."""
    periods, categories, areas = nested.shape
    size, terms = categories - 1, np.zeros(areas)
    for t in range(periods):
        if not is_baseline:
            for k in range(size):
                _binomial(nested[t, k], nested[t, k + 1], logits[t * size + k], terms, slopes[t * size + k])
            continue
        for area in range(areas):
            odds = 1.0
            for row in range(t * size, (t + 1) * size):
                slopes[row, area] = math.exp(logits[row, area])
                odds += slopes[row, area]
            terms[area] -= nested[t, 0, area] * math.log(odds)
            for k in range(size):
                row, count = t * size + k, nested[t, k, area] - nested[t, k + 1, area]
                terms[area] += count * logits[row, area]
                slopes[row, area] = count - nested[t, 0, area] * slopes[row, area] / odds
    return dot(terms, np.ones(areas))


@temporal_kernel
def area_density(
    logits: Floats,
    loading: Floats,
    coordinates: Floats,
    nested: Floats,
    is_baseline: bool,
    guide: tuple[Floats, Floats, Floats],
    scratch: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """Return the log density of the ``coordinates`` and the data, with its slopes in the first three arguments.

    ``logits`` (scores, areas) come in as the fixed part, and are left with the areas' effects added. ``guide`` holds
    the fields of a :class:`Guide`, and ``scratch`` is (2, scores, scores, areas).
    """
    (contrasts, value, precision), (size, areas) = guide, logits.shape
    root, by_root = scratch[0], scratch[1]
    seen, residual, pull = np.zeros((size, size)), value.copy(), np.zeros((size, areas))
    for i in range(size):
        for j in range(i + 1):
            if contrasts[i, j]:
                add(seen[i], contrasts[i, j], loading[j])
                add(residual[i], -contrasts[i, j], logits[j])
        _scale(residual[i], precision[i])
        for j in range(i + 1):
            add(pull[j], seen[i, j], residual[i])
    density = _factor(seen, precision, root)
    centre = _solved(root, pull, False)
    shifted = centre.copy()
    add(shifted.ravel(), 1.0, coordinates.ravel())
    scores = _solved(root, shifted, True)
    for i in range(size):
        for j in range(i + 1):
            add(logits[i], loading[i, j], scores[j])
    by_logits = np.empty((size, areas))
    density += _likelihood(nested, is_baseline, logits, by_logits) - dot(scores.ravel(), scores.ravel()) / 2

    # The same steps in reverse give the slopes.
    by_scores, by_loading, by_seen = np.zeros((size, areas)), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        add(by_scores[i], -1.0, scores[i])
        for j in range(i + 1):
            add(by_scores[j], loading[i, j], by_logits[i])
            by_loading[i, j] = dot(by_logits[i], scores[j])
    by_coordinates = _solved(root, by_scores, False)
    by_pull = _solved(root, by_coordinates, True)
    for i in range(size):
        for j in range(i + 1):
            by_root[i, j][:] = 0.0
            _add_product(by_root[i, j], -1.0, scores[i], by_coordinates[j])
            _add_product(by_root[i, j], -1.0, by_pull[i], centre[j])
            by_seen[i, j] = dot(residual[i], by_pull[j])
        add(by_root[i, i], -1.0, root[i, i])
    _undo_factor(seen, precision, root, by_root, by_seen)
    for i in range(size):
        by_residual = np.zeros(areas)
        for j in range(i + 1):
            add(by_residual, seen[i, j], by_pull[j])
        for j in range(i + 1):
            if contrasts[i, j]:
                _add_product(by_logits[j], -contrasts[i, j], by_residual, precision[i])
                add(by_loading[j, : j + 1], contrasts[i, j], by_seen[i, : j + 1])
    return density, by_logits, by_loading, by_coordinates
