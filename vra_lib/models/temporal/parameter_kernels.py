"""The temporal model's log posterior at a point, with its gradient. `area_kernels` has the areas' part.

A *point* holds, in order: the coefficients (periods, logits, terms); the entries of each step's transition matrix; the
free form of the first period's covariance, and that of the innovations'; and the areas' coordinates.

A covariance's *free form* is unconstrained, and has a value for each entry of its lower triangle, row by row. A
diagonal one gives a standard deviation, and each of the others the inverse tanh of a partial correlation. As in
`area_kernels`, ``by_x`` is the log density's slope in x.
"""

import math
from typing import NamedTuple

import numpy as np

from vra_lib.models.temporal.area_kernels import add, area_density, dot
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import ANY_ORDER, kernel

#: A standard deviation moves in even steps from about this size up to 1, and in proportional steps outside that. On
#: a plain log scale, one that may be near 0 has a long tail and a steep wall, at which chains diverge.
_SMALL_SD = 0.1
#: The first period's effects have one covariance, and later innovations another.
_COVARIANCES = 2


class Rules(NamedTuple):
    """A structure's restrictions, as :meth:`Structure.restrictions` describes them, and the priors."""

    effect_of: Ints
    entry_of: Ints
    is_estimated: Floats
    is_correlated: float
    is_exponential: bool
    coefficient_sd: float
    transition_sd: float
    cauchy_scale: float
    lkj_shape: float


@kernel("the temporal model", ANY_ORDER)
def _covariance_root(free: Floats, rules: Rules, root: Floats, by_root: Floats, by_free: Floats) -> float:
    """Fill in a covariance's lower triangular ``root`` from its ``free`` form, and return that form's log prior.

    Also fill in ``by_free``: the prior's slopes, plus those that come through ``by_root``. So it is called twice, first
    for the root, and again once ``by_root`` is known.

    A row's standard deviation is sinh(0.1 softplus(x)), for its diagonal value x. Each partial correlation r in turn
    takes r times what is left of that, and leaves sqrt(1 - r**2) times it. The diagonal gets the rest.
    """
    size = len(root)
    log_prior = 0.0
    for i in range(size):
        row_start = i * (i + 1) // 2
        value = free[row_start + i]
        softplus = max(value, 0.0) + math.log1p(math.exp(-abs(value)))
        sd = math.sinh(_SMALL_SD * softplus)
        # The slope of the sd in the value is _SMALL_SD * sigmoid * cosh.
        sigmoid = math.exp(value - softplus)
        cosh = math.sqrt(1 + sd**2)
        log_prior += value - softplus + math.log(cosh)  # the Jacobian
        log_prior -= sd if rules.is_exponential else math.log1p((sd / rules.cauchy_scale) ** 2)
        by_sd = sd / cosh**2 - (1.0 if rules.is_exponential else 2 * sd / (rules.cauchy_scale**2 + sd**2))

        left_over = sd
        for j in range(i):
            partial = math.tanh(free[row_start + j])
            shape = rules.lkj_shape + (size - 2 - j) / 2  # LKJ makes each partial correlation a symmetric beta
            log_prior += shape * math.log1p(-(partial**2))
            root[i, j] = left_over * partial * rules.is_correlated
            through_entry = by_root[i, j] * left_over * (1 - partial**2) * rules.is_correlated
            by_free[row_start + j] = through_entry - 2 * shape * partial
            left_over *= math.sqrt(1 - partial**2 * rules.is_correlated)
        root[i, i] = left_over

        # A partial correlation also scales all the row's later entries, and the sd scales the whole row.
        for j in range(i):
            by_log_scale = dot(by_root[i, j + 1 :], root[i, j + 1 :])
            by_free[row_start + j] -= math.tanh(free[row_start + j]) * rules.is_correlated * by_log_scale
        by_sd_in_all = by_sd + dot(by_root[i], root[i]) / sd
        by_free[row_start + i] = 1 - sigmoid + by_sd_in_all * cosh * _SMALL_SD * sigmoid
    return log_prior


