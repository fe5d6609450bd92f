"""One logit-normal stage under normal priors, with draws of each area's rate.

The priors keep every fit finite, so that a stage with no variation, or no sample, still gets honest uncertainty
where maximum likelihood would give a boundary or nothing. The parameters are the standardised coefficients, then the
logarithm of the sd of the area effects.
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
from vra_lib.support.compiling import inlined, kernel
from vra_lib.support.resources import bundled_yaml

#: The posterior can have a mode at a small sd and another at a large one. The second search starts from one of these.
_NARROW, _WIDE = np.log([0.02, 2.0])
_LOG_SD_RANGE = (np.log(1e-6), np.log(MAX_SD))
#: Where the coefficients and log sd lie among the parameters.
_COEFFICIENTS, _LOG_SD = slice(None, -1), -1
#: How many draws of the parameters are proposed, and how many are kept.
_PROPOSALS, _PARAMETER_DRAWS = 200, 50
#: Where an area's posterior density is tabulated, in widths from its mode: closely there, and out to 7.4 in the tails.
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
        of_slopes = [Normal(0.0, self.slope_sd) for _ in range(slopes)]
        return np.transpose([self.intercept, *of_slopes, self.log_sd])


@dataclass(frozen=True)
class RegularizedFit:
    """A stage's posterior, in Laplace's approximation.

    Attributes
    ----------
    trials, successes : (areas,)
    mode, covariance
        The parameters' posterior mode, and the inverse of the curvature there.
    rates : (areas,)
        Each area's mean rate given its sample, at that mode.
    loglik
        The log-likelihood there, without the prior.
    """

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
        estimates, errors = self.design.own_scale(
            self.mode[_COEFFICIENTS], self.covariance[_COEFFICIENTS, _COEFFICIENTS]
        )
        sd = float(np.exp(self.mode[_LOG_SD]))
        sd_error = sd * self.covariance[_LOG_SD, _LOG_SD] ** 0.5  # by the delta method
        return [*zip(self.design.names, estimates, errors, strict=True), ("sd", sd, sd_error)]

    @property
    def own_share(self) -> Floats:
        """How much of what is known of each area's logit comes from its own sample.

        That is the sample's precision, m p (1 - p) for m trials at the rate p, over its sum with the prior's 1 / sd**2.
        """
        sample_over_prior = np.exp(2 * self.mode[_LOG_SD]) * self.trials * self.rates * (1 - self.rates)
        return sample_over_prior / (1 + sample_over_prior)

    def with_unsampled(self, covariates: Mapping[str, Floats], areas: int) -> "RegularizedFit":
        """Return the same fit with more ``areas`` after its own, which have these covariates and no sample.

        Each gets the synthetic rate: the mean over the distribution of area effects, by Gauss-Hermite quadrature.
        """
        # The matrix that takes coefficients to the covariates' own scale also standardises those covariates.
        matrix = np.column_stack([np.ones(areas), *covariates.values()]) @ self.design.to_own_scale
        linear = matrix @ self.mode[_COEFFICIENTS]
        nodes, weights = roots_hermitenorm(31)
        rates = expit(linear[:, None] + np.exp(self.mode[_LOG_SD]) * nodes) @ weights / weights.sum()
        return replace(
            self,
            design=replace(self.design, matrix=np.vstack([self.design.matrix, matrix])),
            trials=np.pad(self.trials, (0, areas)),
            successes=np.pad(self.successes, (0, areas)),
            rates=np.append(self.rates, rates),
        )

    def draw_parameters(self, rng: np.random.Generator) -> Floats:
        """Return draws (draws, parameters) from the posterior, by importance resampling of Laplace's approximation.

        The approximation alone is symmetric. With few successes it would allow rates that the sample rules out.
        """
        size = len(self.mode)
        scores = rng.normal(size=(max(_PROPOSALS, 2 * size), size))
        # So few draws are made to have exactly the right mean and covariance.
        orthonormal, _triangle = np.linalg.qr(scores - scores.mean(axis=0))
        scores = orthonormal * np.sqrt(len(scores))
        points = self.mode + scores @ np.linalg.cholesky(self.covariance).T
        points[:, _LOG_SD] = points[:, _LOG_SD].clip(*_LOG_SD_RANGE)

        # A point's weight is its prior density times its likelihood, over its density under the approximation.
        prior_mean, prior_sd = self.prior.of_parameters(slopes=len(self.design.names) - 1)
        prior_scores = (points - prior_mean) / prior_sd
        log_weights = ((scores**2).sum(axis=1) - (prior_scores**2).sum(axis=1)) / 2 + self._rough_logliks(points)

        # Systematic resampling: evenly spaced picks, in order of the intercept, add less noise than random ones.
        order = np.argsort(points[:, 0])
        picks = (np.arange(_PARAMETER_DRAWS) + rng.random()) / _PARAMETER_DRAWS
        boundaries = softmax(log_weights[order]).cumsum()[:-1]
        return points[order[np.searchsorted(boundaries, picks)]]

    def _rough_logliks(self, points: Floats) -> Floats:
        """Return the log-likelihood at each row of parameters, with a quarter of the usual nodes."""
        sampled = self.trials > 0
        if not sampled.any():
            return np.zeros(len(points))
        trials = np.tile(self.trials[sampled], (len(points), 1))
        successes = np.tile(self.successes[sampled], (len(points), 1))
        with_sd = np.column_stack([points[:, _COEFFICIENTS], np.exp(points[:, _LOG_SD])])
        return stage_likelihood(self.design.matrix[sampled], trials, successes, with_sd, thinning=4).loglik

    def draw_rates(self, parameters: Floats, rows: Ints, count: int, rng: np.random.Generator) -> Floats:
        """Return (rows, count) rates of some areas, given their samples and draws of the ``parameters``."""
        linear = self.design.matrix[rows] @ parameters[:, _COEFFICIENTS].T
        rates = rng.random((len(rows), count))  # uniform until the kernel has replaced them
        _invert(self.trials[rows], self.successes[rows], linear, np.exp(parameters[:, _LOG_SD]), _GRID, rates)
        # Stages are combined draw by draw, so each is shuffled to make its parameters independent of the others'.
        return rates[:, rng.permutation(count)]


def fit_stage(
    prior: StagePrior | int, trials: Floats, successes: Floats, covariates: Mapping[str, Floats]
) -> RegularizedFit:
    """Find a stage's highest posterior mode, from counts (areas,). A stage's number stands for its fallback prior."""
    if isinstance(prior, int):
        prior = StagePrior.fallback(prior)
    design = standardize(covariates, len(trials))
    prior_mean, prior_sd = prior.of_parameters(slopes=len(covariates))

    def log_posterior(_data_sets: Ints, points: Floats) -> Evaluation:
        """Evaluate at one row of parameters, up to a constant."""
        sd = np.exp(points[0, _LOG_SD])
        with_sd = np.append(points[0, _COEFFICIENTS], sd)
        at = stage_likelihood(design.matrix, trials[None], successes[None], with_sd[None])
        # The likelihood's derivatives are by the sd. Both its first and its second derivative by log sd are itself.
        jacobian = np.ones(len(prior_mean))
        jacobian[_LOG_SD] = sd
        prior_scores = (points - prior_mean) / prior_sd
        gradient = at.gradient * jacobian - prior_scores / prior_sd
        hessian = at.hessian * np.outer(jacobian, jacobian) - np.diag(prior_sd**-2)
        hessian[0, _LOG_SD, _LOG_SD] += at.gradient[0, _LOG_SD] * sd
        return Evaluation(at.loglik - (prior_scores**2).sum() / 2, gradient, hessian, at.rates)

    best = _highest_mode(log_posterior, prior_mean)
    mode = best.parameters[0]
    # No direction is left less certain than the widest prior, even if the search ended where the surface is level.
    curvature, directions = np.linalg.eigh(-best.at.hessian[0])
    covariance = directions / np.maximum(curvature, prior_sd.max() ** -2) @ directions.T
    log_prior = -(((mode - prior_mean) / prior_sd) ** 2).sum() / 2
    return RegularizedFit(
        prior,
        design,
        trials,
        successes,
        mode,
        covariance,
        rates=best.at.rates[0],
        loglik=float(best.at.loglik[0] - log_prior),
        converged=bool(best.converged[0]),
    )


def _highest_mode(log_posterior: Objective, prior_mean: Floats) -> Optimum:
    """Climb from the priors' mean, then from the extreme of sd that lies further from where that ended."""
    first = _climb(log_posterior, prior_mean, *_LOG_SD_RANGE)
    start = first.parameters[0].copy()
    under_half_the_priors = start[_LOG_SD] < prior_mean[_LOG_SD] - np.log(2)
    extreme = _WIDE if under_half_the_priors else _NARROW
    start[_LOG_SD] = extreme
    # A mode at a small sd is a narrow ridge, so the coefficients must find it before the sd is let go.
    on_ridge = _climb(log_posterior, start, extreme, extreme)
    second = _climb(log_posterior, on_ridge.parameters[0], *_LOG_SD_RANGE)
    return highest([first, second])


