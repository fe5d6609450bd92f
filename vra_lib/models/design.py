"""Design matrices, and the conditions under which a logistic regression has no finite answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vra_lib.models.results import STAGES, Status, Term
from vra_lib.support.arrays import Floats

#: A covariate whose standard deviation is under this fraction of its mean is a constant with rounding error.
_CONSTANT = 1e-12


@dataclass(frozen=True)
class Design:
    """An intercept and standardised covariates, with the way back to the covariates' own scale.

    Attributes
    ----------
    matrix : (areas, terms)
    to_own_scale : (terms, terms)
        Multiplies coefficients of ``matrix`` to give those of the covariates as they were supplied.
    names
        The terms: ``intercept``, then each covariate.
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
    centre = values.mean(axis=0)
    spread = values.std(axis=0)
    # A constant column becomes zeros, not magnified rounding error, so that it is seen as collinear.
    spread = np.where(spread > _CONSTANT * np.abs(centre), spread, np.inf)
    matrix = np.column_stack([np.ones(areas), (values - centre) / spread])

    # b (x - centre) / spread is a slope of b / spread on x, and adds -b centre / spread to the intercept.
    to_own_scale = np.diag(np.concatenate([[1.0], 1 / spread]))
    to_own_scale[0, 1:] = -centre / spread
    return Design(matrix, to_own_scale, ("intercept", *covariates))


def stage_slices(designs: Sequence[Design]) -> list[slice]:
    """Return where each stage's coefficients lie, in a vector that starts with them all."""
    slices = []
    start = 0
    for design in designs:
        slices.append(slice(start, start + len(design.names)))
        start += len(design.names)
    return slices


def coefficient_terms(designs: Sequence[Design], parameters: Floats, covariance: Floats) -> list[Term]:
    """Return the coefficients that ``parameters`` starts with, and their errors, on the covariates' own scale."""
    terms = []
    for stage, design, place in zip(STAGES, designs, stage_slices(designs), strict=False):
        estimates, errors = design.own_scale(parameters[place], covariance[place, place])
        for name, estimate, error in zip(design.names, estimates, errors, strict=True):
            terms.append(Term(stage, name, estimate, error))
    return terms


def find_obstacle(design: Design, trials: Floats, successes: Floats) -> Status | None:
    """Name what rules out a finite, unique maximum (C.1.1), if the counts (areas,) alone show it."""
    sampled = trials > 0
    if not sampled.any():
        return Status.NO_SAMPLE
    if not successes.any() or np.array_equal(successes, trials):
        return Status.NO_VARIATION
    if is_collinear(design.matrix[sampled]):
        return Status.COLLINEAR
    if is_separated(design.matrix, trials, successes):
        return Status.SEPARATED
    # The spread shows only in what the coefficients leave over, and in how alike an area's own respondents are.
    no_area_to_spare = sampled.sum() <= design.matrix.shape[1]
    one_trial_each = trials.max() <= 1 + 1e-9
    if no_area_to_spare or one_trial_each:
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
    # The null space of the mixed areas' rows holds the directions that leave them all alone.
    eigenvalues, eigenvectors = np.linalg.eigh(matrix[mixed].T @ matrix[mixed])
    directions = eigenvectors[:, eigenvalues <= 1e-13 * eigenvalues.max()]
    if not directions.size:
        return False
    from scipy.optimize import linprog  # slow to import, and needed only for the sparsest groups

    all_or_nothing = (trials > 0) & ~mixed
    outcome_sign = np.where(successes[all_or_nothing] > 0, 1.0, -1.0)
    toward_outcome = outcome_sign[:, None] * (matrix[all_or_nothing] @ directions)
    # Maximise the total move toward the outcomes, with no area moving away. linprog minimises, hence the signs.
    best = linprog(
        c=-toward_outcome.sum(axis=0), A_ub=-toward_outcome, b_ub=np.zeros(all_or_nothing.sum()), bounds=(-1, 1)
    )
    return bool(best.success and -best.fun > 1e-6)
