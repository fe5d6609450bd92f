"""The posterior of `model.build_model`, with its gradient written out: PyMC takes over a minute to compile that one.

This module hands it to nutpie. `parameter_kernels` computes it, and says what a point holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from vra_lib.models.bayes.priors import Priors
from vra_lib.models.temporal.panel import Guide, Link, Panel
from vra_lib.models.temporal.parameter_kernels import Rules, log_posterior
from vra_lib.models.temporal.structures import TRANSITION_SD, Structure
from vra_lib.support.arrays import Floats

#: What is kept of each draw. :class:`~vra_lib.models.temporal.fitting.TemporalFit` gives the shapes.
RECORDED = ("coefficients", "transition", "roots", "loading", "logits")
#: The step of the central differences that give the curvature at the mode.
_NUDGE = 1e-4
#: A direction that is flatter than this at the mode is scaled as though its sd were 2.
_LEAST_CURVATURE = 0.25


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
        coefficients = periods * logits * self.panel.terms
        transition_entries = (periods - 1) * logits**2
        two_triangles = logits * (logits + 1)
        return coefficients + transition_entries + two_triangles

    @property
    def size(self) -> int:
        """The length of a point."""
        return self.parameters + math.prod(self.panel.shape)

    def evaluator(self) -> Callable[[Floats], tuple[float, Floats, tuple[Floats, ...]]]:
        """Return a function from a point to its log density, gradient and ``RECORDED``.

        It has working memory, so each thread needs one of its own.
        """
        periods, logits, areas = self.panel.shape
        scratch = np.zeros((2, periods * logits, periods * logits, areas))
        arguments = (*self._kernel_data, scratch)
        return lambda point: log_posterior(point, *arguments)

    def for_nutpie(self) -> Any:
        """Return the model that nutpie samples, whose parameters are whitened by a normal approximation.

        The areas' coordinates are about standard normal already. nutpie calls each ``make_`` function once a chain.
        """
        from nutpie.compiled_pyfunc import from_pyfunc

        parameters = self.parameters
        mode, root = self._normal_approximation()

        def to_point(whitened: Floats) -> Floats:
            return np.concatenate([mode + root @ whitened[:parameters], whitened[parameters:]])

        def make_density() -> Any:
            evaluate = self.evaluator()

            def density(whitened: Floats) -> tuple[float, Floats]:
                value, gradient, _ = evaluate(to_point(whitened))
                gradient[:parameters] = gradient[:parameters] @ root
                return value, gradient

            return density

        def make_record(*_seeds_and_chain: int) -> Any:
            evaluate = self.evaluator()

            def record(whitened: Floats) -> dict[str, Floats]:
                _, _, recorded = evaluate(to_point(whitened))
                return dict(zip(RECORDED, recorded, strict=True))

            return record

        def dispersed_start(seed: int) -> Floats:
            return np.random.default_rng(seed).uniform(-2, 2, self.size)

        example = make_record()(np.zeros(self.size))
        shapes = [values.shape for values in example.values()]
        types = [values.dtype for values in example.values()]
        return from_pyfunc(
            self.size, make_density, make_record, types, shapes, list(RECORDED), make_initial_point_fn=dispersed_start
        )

    def _normal_approximation(self) -> tuple[Floats, Floats]:
        """Return the parameters' mode and a root of their covariance, with every area's coordinates at 0."""
        count = self.parameters
        evaluate = self.evaluator()

        def loss(parameters: Floats) -> tuple[float, Floats]:
            value, gradient, _ = evaluate(np.pad(parameters, (0, self.size - count)))
            return -value, -gradient[:count]

        mode = minimize(loss, np.zeros(count), jac=True, method="L-BFGS-B").x
        rows = []
        for nudge in _NUDGE * np.eye(count):
            _, gradient_above = loss(mode + nudge)
            _, gradient_below = loss(mode - nudge)
            rows.append((gradient_above - gradient_below) / (2 * _NUDGE))
        hessian = np.array(rows)
        # The symmetric root keeps each coordinate close to one parameter, so NUTS can still tune their scales.
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return mode, directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE)) @ directions.T

    @cached_property
    def _kernel_data(self) -> tuple[Rules, Floats, Floats, bool, tuple[Floats, Floats, Floats]]:
        """The arguments of :func:`log_posterior` that never change."""
        periods, logits, _ = self.panel.shape
        restrictions = self.structure.restrictions(periods, logits)
        rules = Rules(
            effect_of=restrictions["effect_of"],
            entry_of=np.ascontiguousarray(restrictions["entry_of"]),
            is_estimated=restrictions["is_estimated"],
            is_correlated=float(self.structure.correlated),
            is_exponential=self.priors.sd == "exponential",
            coefficient_sd=self.priors.coefficient_sd,
            transition_sd=TRANSITION_SD,
            cauchy_scale=self.priors.cauchy_scale,
            lkj_shape=self.priors.lkj_shape,
        )
        design = _for_kernel(self.panel.design.swapaxes(1, 2))
        guide = Guide.of(self.panel, self.link)
        guide_arrays = _for_kernel(guide.contrasts), _for_kernel(guide.value), _for_kernel(guide.precision)
        return rules, design, _for_kernel(self.panel.nested), self.link == "baseline", guide_arrays


def _for_kernel(values: Floats) -> Floats:
    """Copy an array into the one type and layout that the kernels are compiled for."""
    return np.array(values, float, order="C")
