"""The temporal model's marginal likelihood, with the area effects integrated out, and its maximum."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from vra_lib.models.temporal.panel import Link, Panel, derivatives, log_likelihood, slopes
from vra_lib.models.temporal.structures import Structure
from vra_lib.support.arrays import Floats, Ints

#: Importance draws for each area: while searching for a maximum, and for the value there.
SEARCH_DRAWS, FINAL_DRAWS = 200, 2000
#: The final draws are taken in batches of this many, to save memory.
_DRAWS_AT_ONCE = 100
_MOST_NEWTON_STEPS = 50
#: The importance draws come from the normal approximation at an area's mode, this much widened.
_WIDENING = 1.1
#: Stands for the number of a parameter, in a place that is held at 0.
_HELD_AT_ZERO = -1


@dataclass(frozen=True)
class MarginalLikelihood:
    """The likelihood of one panel. Every evaluation uses the importance draws of one ``seed``.

    A *point* holds all the parameters of the widest structure: the coefficients, each step's transition matrix, and
    the roots of the first period's and the innovations' covariances. A narrower structure is a subspace of points.
    """

    panel: Panel
    link: Link
    seed: int

    def by_area(self, point: Floats) -> Floats:
        """Return each area's log-likelihood."""
        coefficients, transition, roots = self._parts(point)
        rng = np.random.default_rng(self.seed)
        return integrated_likelihood(self.panel, self.link, self._fixed(coefficients), _loading(transition, roots), rng)

    def maximise(self, basis: Floats, start: Floats, draws: Floats) -> Floats:
        """Return the likeliest point in the span of ``basis`` (point, parameters), searching from ``start``.

        The search is whitened by the covariance of posterior ``draws`` (draws, point): a unit step is about one sd.
        """
        parameters = basis.shape[1]
        parameter_draws = np.linalg.lstsq(basis, draws.T)[0]
        directions = basis @ np.linalg.cholesky(np.cov(parameter_draws) + 1e-8 * np.eye(parameters))

        def loss(step: Floats) -> tuple[float, Floats]:
            value, gradient = self._with_gradient(start + directions @ step)
            return -value, -gradient @ directions

        no_step = np.zeros(parameters)
        first_loss, _ = loss(no_step)
        # The gradient has a little Monte Carlo error, so the search ends when a step gains under a thousandth.
        options = {"ftol": 1e-3 / max(abs(first_loss), 1), "gtol": 0.01, "maxiter": 200, "maxcor": 30, "maxls": 8}
        best = minimize(loss, no_step, jac=True, method="L-BFGS-B", options=options)
        return start + directions @ best.x

    def basis(self, structure: Structure) -> Floats:
        """Return a column for each of a structure's parameters, with a 1 in each place of a point that it fills."""
        periods, logits, _ = self.panel.shape
        restrictions = structure.restrictions(periods, logits)
        in_transitions = np.where(restrictions["is_estimated"] > 0, restrictions["entry_of"], _HELD_AT_ZERO)
        is_free_in_root = np.tri(logits, dtype=bool) if structure.correlated else np.eye(logits, dtype=bool)
        root_positions = np.arange(2 * logits**2).reshape(2, logits, logits)
        in_roots = np.where(is_free_in_root, root_positions, _HELD_AT_ZERO)[:, restrictions["effect_of"]]
        coefficients = np.eye(periods * logits * self.panel.terms)
        return block_diag(coefficients, _indicators(in_transitions), _indicators(in_roots))

    def _parts(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Split a point into its coefficients (periods, logits, terms), its transition matrices and its two roots."""
        periods, logits, _ = self.panel.shape
        coefficients, matrices = np.split(point, [periods * logits * self.panel.terms])
        transition, roots = np.split(matrices.reshape(-1, logits, logits), [periods - 1])
        return coefficients.reshape(periods, logits, -1), transition, roots

    def _fixed(self, coefficients: Floats) -> Floats:
        """Return the regression's part of the logits (periods, logits, areas)."""
        return coefficients @ self.panel.design.swapaxes(1, 2)

    @cached_property
    def _search_noise(self) -> Floats:
        """The standard normals that every step of a search shares, so that its likelihood is smooth."""
        periods, logits, areas = self.panel.shape
        return _antithetic(np.random.default_rng([self.seed, 1]), SEARCH_DRAWS, periods * logits, areas)

    def _with_gradient(self, point: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood of all areas, from the search's draws, and its gradient.

        By Fisher's identity, that is the mean of the complete-data gradient over each area's posterior. Each ``by_x``
        is the slope in x.
        """
        coefficients, transition, roots = self._parts(point)
        loading = _loading(transition, roots)
        sample = _Integrand(self.panel, self.link, self._fixed(coefficients), loading).sample(self._search_noise)
        value = (logsumexp(sample.log_weights, axis=0) - np.log(SEARCH_DRAWS)).sum()

        weights = softmax(sample.log_weights, axis=0)[:, None, None]
        by_logits = slopes(self.panel.counts, sample.logits, self.link) * weights  # (draws, periods, logits, areas)
        by_coefficients = by_logits.sum(axis=0) @ self.panel.design
        by_loading = np.tensordot(by_logits, sample.scores, ([0, 3], [0, 2]))  # summed over draws and areas

        # Back through eq. 6, from the last period to the first.
        periods, logits, _ = self.panel.shape
        by_transition = np.zeros_like(transition)
        by_roots = np.zeros_like(roots)
        for t in reversed(range(periods)):
            new_scores = slice(t * logits, (t + 1) * logits)
            by_roots[min(t, 1)] += by_loading[t, :, new_scores]
            if t > 0:
                by_transition[t - 1] = by_loading[t] @ loading[t - 1].T
                by_loading[t - 1] += transition[t - 1].T @ by_loading[t]
        return float(value), np.concatenate([by_coefficients.ravel(), by_transition.ravel(), by_roots.ravel()])


def integrated_likelihood(panel: Panel, link: Link, fixed: Floats, loading: Floats, rng: np.random.Generator) -> Floats:
    """Return each area's log-likelihood, where its logits are ``fixed`` plus ``loading`` times standard normal scores.

    ``fixed`` is (periods, logits, areas), and ``loading`` has a column for each score. The scores are integrated out
    by importance sampling.
    """
    periods, logits, areas = fixed.shape
    loading = loading.reshape(periods, logits, -1)
    integrand = _Integrand(panel, link, fixed, loading)
    log_weights = []
    for _ in range(FINAL_DRAWS // _DRAWS_AT_ONCE):
        noise = _antithetic(rng, _DRAWS_AT_ONCE, loading.shape[2], areas)
        log_weights.append(integrand.sample(noise).log_weights)
    return logsumexp(np.concatenate(log_weights), axis=0) - np.log(FINAL_DRAWS)


class _ImportanceSample(NamedTuple):
    """Drawn scores (draws, scores, areas), their logits (draws, periods, logits, areas) and weights (draws, areas)."""

    scores: Floats
    logits: Floats
    log_weights: Floats


@dataclass(frozen=True)
class _Integrand:
    """Each area's likelihood times the density of its standard normal scores.

    Its logits are ``fixed`` (periods, logits, areas), plus ``loading`` (periods, logits, scores) times those scores.
    """

    panel: Panel
    link: Link
    fixed: Floats
    loading: Floats

    def sample(self, noise: Floats) -> _ImportanceSample:
        """Turn standard normal ``noise`` (draws, scores, areas) into draws from the proposal, and weight them."""
        mode, root = self._proposal
        scores = mode + (root @ noise.T).T
        logits = self.fixed + self.loading @ scores[:, None]
        loglik = log_likelihood(self.panel.counts, logits, self.link).sum(axis=1)
        # A weight is the likelihood times the scores' density, over the proposal's: the noise's density over det(root).
        log_determinant = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        log_weights = loglik + (noise**2 - scores**2).sum(axis=1) / 2 + log_determinant
        return _ImportanceSample(scores, logits, log_weights)

    @cached_property
    def _proposal(self) -> tuple[Floats, Floats]:
        """The scores' mode (scores, areas), by Newton's method, and a root (areas, scores, scores) of a covariance.

        That is the covariance of Laplace's approximation, a little widened.
        """
        loading = self.loading
        score_count = loading.shape[2]
        mode = np.zeros((score_count, self.fixed.shape[2]))
        for _ in range(_MOST_NEWTON_STEPS):
            by_logit, information = derivatives(self.panel.counts, self.fixed + loading @ mode, self.link)
            gradient = np.tensordot(loading, by_logit, ([0, 1], [0, 1])) - mode
            # In the subscripts, t is a period, k and j are logits, s and r are scores, and a is an area.
            curvature = np.einsum("tks,tkja,tjr->asr", loading, information, loading, optimize=True)
            covariance = np.linalg.inv(np.eye(score_count) + curvature)
            step = np.einsum("asr,ra->sa", covariance, gradient)
            largest_move = np.abs(loading @ step).max(axis=(0, 1))
            mode += step / np.maximum(largest_move, 1)  # no logit moves by more than 1
            if np.abs(step).max() < 1e-4:
                break
        return mode, _WIDENING * np.linalg.cholesky(covariance)


def _indicators(parameter_of: Ints) -> np.ndarray:
    """Return a row for each place, and a column for each parameter, given the number of each place's parameter."""
    parameters = np.unique(parameter_of[parameter_of != _HELD_AT_ZERO])
    return parameter_of.reshape(-1, 1) == parameters


def _loading(transition: Floats, roots: Floats) -> Floats:
    """Return eq. 6 as a matrix (periods, logits, scores), which turns an area's standard normal scores into effects."""
    initial_root, innovation_root = roots
    periods = len(transition) + 1
    logits = len(initial_root)
    new_scores = np.eye(periods * logits).reshape(periods, logits, -1)  # picks out each period's scores
    effects = [initial_root @ new_scores[0]]
    for t in range(1, periods):
        effects.append(transition[t - 1] @ effects[-1] + innovation_root @ new_scores[t])
    return np.array(effects)


def _antithetic(rng: np.random.Generator, draws: int, scores: int, areas: int) -> Floats:
    """Draw standard normals (draws, scores, areas) in pairs of opposite sign, whose errors largely cancel."""
    half = rng.normal(size=(draws // 2, scores, areas))
    return np.concatenate([half, -half])