def _climb(log_posterior: Objective, start: Floats, least_log_sd: float, most_log_sd: float) -> Optimum:
    """Return the mode that is reached from ``start``, with log sd kept within a range."""
    # Newton's bounds are symmetric about 0, so log sd is measured from the middle of its range.
    shift = np.zeros(len(start))
    shift[_LOG_SD] = (least_log_sd + most_log_sd) / 2
    bounds = np.full(len(start), np.inf)
    bounds[_LOG_SD] = (most_log_sd - least_log_sd) / 2
    shifted = maximize(lambda rows, points: log_posterior(rows, points + shift), (start - shift)[None], bounds)
    return replace(shifted, parameters=shifted.parameters + shift)


@kernel("the calibrated method")
def _invert(trials: Floats, successes: Floats, linear: Floats, sd: Floats, grid: Floats, uniforms: Floats) -> None:
    """Replace ``uniforms`` (areas, columns) by draws of each area's rate, by inverting its distribution function.

    Given one draw of the parameters, an area's logit has a normal prior with the mean ``linear`` (areas, draws) and
    this ``sd`` (draws,). Its posterior is tabulated on a ``grid`` about the mode. The columns take the draws in turn.
    """
    density = np.empty(len(grid))
    mass_below = np.zeros(len(grid))
    for area in range(len(trials)):
        m, y = trials[area], successes[area]
        for draw in range(len(sd)):
            mean, variance = linear[area, draw], sd[draw] ** 2
            mode, width = _logit_mode(m, y, mean, variance)
            peak = _logit_log_density(mode, m, y, mean, variance)
            for point in range(len(grid)):
                density[point] = exp(_logit_log_density(mode + width * grid[point], m, y, mean, variance) - peak)
            # The trapezoid rule, without its factor of a half: only shares of the whole are used.
            for point in range(1, len(grid)):
                spacing = grid[point] - grid[point - 1]
                mass_below[point] = mass_below[point - 1] + (density[point] + density[point - 1]) * spacing

            for column in range(draw, uniforms.shape[1], len(sd)):
                mass = uniforms[area, column] * mass_below[-1]
                upper = min(max(np.searchsorted(mass_below, mass), 1), len(grid) - 1)
                lower = upper - 1
                fraction = (mass - mass_below[lower]) / (mass_below[upper] - mass_below[lower])
                position = grid[lower] + fraction * (grid[upper] - grid[lower])
                uniforms[area, column], _rate_variance, _softplus = logistic(mode + width * position)


@inlined
def _logit_log_density(logit: float, trials: float, successes: float, mean: float, variance: float) -> float:
    """Return the log-posterior of a logit, up to a constant: the binomial's term, and a normal prior's."""
    _rate, _rate_variance, softplus = logistic(logit)
    return successes * logit - trials * softplus - (logit - mean) ** 2 / (2 * variance)


@inlined
def _logit_mode(trials: float, successes: float, mean: float, variance: float) -> tuple[float, float]:
    """Return the mode of :func:`_logit_log_density`, and its width: one over the root of the curvature there."""
    mode = mean
    precision = 1.0
    for _ in range(200):
        rate, rate_variance, _softplus = logistic(mode)
        precision = trials * rate_variance + 1 / variance
        step = (successes - trials * rate - (mode - mean) / variance) / precision
        mode += step / (1 + abs(step) / 2)  # Newton's step, damped so that it cannot overshoot far
        if step * step * precision < 1e-4:
            break
    return mode, precision**-0.5
