"""One logit-normal stage under normal priors, with draws of each area's rate.

The priors keep every fit finite, so that a stage with no variation, or no sample, still gets honest uncertainty
where maximum likelihood would give a boundary or nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, roots_hermitenorm, softmax

from vra_lib.models.design import Design, standardize
from vra_lib.models.maxima import Objective, highest
from vra_lib.models.mln_d import MAX_SD
from vra_lib.models.newton import Evaluation, Optimum, maximize
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.results import STAGES
from vra_lib.models.vector_math import exp, logistic
from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import kernel
from vra_lib.support.resources import bundled_yaml

#: The posterior can have a mode at a small sd and another at a large one. The second search starts from one of these.
_NARROW, _WIDE = np.log([0.02, 2.0])
_LEAST_SD = 1e-6
#: How many draws of the parameters are proposed, and how many are kept.
_PROPOSALS, _PARAMETER_DRAWS = 200, 50
_GRID = np.sinh(np.linspace(-2.7, 2.7, 41))


class Normal(NamedTuple):
    """A normal distribution."""

    mean: float
    sd: float


class StagePrior(NamedTuple):
    """The priors of a stage's intercept, of the logarithm of its effects' sd, and of each standardised slope."""

    intercept: Normal
    log_sd: Normal
    slope_sd: float

    @classmethod
    def fallback(cls, stage: int, settings: Mapping[str, Any] | None = None) -> "StagePrior":
        """Return the prior of stage 0, 1 or 2 in the ``priors`` section of some parameters, or of the default ones."""
        settings = settings or bundled_yaml("model_rules.yaml")["calibrated"]["priors"]
        effects = settings["effects_sd"]
        log_sd = Normal(float(np.log(effects["median"])), effects["log_sd"])
        return cls(Normal(**settings[STAGES[stage]]), log_sd, settings["slope_sd"])

    def of_parameters(self, slopes: int) -> Floats:
        """Return the means and sds (2, parameters), in the order of a fit's mode."""
        return np.transpose([self.intercept, *[(0.0, self.slope_sd)] * slopes, self.log_sd])


