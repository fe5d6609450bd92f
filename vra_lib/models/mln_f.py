"""MLN-F: the multinomial logit-normal model with correlated area effects, by maximum likelihood (3.1, C.1)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from vra_lib.models import maxima
from vra_lib.models.design import Design, coefficient_terms
from vra_lib.models.joint_likelihood import LOWER, JointLikelihood, spreads, to_factor
from vra_lib.models.mln_d import MAX_SD, find_maxima
from vra_lib.models.newton import Optimum
from vra_lib.models.results import PAIRS, STAGES, ModelFit, StageFit, Status, Term
from vra_lib.support.arrays import Floats

#: The stage and term of each of `spreads`.
SPREAD_TERMS = (*((stage, "sd") for stage in STAGES), *((pair, "corr") for pair in PAIRS))
#: Newton's method nears a boundary slowly, so a spread this small counts as none.
_NEGLIGIBLE = 0.02
#: Log-likelihoods this close are equal, as far as the quadrature can tell.
_SAME = 1e-4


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
    bounds = np.append(np.full(len(start) - 6, np.inf), np.full(6, MAX_SD))
    best = _search(likelihood, 0, start, bounds)
    parameters, loglik = best.parameters[0], float(best.at.loglik[0])
    if (np.abs(parameters) >= bounds).any():
        return Status.SD_UNBOUNDED
    if not best.converged[0]:
        return Status.NOT_CONVERGED

    refits = _refit(likelihood, parameters, bounds)

    def predict(given: Floats) -> tuple[Floats, None]:
        areas = JointLikelihood(likelihood.designs, given)
        shares = [areas.moments(point, row)[0, :3] for row, point in enumerate([parameters, *refits.parameters])]
        return conditional_rates(np.stack(shares, axis=1)), None

    status = _status(parameters)
    # Both likelihoods come from one rule, so that its error cancels.
    statistic = max(2 * (loglik - likelihood.loglik(start)), 0.0)
    return ModelFit(
        model="mln-f",
        status=status,
        rates=predict(counts)[0],
        predict=predict,
        loglik=loglik,
        terms=_terms(designs, parameters, -best.at.hessian[0], status),
        unsettled_refits=int((~refits.converged | (np.abs(refits.parameters) >= bounds).any(axis=1)).sum()),
        diagnostics={"lr_statistic": statistic, "lr_p_value": float(chdtrc(3, statistic))},
    )


def from_diagonal(designs: Sequence[Design], diagonal: Sequence[StageFit]) -> Floats:
    """Return the parameters at which MLN-F is the fitted MLN-D."""
    coefficients = [design.standardized(fit.estimates) for design, fit in zip(designs, diagonal, strict=True)]
    return np.concatenate([*coefficients, np.diag([fit.estimates["sd"] for fit in diagonal])[LOWER]])


def conditional_rates(shares: Floats) -> Floats:
    """Turn nested shares of all adults (3, ...) into each one's fraction of the one before."""
    return np.minimum(shares / np.concatenate([np.ones_like(shares[:1]), shares[:-1]]), 1.0)


def _search(likelihood: JointLikelihood, row: int, start: Floats, bounds: Floats) -> Optimum:
    """Climb from MLN-D. If it has an sd near 0, where correlations have no pull, also climb from beside it."""
    lifted = start.copy()
    lifted[-6:] = np.maximum(to_factor(start), 0.3 * np.eye(3))[LOWER]
    starts = [start] if np.diag(to_factor(start)).min() > 0.1 else [start, lifted]
    return maxima.highest((maxima.climb(likelihood.evaluate, np.array([row]), at, bounds) for at in starts), _SAME)


def _refit(likelihood: JointLikelihood, full: Floats, bounds: Floats) -> Optimum:
    """Climb from the ``full`` fit. Where that ends at no clear maximum, search from the replicate's own MLN-D too."""
    rows, counts = np.arange(1, likelihood.counts.shape[1]), likelihood.counts
    refits = maxima.climb(likelihood.evaluate, rows, full, bounds)
    if not rows.size:
        return refits
    stages, clear_stages = zip(
        *(find_maxima(matrix, counts[k], counts[k + 1]) for k, matrix in enumerate(likelihood.designs)), strict=True
    )
    diagonal = np.flatnonzero(np.eye(3)[LOWER]) - 6
    clear = maxima.is_precise(refits, diagonal, np.abs(refits.parameters[:, diagonal]) / maxima.CLEAR_Z)
    for index in np.flatnonzero(~(clear & np.all(clear_stages, axis=0))):
        own = [stage.parameters[index] for stage in stages]
        sds = np.abs([point[-1] for point in own])
        if sds.max() >= MAX_SD:  # a fresh fit would stop at MLN-D, having found no finite maximum
            refits.converged[index] = False
            continue
        start = np.concatenate([*(point[:-1] for point in own), np.diag(sds)[LOWER]])
        refits = maxima.improved(refits, np.array([index]), _search(likelihood, rows[index], start, bounds), _SAME)
    return refits


def _status(parameters: Floats) -> Status:
    sd = spreads(parameters)[:3]
    if sd.min() < _NEGLIGIBLE:
        return Status.SD_AT_ZERO
    # A diagonal entry of A is the spread that the earlier stages' effects leave unexplained.
    unexplained = np.abs(np.diag(to_factor(parameters))) / sd
    return Status.CORRELATION_AT_LIMIT if unexplained.min() < _NEGLIGIBLE else Status.CONVERGED


def _terms(designs: Sequence[Design], parameters: Floats, information: Floats, status: Status) -> list[Term]:
    """Report marginal sds and correlations, with errors by the delta method. On a boundary they have none."""
    curvature, directions = np.linalg.eigh(information)
    # On a boundary, some rotations of A leave the likelihood as it is. They move no coefficient.
    kept = curvature > 1e-4
    covariance = directions[:, kept] / curvature[kept] @ directions[:, kept].T
    nudges = 1e-6 * np.eye(len(parameters))
    jacobian = (spreads(parameters + nudges) - spreads(parameters - nudges)).T / 2e-6
    errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)) if status == Status.CONVERGED else np.full(6, np.nan)
    values = spreads(parameters)
    absent = values[:3] < _NEGLIGIBLE
    values[3:][np.logical_or(*(absent[side] for side in np.triu_indices(3, 1)))] = np.nan
    return coefficient_terms(designs, parameters, covariance) + [
        Term(*name, value, error) for name, value, error in zip(SPREAD_TERMS, values, errors, strict=True)
    ]
