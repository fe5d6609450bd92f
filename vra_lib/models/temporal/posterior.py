"""The posterior of `model.build_model`, with its gradient written out: PyMC takes over a minute to compile that one.

A point holds the coefficients, the transition matrices' entries, the free forms of the standard deviations and of
the partial correlations, and then the areas' coordinates of `area_kernels`.
"""

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from vra_lib.models.bayes.priors import Priors
from vra_lib.models.temporal.area_kernels import add, area_density, dot, temporal_kernel
from vra_lib.models.temporal.panel import Guide, Link, Panel
from vra_lib.models.temporal.structures import TRANSITION_SD, Structure
from vra_lib.support.arrays import Floats, Ints

RECORDED = ("coefficients", "transition", "roots", "loading", "logits")
#: A standard deviation moves in even steps from about this size up to 1, and in proportional steps outside that. On
#: a plain log scale, one that may be near 0 has a long tail and a steep wall, at which chains diverge.
_SMALL_SD = 0.1


class _Rules(NamedTuple):
    """A structure's restrictions, and the priors."""

    effect_of: Ints
    entry_of: Ints
    is_estimated: Floats
    is_correlated: float
    is_exponential: bool
    coefficient_sd: float
    cauchy_scale: float
    lkj_shape: float


@dataclass(frozen=True)
class Posterior:
    """One structure's posterior, given a panel."""

    panel: Panel
    link: Link
    structure: Structure
    priors: Priors

    @property
    def parameters(self) -> int:
        """The length of a point's first part, before the areas' coordinates."""
        periods, logits, _ = self.panel.shape
        return periods * logits * self.panel.design.shape[2] + (periods - 1) * logits**2 + logits * (logits + 1)

    @property
    def size(self) -> int:
        """The length of a point."""
        return self.parameters + math.prod(self.panel.shape)

    def evaluator(self) -> Any:
        """Return a function from a point to its log density, gradient and ``RECORDED``. Each thread needs its own."""
        periods, logits, areas = self.panel.shape
        data, scratch = self._data, np.zeros((2, periods * logits, periods * logits, areas))
        return lambda point: _evaluate(point, *data, scratch)

    def for_nutpie(self) -> Any:
        """Return the model that nutpie samples. Its parameters are turned and scaled to be about standard normal."""
        from nutpie.compiled_pyfunc import from_pyfunc

        count, (mode, turn) = self.parameters, self._normal_approximation()

        def at(whitened: Floats) -> Floats:
            return np.concatenate([mode + turn @ whitened[:count], whitened[count:]])

        def make_density() -> Any:
            evaluate = self.evaluator()

            def density(whitened: Floats) -> tuple[float, Floats]:
                value, gradient, _ = evaluate(at(whitened))
                gradient[:count] = gradient[:count] @ turn
                return value, gradient

            return density

        def make_record(*_: int) -> Any:
            evaluate = self.evaluator()
            return lambda whitened: dict(zip(RECORDED, evaluate(at(whitened))[2], strict=True))

        def start(seed: int) -> Floats:
            return np.random.default_rng(seed).uniform(-2, 2, self.size)

        shapes = [values.shape for values in make_record()(np.zeros(self.size)).values()]
        types = [np.dtype(float)] * len(shapes)
        return from_pyfunc(
            self.size, make_density, make_record, types, shapes, list(RECORDED), make_initial_point_fn=start
        )

    def _normal_approximation(self) -> tuple[Floats, Floats]:
        """Return the parameters' mode and a root of their covariance, with every area's coordinates at 0."""
        count, evaluate = self.parameters, self.evaluator()

        def loss(parameters: Floats) -> tuple[float, Floats]:
            value, gradient, _ = evaluate(np.pad(parameters, (0, self.size - count)))
            return -value, -gradient[:count]

        mode = minimize(loss, np.zeros(count), jac=True, method="L-BFGS-B").x
        curvature = np.array([loss(mode + nudge)[1] - loss(mode - nudge)[1] for nudge in 1e-4 * np.eye(count)]) / 2e-4
        # The symmetric root keeps each coordinate close to one parameter, so NUTS can still tune their scales.
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return mode, vectors / np.sqrt(np.maximum(values, 0.25)) @ vectors.T

    @cached_property
    def _data(self) -> tuple[Any, Floats, Floats, bool, Any]:
        rule, priors = self.structure.restrictions(*self.panel.shape[:2]), self.priors
        rules = _Rules(
            rule["effect_of"],
            np.ascontiguousarray(rule["entry_of"]),
            rule["is_estimated"],
            float(self.structure.correlated),
            priors.sd == "exponential",
            priors.coefficient_sd,
            priors.cauchy_scale,
            priors.lkj_shape,
        )
        arrays = self.panel.design.swapaxes(1, 2), self.panel.nested, *astuple(Guide.of(self.panel, self.link))
        design, nested, *guide = (np.array(values, float, order="C") for values in arrays)
        return rules, design, nested, self.link == "baseline", tuple(guide)


