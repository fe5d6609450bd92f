"""MLN-F: the multinomial logit-normal model with correlated area effects, by maximum likelihood (3.1, C.1).

The parameters are the coefficients, then the entries of A, the triangular root of the effects' covariance. MLN-D is the
case of a diagonal A.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from vra_lib.models import maxima
from vra_lib.models.design import Design, coefficient_terms
from vra_lib.models.joint_likelihood import FACTOR, FACTOR_SIZE, LOWER, JointLikelihood, spreads, to_factor
from vra_lib.models.joint_problem import JointProblem
from vra_lib.models.mln_d import MAX_SD, find_maxima
from vra_lib.models.newton import Optimum
from vra_lib.models.results import STAGES, ModelFit, StageFit, Status, Term
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Step

#: Newton's method nears a boundary slowly, so a spread this small counts as none.
_NEGLIGIBLE = 0.02
#: Log-likelihoods this close are equal, as far as the quadrature can tell.
_SAME = 1e-4
#: If MLN-D has an sd this small, a second search starts with every sd lifted to at least the other.
_SMALL_SD, _LIFTED_SD = 0.1, 0.3
#: Where A's diagonal lies among the parameters, counted from their end.
_DIAGONAL = np.flatnonzero(np.eye(3)[LOWER]) - FACTOR_SIZE


def fit_jointly(problem: JointProblem) -> tuple[ModelFit | Status, list[Step]]:
    """Call :func:`fit` for the registry. It takes no fallback steps of its own."""
    return fit(problem.counts, problem.designs, problem.starts), []


def fit(counts: Floats, designs: Sequence[Design], diagonal: Sequence[StageFit]) -> ModelFit | Status:
    """Fit all three stages together, or say why that failed.

    Parameters
    ----------
    counts : (4, weights, areas)
        Row 0 is the full weight. Each other row is refitted, to the maximum that a fresh fit reaches.
    diagonal
        The MLN-D fits of the same designs: the starting point, and the null of the likelihood-ratio test.
    """
    likelihood = JointLikelihood([design.matrix for design in designs], counts)
    start = from_diagonal(designs, diagonal)
    bounds = np.full(len(start), np.inf)
    bounds[FACTOR] = MAX_SD
    best = _search(likelihood, 0, start, bounds)
    parameters = best.parameters[0]
    if (np.abs(parameters) >= bounds).any():
        return Status.SD_UNBOUNDED
    if not best.converged[0]:
        return Status.NOT_CONVERGED

    refits = _refit_replicates(likelihood, parameters, bounds)
    unsettled = ~refits.converged | (np.abs(refits.parameters) >= bounds).any(axis=1)

    def predict(other_counts: Floats) -> tuple[Floats, None]:
        areas = JointLikelihood(likelihood.designs, other_counts)
        shares = []
        for weight, point in enumerate([parameters, *refits.parameters]):
            means, _mean_squares = areas.moments(point, weight)
            shares.append(means[: len(STAGES)])
        return conditional_rates(np.stack(shares, axis=1)), None

    rates, _posterior = predict(counts)
    status = _status(parameters)
    loglik = float(best.at.loglik[0])
    # The test of the three correlations. Both likelihoods come from one quadrature rule, so that its error cancels.
    statistic = max(2 * (loglik - likelihood.loglik(start)), 0.0)
    return ModelFit(
        model="mln-f",
        status=status,
        rates=rates,
        predict=predict,
        loglik=loglik,
        terms=_terms(designs, parameters, -best.at.hessian[0], status),
        unsettled_refits=int(unsettled.sum()),
        diagnostics={"lr_statistic": statistic, "lr_p_value": float(chdtrc(3, statistic))},
    )


def spread_terms(stages: Sequence[str]) -> list[tuple[str, str]]:
    """Name the parameters besides the coefficients: each stage's sd, then each pair's correlation."""
    sds = [(stage, "sd") for stage in stages]
    correlations = [(f"{first}:{second}", "corr") for first, second in combinations(stages, 2)]
    return sds + correlations


def area_logliks(counts: Floats, linear: Floats, sds_and_correlations: Floats) -> Floats:
    """Return each area's log-likelihood (eq. 56), from counts (4, areas) and x'beta (3, areas).

    A missing correlation counts as 0. That is how a fit reports one beside an sd of 0, where it has no effect.
    """
    sds, correlations = np.split(sds_and_correlations, 2)
    factor = sds[:, None] * _correlation_root(*np.nan_to_num(correlations))
    # Each stage's linear predictor goes in as its only covariate, with a coefficient of 1.
    likelihood = JointLikelihood(list(linear[:, :, None]), counts[:, None])
    return likelihood.area_logliks(np.append(np.ones(3), factor[LOWER]))


def from_diagonal(designs: Sequence[Design], diagonal: Sequence[StageFit]) -> Floats:
    """Return the parameters at which MLN-F is the fitted MLN-D."""
    coefficients = [design.standardized(fit.estimates) for design, fit in zip(designs, diagonal, strict=True)]
    factor = np.diag([fit.estimates["sd"] for fit in diagonal])
    return np.concatenate([*coefficients, factor[LOWER]])


def conditional_rates(shares: Floats) -> Floats:
    """Turn nested shares of all adults (3, ...) into each one's fraction of the one before."""
    outer_shares = np.concatenate([np.ones_like(shares[:1]), shares[:-1]])
    return np.minimum(shares / outer_shares, 1.0)


