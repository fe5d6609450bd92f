"""The areas' part of the temporal model's density, and its slopes. Every loop's innermost index is the area.

Stack an area's logits, period after period, in one vector. It is f + L s, with a fixed part f, a lower triangular
loading L, and standard normal scores s. The :class:`~vra_lib.models.temporal.panel.Guide` stands in for the area's
likelihood: it observes the contrasts K (f + L s) as a value v, with a diagonal precision P. Under that stand-in the
scores have a normal posterior, with

    precision  C C' = I + S' P S,       where S = K L is ``seen``, and C is the lower triangular ``root``;
    mean       m = inv(C C') S' P (v - K f),   where P (v - K f) is the ``residual``, and S' times it the ``pull``.

The sampler's coordinates are z = C' (s - m). They are nearly standard normal whatever the parameters are, so NUTS needs
few steps. The Jacobian is included, and the posterior is the exact one.

The slopes come from reverse-mode differentiation, written out. Throughout, ``by_x`` is the log density's slope in x. A
``root`` is (scores, scores, areas), and its diagonal holds the reciprocals of C's, to save divisions.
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
    """Add a multiple of two rows' elementwise product to ``target``."""
    for area in range(len(target)):
        target[area] += factor * first[area] * second[area]


@temporal_kernel
def _scale(target: Floats, row: Floats) -> None:
    """Multiply ``target`` by a row, element by element."""
    for area in range(len(target)):
        target[area] *= row[area]


@temporal_kernel
def _solve(root: Floats, right_side: Floats) -> Floats:
    """Solve C x = ``right_side`` (scores, areas) in each area, by forward substitution."""
    solution = right_side.copy()
    for i in range(len(solution)):
        for j in range(i):
            _add_product(solution[i], -1.0, root[i, j], solution[j])
        _scale(solution[i], root[i, i])
    return solution


@temporal_kernel
def _solve_transposed(root: Floats, right_side: Floats) -> Floats:
    """Solve C' x = ``right_side`` (scores, areas) in each area, by back substitution."""
    solution = right_side.copy()
    size = len(solution)
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            _add_product(solution[i], -1.0, root[j, i], solution[j])
        _scale(solution[i], root[i, i])
    return solution


@temporal_kernel
def _factor(seen: Floats, precision: Floats, root: Floats) -> float:
    """Fill ``root`` with each area's Cholesky factor C of I + S' P S, column by column.

    Return the log Jacobian of all areas' coordinates: the sum of -log det C.
    """
    size, areas = precision.shape
    inverse_determinant = np.ones(areas)
    for j in range(size):
        for i in range(j, size):
            # Entry (i, j) of the matrix, less what the earlier columns of C account for.
            entry = root[i, j]
            entry[:] = 1.0 if i == j else 0.0
            for k in range(i, size):
                add(entry, seen[k, i] * seen[k, j], precision[k])
            for k in range(j):
                _add_product(entry, -1.0, root[i, k], root[j, k])
            if i == j:
                for area in range(areas):
                    entry[area] = 1 / math.sqrt(entry[area])
                _scale(inverse_determinant, entry)
            else:
                _scale(entry, root[j, j])
    log_jacobian = 0.0
    for value in inverse_determinant:
        log_jacobian += math.log(value)
    return log_jacobian


@temporal_kernel
def _undo_factor(seen: Floats, precision: Floats, root: Floats, by_root: Floats, by_seen: Floats) -> None:
    """Run :func:`_factor` backwards: add to ``by_seen`` the slopes in S that come through ``by_root``, those in C.

    ``by_root`` is used up.
    """
    size = len(seen)
    for j in range(size - 1, -1, -1):
        for i in range(size - 1, j - 1, -1):
            # Back through the division by the column's diagonal or, on the diagonal, through the square root.
            by_entry = by_root[i, j]
            _scale(by_entry, root[j, j])
            factor = 0.5 if i == j else 1.0
            if i > j:
                _add_product(by_root[j, j], -1.0, by_entry, root[i, j])
            for k in range(j):
                _add_product(by_root[i, k], -factor, by_entry, root[j, k])
                _add_product(by_root[j, k], -factor, by_entry, root[i, k])
            for k in range(i, size):
                by_product = factor * dot(by_entry, precision[k])
                by_seen[k, i] += by_product * seen[k, j]
                by_seen[k, j] += by_product * seen[k, i]


@kernel("the temporal model")
def _add_binomial(trials: Floats, successes: Floats, logits: Floats, logliks: Floats, by_logits: Floats) -> None:
    """Add each area's binomial log-likelihood to ``logliks``, and fill in its slope."""
    for area in range(len(logits)):
        rate, _, softplus = logistic(logits[area])
        logliks[area] += successes[area] * logits[area] - trials[area] * softplus
        by_logits[area] = successes[area] - trials[area] * rate


