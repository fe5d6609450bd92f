"""The fast route: with the area effects integrated out, sample the 20 or so parameters by importance sampling.

The first proposal is a t distribution at the posterior's mode. Each further round moves it to the weighted draws so
far, and all draws are weighted against the mixture of all proposals. The weights are Pareto-smoothed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from vra_lib.models.bayes.arviz_bridge import smoothed_weights
from vra_lib.models.bayes.priors import Priors, to_parameters
from vra_lib.models.bayes.straightening import Straightening
from vra_lib.models.bayes.thinning import CHECKS, thin_for_loglik
from vra_lib.models.joint_likelihood import JointLikelihood, spreads
from vra_lib.models.newton import Evaluation, maximize
from vra_lib.support.arrays import Floats, Ints

#: Above this shape of the weights' tail, Pareto-smoothed estimates are unreliable.
MAX_PARETO_K = 0.7
#: The draws in each round, and the degrees of freedom of their t distribution.
_ROUND, _DEGREES_OF_FREEDOM = 500, 30
#: The most draws to make, as a multiple of the effective number that is wanted.
_PATIENCE = 16
#: The scores are roughly standard normal. So the mode is sought within this of 0, and the first proposal takes the
#: curvature there to be at least the other, which keeps its sd to 2 in any direction.
_FURTHEST_MODE, _LEAST_CURVATURE = 8.0, 0.25
#: Stands in for the log-ratio of a draw that is impossible, or whose density could not be computed.
_IMPOSSIBLE = -1e300


@dataclass(frozen=True)
class WeightedDraws:
    """The likelihood's ``parameters`` (draws, all), with weights that sum to 1."""

    parameters: Floats
    weights: Floats
    pareto_k: float

    @property
    def effective_size(self) -> float:
        """How many unweighted draws these are worth: Kish's effective sample size."""
        return float(1 / (self.weights**2).sum())

    def effective_sizes(self, values: Floats) -> Floats:
        """Return how many unweighted draws would estimate the mean of each column of ``values`` as well as these.

        That is the column's variance over the variance of its weighted mean. It is small if the tails are ill sampled.
        """
        squares = (values - self.weights @ values) ** 2
        return (self.weights @ squares) / (self.weights**2 @ squares)


@dataclass(frozen=True)
class Target:
    """The posterior density of the straightened scores."""

    likelihood: JointLikelihood
    straightening: Straightening
    priors: Priors

    def parameters(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the likelihood's parameters, and the rest of the log-density: the prior and the Jacobian."""
        points, log_jacobian = self.straightening(scores)
        return to_parameters(points), self.priors.log_density(points) + log_jacobian

    def evaluate(self, data_sets: Ints, scores: Floats) -> Evaluation:
        """Return the log-density at one row of ``scores``, with its derivatives.

        The likelihood's are analytic. The change of coordinates costs next to nothing, so its derivatives, and those
        of the rest of the density, are central differences. The chain rule joins the two.
        """
        parameters, rest = self.parameters(scores)
        at = self.likelihood.evaluate(data_sets, parameters)
        loglik_gradient, loglik_hessian = at.gradient[0], at.hessian[0]

        step = 1e-3
        nudges = step * np.eye(scores.shape[1])
        above, rest_above = self.parameters(scores + nudges)
        below, rest_below = self.parameters(scores - nudges)
        jacobian = (above - below) / (2 * step)
        gradient = jacobian @ loglik_gradient + (rest_above - rest_below) / (2 * step)

        # The map's own curvature and the rest's come from the four corners about each pair of scores.
        hessian = jacobian @ loglik_hessian @ jacobian.T
        for column_sign, row_sign in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            corner, corner_rest = self.parameters(scores + column_sign * nudges + row_sign * nudges[:, None])
            height = (corner - parameters) @ loglik_gradient + corner_rest
            hessian += column_sign * row_sign * height / (2 * step) ** 2
        return Evaluation(at.loglik + rest, gradient[None], hessian[None], at.rates)


def sample(target: Target, wanted: int, rng: np.random.Generator, threads: int = 1) -> tuple[WeightedDraws, bool]:
    """Draw in rounds, until the draws are reliable and worth ``wanted`` independent ones, or patience ends.

    Returns the draws, and whether they met that standard.
    """
    first_centre, first_shape = _laplace_approximation(target)
    proposals = [multivariate_t(first_centre, first_shape, df=_DEGREES_OF_FREEDOM)]
    probes, _rest = target.parameters(proposals[0].rvs(CHECKS, random_state=rng))
    likelihood = thin_for_loglik(target.likelihood, probes, threads)

    scores = np.empty((0, len(first_centre)))
    logliks = np.empty(0)
    while True:
        scores = np.concatenate([scores, proposals[-1].rvs(_ROUND, random_state=rng)])
        parameters, rest = target.parameters(scores)
        logliks = np.append(logliks, likelihood.logliks(parameters[-_ROUND:], threads))  # only the new ones cost time

        log_mixture = logsumexp([proposal.logpdf(scores) for proposal in proposals], axis=0)
        log_ratios = np.nan_to_num(logliks + rest - log_mixture, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)
        weights, pareto_k = smoothed_weights(log_ratios)
        draws = WeightedDraws(parameters, weights, pareto_k)

        by_parameter = draws.effective_sizes(np.column_stack([parameters, spreads(parameters)]))
        if pareto_k < MAX_PARETO_K and min(draws.effective_size, by_parameter.min()) >= wanted:
            return draws, True
        if len(scores) >= _PATIENCE * wanted:
            return draws, False
        centre, shape = _adapted(scores, draws, first_centre, first_shape)
        proposals.append(multivariate_t(centre, shape, df=_DEGREES_OF_FREEDOM))


def _laplace_approximation(target: Target) -> tuple[Floats, Floats]:
    """Return the posterior mode of the scores, and the inverse of the curvature there."""
    size = target.straightening.size
    mode = maximize(target.evaluate, np.zeros((1, size)), np.full(size, _FURTHEST_MODE))
    curvature, directions = np.linalg.eigh(-mode.at.hessian[0])
    return mode.parameters[0], directions / np.maximum(curvature, _LEAST_CURVATURE) @ directions.T


def _adapted(scores: Floats, draws: WeightedDraws, first_centre: Floats, first_shape: Floats) -> tuple[Floats, Floats]:
    """Return the next proposal's centre and shape: the weighted ``scores``' mean and covariance, shrunk to the first.

    The first centre counts for one effective draw per parameter. A covariance needs more, so its shape counts for ten.
    """
    size, effective = len(first_centre), draws.effective_size
    trust_in_mean = effective / (effective + size)
    trust_in_covariance = effective / (effective + 10 * size)
    covariance = np.cov(scores.T, aweights=draws.weights, ddof=0)
    centre = trust_in_mean * (draws.weights @ scores) + (1 - trust_in_mean) * first_centre
    shape = trust_in_covariance * covariance + (1 - trust_in_covariance) * first_shape
    return centre, shape