def _correlation_root(r12: float, r13: float, r23: float) -> Floats:
    """Return the Cholesky factor of a 3 by 3 correlation matrix, or refuse correlations that cannot go together.

    It is written out, because a fit may end at a singular matrix, which NumPy refuses.
    """
    if np.linalg.eigvalsh([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]]).min() < -1e-6:
        raise InputError(f"No three effects can have the correlations {r12:g}, {r13:g} and {r23:g}.")
    root22 = np.sqrt(max(1 - r12**2, 0))
    root32 = np.clip((r23 - r12 * r13) / root22, -1, 1) if root22 > 1e-7 else 0.0
    root33 = np.sqrt(max(1 - r13**2 - root32**2, 0))
    return np.array([[1, 0, 0], [r12, root22, 0], [r13, root32, root33]])


def _search(likelihood: JointLikelihood, weight: int, start: Floats, bounds: Floats) -> Optimum:
    """Return the highest maximum under one ``weight``, from a ``start`` that is a fit of MLN-D.

    At an sd near 0 the correlations have no pull on the search, so it is then repeated from a larger sd.
    """
    starts = [start]
    if start[_DIAGONAL].min() <= _SMALL_SD:
        lifted = start.copy()
        lifted[_DIAGONAL] = np.maximum(start[_DIAGONAL], _LIFTED_SD)
        starts.append(lifted)
    optima = [maxima.climb(likelihood.evaluate, np.array([weight]), point, bounds) for point in starts]
    return maxima.highest(optima, _SAME)


def _refit_replicates(likelihood: JointLikelihood, full: Floats, bounds: Floats) -> Optimum:
    """Climb from the ``full`` fit. Where that ends at no clear maximum, search from the replicate's own MLN-D too."""
    replicates = np.arange(1, likelihood.counts.shape[1])
    refits = maxima.climb(likelihood.evaluate, replicates, full, bounds)
    if not replicates.size:
        return refits

    stage_optima, stages_are_clear = _refit_mln_d(likelihood)
    is_clear = maxima.is_precise(refits, _DIAGONAL, np.abs(refits.parameters[:, _DIAGONAL]) / maxima.CLEAR_Z)
    for index in np.flatnonzero(~(is_clear & stages_are_clear)):
        # An MLN-D stage's parameters are its coefficients, then its sd.
        coefficients = [optimum.parameters[index, :-1] for optimum in stage_optima]
        sds = np.abs([optimum.parameters[index, -1] for optimum in stage_optima])
        if sds.max() >= MAX_SD:  # a fresh fit would stop at MLN-D, having found no finite maximum
            refits.converged[index] = False
            continue
        start = np.concatenate([*coefficients, np.diag(sds)[LOWER]])
        afresh = _search(likelihood, replicates[index], start, bounds)
        refits = maxima.improved(refits, np.array([index]), afresh, _SAME)
    return refits


def _refit_mln_d(likelihood: JointLikelihood) -> tuple[list[Optimum], Bools]:
    """Return each stage's MLN-D maxima under the replicate weights, and the replicates in which all three are clear."""
    optima, are_clear = [], []
    for stage, matrix in enumerate(likelihood.designs):
        optimum, is_clear = find_maxima(matrix, likelihood.counts[stage], likelihood.counts[stage + 1])
        optima.append(optimum)
        are_clear.append(is_clear)
    return optima, np.logical_and.reduce(are_clear)


def _status(parameters: Floats) -> Status:
    """Say whether a maximum lies on a boundary: an sd of 0, or an effect that the earlier stages' effects determine."""
    sds, _correlations = np.split(spreads(parameters), 2)
    if sds.min() < _NEGLIGIBLE:
        return Status.SD_AT_ZERO
    # A diagonal entry of A is the spread that the earlier stages' effects leave unexplained.
    unexplained = np.abs(np.diag(to_factor(parameters))) / sds
    return Status.CORRELATION_AT_LIMIT if unexplained.min() < _NEGLIGIBLE else Status.CONVERGED


def _terms(designs: Sequence[Design], parameters: Floats, information: Floats, status: Status) -> list[Term]:
    """Report the coefficients, the marginal sds and the correlations. On a boundary, only the first have errors."""
    # On a boundary, some rotations of A leave the likelihood as it is. They move no coefficient, so the information
    # is inverted without them.
    curvature, directions = np.linalg.eigh(information)
    kept = curvature > 1e-4
    covariance = directions[:, kept] / curvature[kept] @ directions[:, kept].T

    sds, correlations = np.split(spreads(parameters), 2)
    for pair, (first_sd, second_sd) in enumerate(combinations(sds, 2)):
        if min(first_sd, second_sd) < _NEGLIGIBLE:
            correlations[pair] = np.nan
    errors = _spread_errors(parameters, covariance) if status is Status.CONVERGED else np.full(FACTOR_SIZE, np.nan)

    terms = coefficient_terms(designs, parameters, covariance)
    for (stage, term), value, error in zip(spread_terms(STAGES), [*sds, *correlations], errors, strict=True):
        terms.append(Term(stage, term, value, error))
    return terms


def _spread_errors(parameters: Floats, covariance: Floats) -> Floats:
    """Return the standard errors of the sds and correlations: the delta method, with central differences."""
    step = 1e-6
    nudges = step * np.eye(len(parameters))
    jacobian = (spreads(parameters + nudges) - spreads(parameters - nudges)).T / (2 * step)
    return np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
