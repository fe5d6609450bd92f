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
_ROUND, _DEGREES_OF_FREEDOM = 500, 30
#: The most draws to make, as a multiple of the effective number that is wanted.
_PATIENCE = 16


@dataclass(frozen=True)
class WeightedDraws:
    """The likelihood's ``parameters`` (draws, all), with weights that sum to 1."""

    parameters: Floats
    weights: Floats
    pareto_k: float

    @property
    def effective_size(self) -> float:
        """How many unweighted draws these are worth."""
        return float(1 / (self.weights**2).sum())

    def effective_sizes(self, values: Floats) -> Floats:
        """Return the same for the mean of each column of ``values``, whose tails may be sampled worse."""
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

        The likelihood's are analytic. The change of coordinates costs next to nothing, and is differenced.
        """
        parameters, rest = self.parameters(scores)
        at, step = self.likelihood.evaluate(data_sets, parameters), 1e-3
        nudges = step * np.eye(scores.shape[1])
        (above, rest_above), (below, rest_below) = self.parameters(scores + nudges), self.parameters(scores - nudges)
        jacobian = (above - below) / (2 * step)
        gradient = jacobian @ at.gradient[0] + (rest_above - rest_below) / (2 * step)
        hessian = jacobian @ at.hessian[0] @ jacobian.T
        for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            corner, corner_rest = self.parameters(scores + first * nudges + second * nudges[:, None])
            hessian += first * second * ((corner - parameters) @ at.gradient[0] + corner_rest) / (2 * step) ** 2
        return Evaluation(at.loglik + rest, gradient[None], hessian[None], at.rates)


def sample(target: Target, wanted: int, rng: np.random.Generator, threads: int = 1) -> tuple[WeightedDraws, bool]:
    """Draw until the draws are reliable and worth ``wanted``, or patience ends. Also return which it was."""
    size = target.straightening.size
    mode = maximize(target.evaluate, np.zeros((1, size)), np.full(size, 8.0))
    curvature, directions = np.linalg.eigh(-mode.at.hessian[0])
    first_centre, first_shape = mode.parameters[0], directions / np.maximum(curvature, 0.25) @ directions.T

    proposals = [multivariate_t(first_centre, first_shape, df=_DEGREES_OF_FREEDOM)]
    probes = target.parameters(proposals[0].rvs(CHECKS, random_state=rng))[0]
    likelihood = thin_for_loglik(target.likelihood, probes, threads)
    scores, loglik = np.empty((0, size)), np.empty(0)
    while True:
        new = proposals[-1].rvs(_ROUND, random_state=rng)
        scores = np.concatenate([scores, new])
        parameters, rest = target.parameters(scores)
        loglik = np.append(loglik, likelihood.logliks(parameters[-_ROUND:], threads))
        log_ratios = loglik + rest - logsumexp([proposal.logpdf(scores) for proposal in proposals], axis=0)
        draws = WeightedDraws(parameters, *smoothed_weights(np.nan_to_num(log_ratios, nan=-1e300, neginf=-1e300)))
        worth = min(
            draws.effective_size, draws.effective_sizes(np.column_stack([parameters, spreads(parameters)])).min()
        )
        if (reliable := draws.pareto_k < MAX_PARETO_K and worth >= wanted) or len(scores) >= _PATIENCE * wanted:
            return draws, bool(reliable)
        # A covariance matrix needs many draws, so the first proposal keeps a say until there are enough.
        trust = draws.effective_size / (draws.effective_size + np.array([size, 10 * size]))
        centre = trust[0] * (draws.weights @ scores) + (1 - trust[0]) * first_centre
        shape = trust[1] * np.cov(scores.T, aweights=draws.weights, ddof=0) + (1 - trust[1]) * first_shape
        proposals.append(multivariate_t(centre, shape, df=_DEGREES_OF_FREEDOM))