@dataclass(frozen=True)
class RegularizedFit:
    """A posterior ``mode`` (the coefficients, then log sd) with its ``covariance``, and the areas' mean ``rates``."""

    prior: StagePrior
    design: Design
    trials: Floats
    successes: Floats
    mode: Floats
    covariance: Floats
    rates: Floats
    loglik: float
    converged: bool

    @property
    def terms(self) -> list[tuple[str, float, float]]:
        """Each term's name, estimate and standard error, with covariates on their own scale."""
        coefficients = self.design.own_scale(self.mode[:-1], self.covariance[:-1, :-1])
        sd = float(np.exp(self.mode[-1]))
        return [*zip(self.design.names, *coefficients, strict=True), ("sd", sd, sd * self.covariance[-1, -1] ** 0.5)]

    @property
    def own_share(self) -> Floats:
        """How much of what is known of each area's logit comes from its own sample."""
        evidence = np.exp(2 * self.mode[-1]) * self.trials * self.rates * (1 - self.rates)
        return evidence / (1 + evidence)

    def with_unsampled(self, covariates: Mapping[str, Floats], areas: int) -> "RegularizedFit":
        """Return the same fit with more ``areas`` after its own, which have these covariates and no sample."""
        matrix = np.column_stack([np.ones(areas), *covariates.values()]) @ self.design.to_own_scale
        nodes, weights = roots_hermitenorm(31)
        rates = expit((matrix @ self.mode[:-1])[:, None] + np.exp(self.mode[-1]) * nodes) @ weights / weights.sum()
        return replace(
            self,
            design=replace(self.design, matrix=np.vstack([self.design.matrix, matrix])),
            trials=np.pad(self.trials, (0, areas)),
            successes=np.pad(self.successes, (0, areas)),
            rates=np.append(self.rates, rates),
        )

    def draw_parameters(self, rng: np.random.Generator) -> Floats:
        """Return draws (draws, parameters) from the posterior, by resampling those of Laplace's approximation.

        The approximation alone is symmetric. With few successes it would allow rates that the sample rules out.
        """
        scores = rng.normal(size=(max(_PROPOSALS, 2 * len(self.mode)), len(self.mode)))
        # So few draws are made to have exactly the right mean and covariance.
        scores = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(len(scores))
        points = self.mode + scores @ np.linalg.cholesky(self.covariance).T
        points[:, -1] = points[:, -1].clip(np.log(_LEAST_SD), np.log(MAX_SD))
        centre, spread = self.prior.of_parameters(len(self.mode) - 2)
        log_weights = ((scores**2).sum(axis=1) - (((points - centre) / spread) ** 2).sum(axis=1)) / 2
        if (sampled := self.trials > 0).any():
            trials, successes = (np.tile(values[sampled], (len(points), 1)) for values in (self.trials, self.successes))
            with_sd = np.column_stack([points[:, :-1], np.exp(points[:, -1])])
            log_weights += stage_likelihood(self.design.matrix[sampled], trials, successes, with_sd, thinning=4).loglik
        # Evenly spaced picks, in order of the intercept, add less noise than random ones.
        order, picks = np.argsort(points[:, 0]), (np.arange(_PARAMETER_DRAWS) + rng.random()) / _PARAMETER_DRAWS
        return points[order[np.searchsorted(softmax(log_weights[order]).cumsum()[:-1], picks)]]

    def draw_rates(self, parameters: Floats, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Return (rows, count) rates of some areas, given their samples and draws of the ``parameters``."""
        linear = self.design.matrix[rows] @ parameters[:, :-1].T
        rates = rng.random((len(rows), count))
        _invert(self.trials[rows], self.successes[rows], linear, np.exp(parameters[:, -1]), _GRID, rates)
        # Stages are combined draw by draw, so each is shuffled to make its parameters independent of the others'.
        return rates[:, rng.permutation(count)]


def fit_stage(
    prior: StagePrior | int, trials: Floats, successes: Floats, covariates: Mapping[str, Floats]
) -> RegularizedFit:
    """Find a stage's highest posterior mode, from counts (areas,). A stage's number stands for its fallback prior."""
    prior = StagePrior.fallback(prior) if isinstance(prior, int) else prior
    design = standardize(covariates, len(trials))
    centre, spread = prior.of_parameters(len(covariates))

    def log_posterior(_: Ints, points: Floats) -> Evaluation:
        sd = np.exp(points[0, -1])
        at = stage_likelihood(design.matrix, trials[None], successes[None], np.append(points[0, :-1], sd)[None])
        chain = np.append(np.ones(len(centre) - 1), sd)
        hessian = at.hessian * np.outer(chain, chain) - np.diag(spread**-2)
        hessian[0, -1, -1] += at.gradient[0, -1] * sd
        scores = (points - centre) / spread
        return Evaluation(at.loglik - (scores**2).sum() / 2, at.gradient * chain - scores / spread, hessian, at.rates)

    best = _highest_mode(log_posterior, centre)
    mode = best.parameters[0]
    curvature, directions = np.linalg.eigh(-best.at.hessian[0])
    covariance = directions / np.maximum(curvature, spread.max() ** -2) @ directions.T
    loglik = float(best.at.loglik[0] + (((mode - centre) / spread) ** 2).sum() / 2)
    return RegularizedFit(
        prior, design, trials, successes, mode, covariance, best.at.rates[0], loglik, bool(best.converged[0])
    )


def _highest_mode(log_posterior: Objective, centre: Floats) -> Optimum:
    """Climb from the priors' centre, then from the extreme of sd that lies further from where that ended."""

    def climb(start: Floats, lowest: float = np.log(_LEAST_SD), most: float = np.log(MAX_SD)) -> Optimum:
        # Newton's bounds are symmetric about 0, so log sd is measured from the middle of its range.
        shift = np.append(np.zeros(len(centre) - 1), (lowest + most) / 2)
        bounds = np.append(np.full(len(centre) - 1, np.inf), (most - lowest) / 2)
        found = maximize(lambda rows, points: log_posterior(rows, points + shift), (start - shift)[None], bounds)
        return replace(found, parameters=found.parameters + shift)

    first = climb(centre)
    extreme = _WIDE if first.parameters[0, -1] < centre[-1] - np.log(2) else _NARROW
    # A mode at a small sd is a narrow ridge, so the coefficients must find it before the sd is let go.
    ridge = climb(np.append(first.parameters[0, :-1], extreme), extreme, extreme)
    return highest([first, climb(ridge.parameters[0])])


@kernel("the calibrated method")
def _invert(trials: Floats, successes: Floats, linear: Floats, sd: Floats, grid: Floats, uniforms: Floats) -> None:
    """Replace ``uniforms`` by rates with those posterior probabilities. Column c takes parameter draw c mod all."""
    density, below = np.empty(len(grid)), np.zeros(len(grid))
    for area in range(len(trials)):
        m, y = trials[area], successes[area]
        for draw in range(len(sd)):
            centre, variance = linear[area, draw], sd[draw] ** 2
            mode, precision = centre, 1.0
            for _ in range(200):
                rate, spread, _softplus = logistic(mode)
                precision = m * spread + 1 / variance
                step = (y - m * rate - (mode - centre) / variance) / precision
                mode += step / (1 + abs(step) / 2)
                if step * step * precision < 1e-4:
                    break
            width, peak = precision**-0.5, y * mode - m * logistic(mode)[2] - (mode - centre) ** 2 / (2 * variance)
            for point in range(len(grid)):
                logit = mode + width * grid[point]
                density[point] = exp(y * logit - m * logistic(logit)[2] - (logit - centre) ** 2 / (2 * variance) - peak)
            for point in range(1, len(grid)):
                below[point] = below[point - 1] + (density[point] + density[point - 1]) * (
                    grid[point] - grid[point - 1]
                )
            for column in range(draw, uniforms.shape[1], len(sd)):
                mass = uniforms[area, column] * below[-1]
                cell = min(max(np.searchsorted(below, mass), 1), len(grid) - 1)
                part = (mass - below[cell - 1]) / (below[cell] - below[cell - 1])
                uniforms[area, column] = logistic(
                    mode + width * (grid[cell - 1] + part * (grid[cell] - grid[cell - 1]))
                )[0]
