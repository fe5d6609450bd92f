"""Design matrices, and the conditions under which a logistic regression has no finite answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from vra_lib.models.results import STAGES, Status, Term
from vra_lib.support.arrays import Floats


@dataclass(frozen=True)
class Design:
    """An intercept and standardised covariates, with the way back to the covariates' own scale.

    Attributes
    ----------
    matrix : (areas, terms)
    to_own_scale : (terms, terms)
        Multiplies coefficients of ``matrix`` to give those of the covariates as they were supplied.
    """

    matrix: Floats
    to_own_scale: Floats
    names: tuple[str, ...]

    def standardized(self, estimates: Mapping[str, float]) -> Floats:
        """Return the coefficients of ``matrix`` that reported ``estimates`` stand for."""
        return np.linalg.solve(self.to_own_scale, [estimates[name] for name in self.names]).astype(float)

    def own_scale(self, coefficients: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients, and their standard errors, for the covariates as they were supplied."""
        variances = np.diag(self.to_own_scale @ covariance @ self.to_own_scale.T)
        return self.to_own_scale @ coefficients, np.sqrt(np.maximum(variances, 0))


def standardize(covariates: Mapping[str, Floats], areas: int) -> Design:
    """Centre and scale covariates, so that a fit does not depend on their units."""
    values = np.reshape(list(covariates.values()), (len(covariates), areas)).T
    centre, spread = values.mean(axis=0), values.std(axis=0)
    # A constant column becomes zeros, not magnified rounding error, so that it is seen as collinear.
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    to_own_scale = np.diag(np.concatenate([[1.0], 1 / spread]))
    to_own_scale[0, 1:] = -centre / spread
    return Design(
        np.column_stack([np.ones(areas), (values - centre) / spread]), to_own_scale, ("intercept", *covariates)
    )


def stage_slices(designs: Sequence[Design]) -> list[slice]:
    """Return where each stage's coefficients lie, in a vector that starts with them all."""
    ends = accumulate((len(design.names) for design in designs), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


def coefficient_terms(designs: Sequence[Design], parameters: Floats, covariance: Floats) -> list[Term]:
    """Return the coefficients that ``parameters`` starts with, on their own scale."""
    return [
        Term(stage, *row)
        for stage, design, own in zip(STAGES, designs, stage_slices(designs), strict=False)
        for row in zip(design.names, *design.own_scale(parameters[own], covariance[own, own]), strict=True)
    ]


def find_obstacle(design: Design, trials: Floats, successes: Floats) -> Status | None:
    """Name what rules out a finite, unique maximum (C.1.1), if the data alone show it."""
    sampled = trials > 0
    if not sampled.any():
        return Status.NO_SAMPLE
    if not successes.any() or np.array_equal(successes, trials):
        return Status.NO_VARIATION
    if is_collinear(design.matrix[sampled]):
        return Status.COLLINEAR
    if is_separated(design.matrix, trials, successes):
        return Status.SEPARATED
    if sampled.sum() <= design.matrix.shape[1] or trials.max() <= 1 + 1e-9:
        return Status.SD_UNIDENTIFIED
    return None


def is_collinear(matrix: Floats) -> bool:
    """Say whether some column is, to six digits, a combination of the others."""
    return bool(np.linalg.matrix_rank(matrix, rtol=1e-6) < matrix.shape[1])


def is_separated(matrix: Floats, trials: Floats, successes: Floats) -> bool:
    """Say whether the likelihood keeps rising as some combination of coefficients runs to infinity.

    Such a direction leaves every area with mixed outcomes alone, and moves each all-or-nothing area toward
    its outcome. Finding one is a linear programme. ``matrix`` must have full rank over the sampled areas.
    """
    mixed = (successes > 0) & (successes < trials)
    spreads, axes = np.linalg.eigh(matrix[mixed].T @ matrix[mixed])
    directions = axes[:, spreads <= 1e-13 * spreads[-1]]
    if not directions.size:
        return False
    from scipy.optimize import linprog  # slow to import, and needed only for the sparsest groups

    pure = (trials > 0) & ~mixed
    toward_outcome = np.where(successes[pure] > 0, 1.0, -1.0)[:, None] * (matrix[pure] @ directions)
    best = linprog(-toward_outcome.sum(axis=0), -toward_outcome, np.zeros(pure.sum()), bounds=(-1, 1))
    return bool(best.success and -best.fun > 1e-6)