@temporal_kernel
def _add_multinomial(nested: Floats, logits: Floats, logliks: Floats, by_logits: Floats) -> None:
    """Add each area's log-likelihood in one period to ``logliks``, and fill in its slopes.

    The ``logits`` (categories - 1, areas) are against the last category (eq. 5). Each row of ``nested`` (categories,
    areas) counts one category and all later ones.
    """
    size, areas = logits.shape
    for area in range(areas):
        sample_size = nested[0, area]
        total_odds = 1.0
        for k in range(size):
            by_logits[k, area] = math.exp(logits[k, area])  # the odds wait here until their total is known
            total_odds += by_logits[k, area]
        logliks[area] -= sample_size * math.log(total_odds)
        for k in range(size):
            count = nested[k, area] - nested[k + 1, area]
            logliks[area] += count * logits[k, area]
            by_logits[k, area] = count - sample_size * by_logits[k, area] / total_odds


@temporal_kernel
def _log_likelihood(nested: Floats, is_baseline: bool, logits: Floats, by_logits: Floats) -> float:
    """Return eq. 4 over all areas for stacked ``logits`` (periods * logits, areas), and fill in its slopes."""
    periods, categories, areas = nested.shape
    size = categories - 1
    logliks = np.zeros(areas)
    for t in range(periods):
        first = t * size
        if is_baseline:
            _add_multinomial(nested[t], logits[first : first + size], logliks, by_logits[first : first + size])
        else:  # with conditional rates (eq. 7), the multinomial is a product of binomials
            for k in range(size):
                _add_binomial(nested[t, k], nested[t, k + 1], logits[first + k], logliks, by_logits[first + k])
    return dot(logliks, np.ones(areas))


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

    ``logits`` (scores, areas) come in as the fixed part f, and are left as f + L s. ``guide`` holds K, v and P, and
    ``scratch`` is room for two roots. The module's docstring defines the symbols.
    """
    contrasts, value, precision = guide
    size, areas = logits.shape
    root = scratch[0]
    by_root = scratch[1]

    # The guide's posterior: S = K L, residual = P (v - K f), pull = S' residual, and C.
    seen = np.zeros((size, size))
    residual = value.copy()
    pull = np.zeros((size, areas))
    for i in range(size):
        for j in range(i + 1):
            if contrasts[i, j]:
                add(seen[i], contrasts[i, j], loading[j])
                add(residual[i], -contrasts[i, j], logits[j])
        _scale(residual[i], precision[i])
        for j in range(i + 1):
            add(pull[j], seen[i, j], residual[i])
    density = _factor(seen, precision, root)

    # The scores solve C' s = C' m + z. Their density and the likelihood of their logits join the Jacobian.
    centre = _solve(root, pull)  # C' m
    shifted = centre.copy()
    add(shifted.ravel(), 1.0, coordinates.ravel())
    scores = _solve_transposed(root, shifted)
    for i in range(size):
        for j in range(i + 1):
            add(logits[i], loading[i, j], scores[j])
    by_logits = np.empty((size, areas))
    density += _log_likelihood(nested, is_baseline, logits, by_logits) - dot(scores.ravel(), scores.ravel()) / 2

    # The same steps in reverse give the slopes. First, back through the scores' density and f + L s.
    by_scores = np.zeros((size, areas))
    by_loading = np.zeros((size, size))
    for i in range(size):
        add(by_scores[i], -1.0, scores[i])
        for j in range(i + 1):
            add(by_scores[j], loading[i, j], by_logits[i])
            by_loading[i, j] = dot(by_logits[i], scores[j])

    # Back through the two solutions, the Jacobian and the factor, to S.
    by_coordinates = _solve(root, by_scores)
    by_pull = _solve_transposed(root, by_coordinates)
    by_seen = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            by_root[i, j][:] = 0.0
            _add_product(by_root[i, j], -1.0, scores[i], by_coordinates[j])
            _add_product(by_root[i, j], -1.0, by_pull[i], centre[j])
            by_seen[i, j] = dot(residual[i], by_pull[j])
        add(by_root[i, i], -1.0, root[i, i])
    _undo_factor(seen, precision, root, by_root, by_seen)

    # Back through the residual to f, and through S to L.
    for i in range(size):
        by_residual = np.zeros(areas)
        for j in range(i + 1):
            add(by_residual, seen[i, j], by_pull[j])
        for j in range(i + 1):
            if contrasts[i, j]:
                _add_product(by_logits[j], -contrasts[i, j], by_residual, precision[i])
                add(by_loading[j, : j + 1], contrasts[i, j], by_seen[i, : j + 1])
    return density, by_logits, by_loading, by_coordinates
