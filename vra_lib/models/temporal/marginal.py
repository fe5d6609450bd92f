"""The temporal model's marginal likelihood, with the area effects integrated out, and its maximum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from vra_lib.models.temporal.panel import Link, Panel, derivatives, log_likelihood, slopes
from vra_lib.models.temporal.structures import Structure
from vra_lib.support.arrays import Floats

#: Importance draws for each area: while searching for a maximum, and for the value there.
SEARCH_DRAWS, FINAL_DRAWS = 200, 2000
_DRAWS_AT_ONCE, _NEWTON_STEPS = 100, 50
#: The importance draws come from the normal approximation at an area's mode, this much widened.
_WIDENING = 1.1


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
        """Return the likeliest point in the span of ``basis``. Posterior ``draws`` give the search its scale."""
        free = np.linalg.lstsq(basis, draws.T)[0]
        directions = basis @ np.linalg.cholesky(np.cov(free) + 1e-8 * np.eye(len(free)))

        def loss(step: Floats) -> tuple[float, Floats]:
            value, gradient = self._with_gradient(start + directions @ step)
            return -value, -gradient @ directions

        # The gradient has a little Monte Carlo error, so the search ends when a step gains under a thousandth.
        tolerance = 1e-3 / max(abs(loss(np.zeros(len(free)))[0]), 1)
        options = {"ftol": tolerance, "gtol": 0.01, "maxiter": 200, "maxcor": 30, "maxls": 8}
        return start + directions @ minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options).x

    def basis(self, structure: Structure) -> Floats:
        """Return a column for each of a structure's parameters, which marks the places of a point that it fills."""
        periods, logits, _ = self.panel.shape
        rule = structure.restrictions(periods, logits)
        entries = np.where(rule["is_estimated"] > 0, rule["entry_of"], -1)
        in_root = np.tri(logits) if structure.correlated else np.eye(logits)
        roots = np.where(in_root > 0, np.arange(2 * logits**2).reshape(2, logits, logits), -1)[:, rule["effect_of"]]
        marks = [numbers.reshape(-1, 1) == np.unique(numbers[numbers >= 0]) for numbers in (entries, roots)]
        return block_diag(np.eye(periods * logits * self.panel.design.shape[2]), *marks)

    def _parts(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        periods, logits, _ = self.panel.shape
        coefficients, matrices = np.split(point, [periods * logits * self.panel.design.shape[2]])
        matrices = matrices.reshape(periods + 1, logits, logits)
        return coefficients.reshape(periods, logits, -1), matrices[:-2], matrices[-2:]

    def _fixed(self, coefficients: Floats) -> Floats:
        return coefficients @ self.panel.design.swapaxes(1, 2)

    @cached_property
    def _search_noise(self) -> Floats:
        periods, logits, areas = self.panel.shape
        return _antithetic(np.random.default_rng([self.seed, 1]), SEARCH_DRAWS, periods * logits, areas)

    def _with_gradient(self, point: Floats) -> tuple[float, Floats]:
        """By Fisher's identity, the gradient is the mean of the complete-data gradient over each area's posterior."""
        coefficients, transition, roots = self._parts(point)
        loading, (periods, size, _) = _loading(transition, roots), self.panel.shape
        integrand = _Integrand(self.panel, self.link, self._fixed(coefficients), loading)
        scores, logits, log_weights = integrand.sample(self._search_noise)
        weighted = slopes(self.panel.counts, logits, self.link) * softmax(log_weights, axis=0)[:, None, None]
        by_loading = np.tensordot(weighted, scores, ([0, 3], [0, 2]))

        # Back through eq. 6, from the last period to the first.
        by_transition, by_roots = np.zeros_like(transition), np.zeros_like(roots)
        for t in reversed(range(periods)):
            by_roots[min(t, 1)] += by_loading[t, :, t * size : (t + 1) * size]
            if t:
                by_transition[t - 1] = by_loading[t] @ loading[t - 1].T
                by_loading[t - 1] += transition[t - 1].T @ by_loading[t]
        parts = weighted.sum(axis=0) @ self.panel.design, by_transition, by_roots
        value = (logsumexp(log_weights, axis=0) - np.log(SEARCH_DRAWS)).sum()
        return float(value), np.concatenate([part.ravel() for part in parts])


def integrated_likelihood(panel: Panel, link: Link, fixed: Floats, loading: Floats, rng: np.random.Generator) -> Floats:
    """Return each area's log-likelihood, where its logits are ``fixed`` plus ``loading`` times standard normals.

    Those are integrated out by importance sampling.
    """
    integrand = _Integrand(panel, link, fixed, loading.reshape(*fixed.shape[:2], -1))
    shape = integrand.loading.shape[2], fixed.shape[2]
    batches = (_antithetic(rng, _DRAWS_AT_ONCE, *shape) for _ in range(FINAL_DRAWS // _DRAWS_AT_ONCE))
    log_weights = np.concatenate([integrand.sample(noise)[2] for noise in batches])
    return logsumexp(log_weights, axis=0) - np.log(FINAL_DRAWS)


@dataclass(frozen=True)
class _Integrand:
    """Each area's likelihood times the density of its standard normal scores."""

    panel: Panel
    link: Link
    fixed: Floats
    loading: Floats

    def sample(self, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """Turn ``noise`` (draws, scores, areas) into scores, their logits, and their log importance weights."""
        centre, root = self._approximation
        scores = centre + (root @ noise.T).T
        logits = self.fixed + self.loading @ scores[:, None]
        likelihood = log_likelihood(self.panel.counts, logits, self.link).sum(axis=1)
        log_determinant = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return scores, logits, likelihood + (noise**2 - scores**2).sum(axis=1) / 2 + log_determinant

    @cached_property
    def _approximation(self) -> tuple[Floats, Floats]:
        """The scores' mode (scores, areas), and a root (areas, scores, scores) of the proposal's covariance."""
        loading = self.loading
        centre = np.zeros((loading.shape[2], self.fixed.shape[2]))
        for _ in range(_NEWTON_STEPS):
            by_logit, information = derivatives(self.panel.counts, self.fixed + loading @ centre, self.link)
            curvature = np.einsum("tks,tkja,tjr->asr", loading, information, loading, optimize=True)
            covariance = np.linalg.inv(np.eye(len(centre)) + curvature)
            step = np.einsum("asr,ra->sa", covariance, np.tensordot(loading, by_logit, ([0, 1], [0, 1])) - centre)
            centre += step / np.maximum(np.abs(loading @ step).max(axis=(0, 1)), 1)  # no logit moves by more than 1
            if np.abs(step).max() < 1e-4:
                break
        return centre, _WIDENING * np.linalg.cholesky(covariance)


def _loading(transition: Floats, roots: Floats) -> Floats:
    """Return eq. 6 as a matrix (periods, logits, scores), which turns an area's scores into its effects."""
    periods, size = len(transition) + 1, roots.shape[1]
    new_scores = np.eye(periods * size).reshape(periods, size, -1)
    effects = [roots[0] @ new_scores[0]]
    for t in range(1, periods):
        effects.append(transition[t - 1] @ effects[-1] + roots[1] @ new_scores[t])
    return np.array(effects)


def _antithetic(rng: np.random.Generator, draws: int, scores: int, areas: int) -> Floats:
    """Draw standard normals in pairs of opposite sign, whose errors largely cancel."""
    half = rng.normal(size=(draws // 2, scores, areas))
    return np.concatenate([half, -half])