@temporal_kernel
def _root(free: Floats, rules: _Rules, root: Floats, by_root: Floats, slopes: Floats) -> float:
    """Fill in a covariance's triangular ``root``, and return its log prior. ``free`` has a value for each entry.

    Also fill in the ``slopes`` in those values: the prior's, and those that come through the root's own.
    """
    size, prior = len(root), 0.0
    for i in range(size):
        first = i * (i + 1) // 2
        value = free[first + i]
        softplus = max(value, 0.0) + math.log1p(math.exp(-abs(value)))
        sd, rate = math.sinh(_SMALL_SD * softplus), math.exp(value - softplus)
        stretch = math.sqrt(1 + sd**2)
        prior += value - softplus + math.log(stretch)  # the Jacobian
        prior -= sd if rules.is_exponential else math.log1p((sd / rules.cauchy_scale) ** 2)
        by_sd = sd / stretch**2 - (1.0 if rules.is_exponential else 2 * sd / (rules.cauchy_scale**2 + sd**2))
        left_over = sd
        for j in range(i):
            partial, shape = math.tanh(free[first + j]), rules.lkj_shape + (size - 2 - j) / 2
            prior += shape * math.log1p(-(partial**2))  # LKJ makes each partial correlation a symmetric beta
            root[i, j] = left_over * partial * rules.is_correlated
            slopes[first + j] = by_root[i, j] * left_over * (1 - partial**2) * rules.is_correlated - 2 * shape * partial
            left_over *= math.sqrt(1 - partial**2 * rules.is_correlated)
        root[i, i] = left_over
        for j in range(i):
            later = dot(by_root[i, j + 1 :], root[i, j + 1 :])
            slopes[first + j] -= math.tanh(free[first + j]) * rules.is_correlated * later
        slopes[first + i] = 1 - rate + (by_sd + dot(by_root[i], root[i]) / sd) * stretch * _SMALL_SD * rate
    return prior


@temporal_kernel
def _evaluate(
    point: Floats,
    rules: _Rules,
    design: Floats,
    nested: Floats,
    is_baseline: bool,
    guide: tuple[Floats, Floats, Floats],
    scratch: Floats,
) -> tuple[float, Floats, tuple[Floats, ...]]:
    (periods, terms, areas), size = design.shape, len(rules.effect_of)
    scores, triangle = periods * size, size * (size + 1) // 2
    entries_at, roots_at = scores * terms, scores * terms + (periods - 1) * size**2
    areas_at, gradient, density = roots_at + 2 * triangle, np.zeros(len(point)), 0.0
    for place in range(roots_at):
        variance = (rules.coefficient_sd if place < entries_at else TRANSITION_SD) ** 2
        gradient[place] = -point[place] / variance
        density -= point[place] ** 2 / (2 * variance)

    own_roots, by_roots = np.zeros((2, size, size)), np.zeros((2, size, size))
    for kind in range(2):
        at = roots_at + kind * triangle
        density += _root(point[at:], rules, own_roots[kind], by_roots[kind], gradient[at:])

    # Eq. 6. An effect loads on its own period's scores by a root, and on earlier ones through the transition.
    roots, transition = np.zeros((2, size, size)), np.zeros((periods - 1, size, size))
    loading, logits = np.zeros((scores, scores)), np.zeros((scores, areas))
    for row in range(scores):
        t, k = divmod(row, size)
        for j in range(size):
            loading[row, t * size + j] = roots[min(t, 1), k, j] = own_roots[min(t, 1), rules.effect_of[k], j]
            if t:
                transition[t - 1, k, j] = point[entries_at + rules.entry_of[t - 1, k, j]] * rules.is_estimated[k, j]
                add(loading[row], transition[t - 1, k, j], loading[(t - 1) * size + j])
        for term in range(terms):
            add(logits[row], point[row * terms + term], design[t, term])

    coordinates = point[areas_at:].reshape(scores, areas)
    of_areas, by_fixed, by_loading, by_coordinates = area_density(
        logits, loading, coordinates, nested, is_baseline, guide, scratch
    )
    add(gradient[areas_at:], 1.0, by_coordinates.ravel())
    for row in range(scores - 1, -1, -1):
        t, k = divmod(row, size)
        for term in range(terms):
            gradient[row * terms + term] += dot(by_fixed[row], design[t, term])
        for j in range(size):
            by_roots[min(t, 1), rules.effect_of[k], j] += by_loading[row, t * size + j]
            if t:
                slope = dot(by_loading[row], loading[(t - 1) * size + j]) * rules.is_estimated[k, j]
                gradient[entries_at + rules.entry_of[t - 1, k, j]] += slope
                add(by_loading[(t - 1) * size + j], transition[t - 1, k, j], by_loading[row])
    for kind in range(2):
        at = roots_at + kind * triangle
        _root(point[at:], rules, own_roots[kind], by_roots[kind], gradient[at:])
    coefficients = point[:entries_at].copy().reshape(periods, size, terms)
    return (
        density + of_areas,
        gradient,
        (coefficients, transition, roots, loading, logits.reshape(periods, size, areas)),
    )