@kernel("the temporal model", ANY_ORDER)
def _loading(entries: Floats, free_roots: Floats, rules: Rules) -> tuple[Floats, Floats, Floats]:
    """Return eq. 6 as a matrix (scores, scores), which turns an area's standard normal scores into its effects.

    An effect loads on its own period's scores by a covariance's root, and on earlier ones through the transition. The
    transition matrices and the two roots are returned too, as the structure's restrictions leave them.
    """
    periods = len(rules.entry_of) + 1
    size = len(rules.effect_of)
    loading = np.zeros((periods * size, periods * size))
    transition = np.zeros((periods - 1, size, size))
    roots = np.zeros((_COVARIANCES, size, size))
    for row in range(periods * size):
        t, k = divmod(row, size)
        covariance = min(t, 1)
        for j in range(size):
            roots[covariance, k, j] = free_roots[covariance, rules.effect_of[k], j]
            loading[row, t * size + j] = roots[covariance, k, j]
            if t > 0:
                transition[t - 1, k, j] = entries[rules.entry_of[t - 1, k, j]] * rules.is_estimated[k, j]
                add(loading[row], transition[t - 1, k, j], loading[(t - 1) * size + j])
    return loading, transition, roots


@kernel("the temporal model", ANY_ORDER)
def _undo_loading(
    loading: Floats, transition: Floats, rules: Rules, by_loading: Floats, by_entries: Floats, by_roots: Floats
) -> None:
    """Run :func:`_loading` backwards, adding to ``by_entries`` and ``by_roots``. ``by_loading`` is used up."""
    size = len(rules.effect_of)
    for row in range(len(loading) - 1, -1, -1):
        t, k = divmod(row, size)
        for j in range(size):
            by_roots[min(t, 1), rules.effect_of[k], j] += by_loading[row, t * size + j]
            if t > 0:
                earlier_row = (t - 1) * size + j
                by_entry = dot(by_loading[row], loading[earlier_row]) * rules.is_estimated[k, j]
                by_entries[rules.entry_of[t - 1, k, j]] += by_entry
                add(by_loading[earlier_row], transition[t - 1, k, j], by_loading[row])


@kernel("the temporal model", ANY_ORDER)
def log_posterior(
    point: Floats,
    rules: Rules,
    design: Floats,
    nested: Floats,
    is_baseline: bool,
    guide: tuple[Floats, Floats, Floats],
    scratch: Floats,
) -> tuple[float, Floats, tuple[Floats, ...]]:
    """Return the log density at a point, its gradient, and the values of ``posterior.RECORDED`` there.

    ``design`` is (periods, terms, areas). The arguments after it are those of :func:`area_density`.
    """
    periods, terms, areas = design.shape
    size = len(rules.effect_of)
    scores = periods * size
    triangle = size * (size + 1) // 2
    entries_start = scores * terms
    covariances_start = entries_start + (periods - 1) * size**2
    areas_start = covariances_start + _COVARIANCES * triangle

    # The priors: normal for the coefficients and the transitions, and then those of the covariances.
    density = 0.0
    gradient = np.zeros(len(point))
    for place in range(covariances_start):
        variance = (rules.coefficient_sd if place < entries_start else rules.transition_sd) ** 2
        gradient[place] = -point[place] / variance
        density -= point[place] ** 2 / (2 * variance)
    free_roots = np.zeros((_COVARIANCES, size, size))
    by_roots = np.zeros((_COVARIANCES, size, size))
    for covariance in range(_COVARIANCES):
        start = covariances_start + covariance * triangle
        density += _covariance_root(
            point[start:], rules, free_roots[covariance], by_roots[covariance], gradient[start:]
        )

    # The areas. Their logits start as the regression's, and area_density adds the effects.
    loading, transition, roots = _loading(point[entries_start:], free_roots, rules)
    logits = np.zeros((scores, areas))
    for row in range(scores):
        for term in range(terms):
            add(logits[row], point[row * terms + term], design[row // size, term])
    coordinates = point[areas_start:].reshape(scores, areas)
    density_of_areas, by_fixed, by_loading, by_coordinates = area_density(
        logits, loading, coordinates, nested, is_baseline, guide, scratch
    )

    # Carry the areas' slopes back to each part of the point.
    add(gradient[areas_start:], 1.0, by_coordinates.ravel())
    for row in range(scores):
        for term in range(terms):
            gradient[row * terms + term] += dot(by_fixed[row], design[row // size, term])
    _undo_loading(loading, transition, rules, by_loading, gradient[entries_start:], by_roots)
    for covariance in range(_COVARIANCES):
        start = covariances_start + covariance * triangle
        _covariance_root(point[start:], rules, free_roots[covariance], by_roots[covariance], gradient[start:])

    coefficients = point[:entries_start].copy().reshape(periods, size, terms)
    recorded = (coefficients, transition, roots, loading, logits.reshape(periods, size, areas))
    return density + density_of_areas, gradient, recorded
