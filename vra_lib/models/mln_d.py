"""MLN-D: the multinomial logit-normal model with independent area effects (Slud et al., 3.1, C.1).

Its likelihood factors into three random-intercept logistic regressions (eq. 58), so it is fitted a stage
at a time. A stage's parameters are its standardised coefficients, then the sd of its area effects. The likelihood is
the same at sd and -sd, so a search may pass through 0, and the absolute value is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from vra_lib.models import maxima
from vra_lib.models.design import Design, find_obstacle, standardize
from vra_lib.models.newton import Evaluation, Optimum, head_start
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.models.results import StageFit, Status
from vra_lib.support.arrays import Bools, Floats, Ints

#: At this sd, four areas in five would have a rate below 1 in 10 or above 9 in 10: the fit has degenerated.
MAX_SD = 10.0
#: Where searches start, besides sd = 0.
_USUAL_SD, _WIDE_SD = 0.7, 2.0
#: How the nodes are thinned in a refit's first steps. After these, one pass over them all usually finds it converged.
_HEAD_START = (4, 4, 1.6)
#: With less curvature than this in some direction, the point is on a ridge and not at a maximum.
_LEAST_CURVATURE = 1e-6
#: Where the coefficients and the sd lie among a stage's parameters.
_COEFFICIENTS, _SD = slice(None, -1), -1


def fit_stage(trials: Floats, successes: Floats, covariates: Mapping[str, Floats]) -> StageFit | Status:
    """Fit one stage by maximum likelihood, or say why it has no usable maximum.

    Parameters
    ----------
    trials, successes : (weights, areas)
        Scaled counts. Row 0 is the full weight. Each other row is refitted, to the maximum that a fresh fit reaches.
    covariates
        One array over the areas for each name.

    Returns
    -------
    StageFit or Status
        The rates are the conditional means of eq. 44. An area with no trials gets the synthetic rate: the
        mean over the distribution of area effects.
    """
    design = standardize(covariates, trials.shape[1])
    if obstacle := find_obstacle(design, trials[0], successes[0]):
        return obstacle
    best, flat = _Stage(design.matrix, trials, successes).search(maxima.FULL_WEIGHT)
    fit = _describe(design, best)
    if isinstance(fit, Status):
        return fit

    def refit(trials: Floats, successes: Floats) -> StageFit:
        refits, rates = _refit_replicates(_Stage(design.matrix, trials, successes), best, flat)
        unsettled = ~refits.converged | (np.abs(refits.parameters[:, _SD]) >= MAX_SD)
        return replace(
            fit,
            rates=rates,
            predict=_predictor(design.matrix, np.vstack([best.parameters, refits.parameters])),
            unsettled_refits=int(unsettled.sum()),
        )

    if len(trials) > 1:
        return refit(trials, successes)
    return replace(fit, refit=refit)


def spread_terms(stages: Sequence[str]) -> list[tuple[str, str]]:
    """Name the parameters besides the coefficients: an sd for each stage."""
    return [(stage, "sd") for stage in stages]


def area_logliks(counts: Floats, linear: Floats, sds: Floats) -> Floats:
    """Return each area's log-likelihood (eq. 58), from counts (stages + 1, areas) and x'beta (stages, areas)."""
    areas = counts.shape[1]
    total = np.zeros(areas)
    for stage, sd in enumerate(sds):
        # The kernel sums over a data set's areas, so each area is made a data set with an intercept of its own.
        parameters = np.column_stack([linear[stage], np.full(areas, sd)])
        trials = counts[stage].reshape(areas, 1)
        successes = counts[stage + 1].reshape(areas, 1)
        total += stage_likelihood(np.ones((1, 1)), trials, successes, parameters).loglik
    return total


def wald_without_effects(trials: Floats, successes: Floats, covariates: Mapping[str, Floats]) -> Floats | Status:
    """Return each covariate's z in an ordinary logistic regression on counts (1, areas): the model at sd = 0."""
    design = standardize(covariates, trials.shape[1])
    if obstacle := find_obstacle(design, trials[0], successes[0]):
        return obstacle
    flat = _Stage(design.matrix, trials, successes).fit_flat(maxima.FULL_WEIGHT)
    if not flat.converged[0]:
        return Status.NOT_CONVERGED
    information = -flat.at.hessian[0, _COEFFICIENTS, _COEFFICIENTS]
    z = flat.parameters[0, _COEFFICIENTS] / np.sqrt(np.diag(np.linalg.inv(information)))
    return z[1:]  # without the intercept's


def find_maxima(matrix: Floats, trials: Floats, successes: Floats) -> tuple[Optimum, Bools]:
    """Return the highest maximum under each replicate weight, and whether it is a clear one.

    The counts are (weights, areas). Row 0 is the full weight, whose fit gives the replicates their start.
    """
    stage = _Stage(matrix, trials, successes)
    best, flat = stage.search(maxima.FULL_WEIGHT)
    return stage.refit(np.arange(1, len(trials)), best, flat)


def _describe(design: Design, best: Optimum) -> StageFit | Status:
    """Turn the full weight's highest optimum into a fit with standard errors, or say why it cannot be used."""
    parameters = best.parameters[0]
    sd = abs(parameters[_SD])
    if sd >= MAX_SD:
        return Status.SD_UNBOUNDED
    information = -best.at.hessian[0]
    if sd == 0:  # on this boundary, only the coefficients have standard errors
        information = information[_COEFFICIENTS, _COEFFICIENTS]
    if not best.converged[0] or np.linalg.eigvalsh(information).min() < _LEAST_CURVATURE:
        return Status.NOT_CONVERGED

    covariance = np.linalg.inv(information)
    terms = len(design.names)
    coefficients, errors = design.own_scale(parameters[_COEFFICIENTS], covariance[:terms, :terms])
    sd_error = covariance[_SD, _SD] ** 0.5 if sd > 0 else np.nan
    names = [*design.names, "sd"]
    return StageFit(
        model="mln-d",
        status=Status.CONVERGED if sd > 0 else Status.SD_AT_ZERO,
        rates=best.at.rates,
        loglik=float(best.at.loglik[0]),
        predict=_predictor(design.matrix, best.parameters),
        estimates=dict(zip(names, [*coefficients, sd], strict=True)),
        standard_errors=dict(zip(names, [*errors, sd_error], strict=True)),
    )


def _predictor(matrix: Floats, parameters: Floats) -> Callable[[Floats, Floats], Floats]:
    """Return a function from trials and successes (weights, areas) to rates, at each weight's ``parameters``."""
    return lambda trials, successes: stage_likelihood(matrix, trials, successes, parameters).rates


@dataclass(frozen=True)
class _Stage:
    """A design ``matrix``, with counts (weights, areas). Its methods take the ``rows`` of counts to work on.

    The *flat* model is the one without area effects: an ordinary logistic regression.
    """

    matrix: Floats
    trials: Floats
    successes: Floats

    def of_areas(self, chosen: Bools) -> "_Stage":
        """Return the same stage in the ``chosen`` areas alone."""
        return _Stage(
            self.matrix[chosen], self.trials.compress(chosen, axis=1), self.successes.compress(chosen, axis=1)
        )

    def evaluate(self, rows: Ints, parameters: Floats) -> Evaluation:
        """Return each row's log-likelihood, derivatives and rates, at its own ``parameters``."""
        return stage_likelihood(self.matrix, self.trials[rows], self.successes[rows], parameters)

    def bounds(self, max_sd: float = MAX_SD) -> Floats:
        """Return each parameter's largest absolute value. Only the sd has one."""
        return np.append(np.full(self.matrix.shape[1], np.inf), max_sd)

    def climb(self, rows: Ints, start: Floats, max_sd: float = MAX_SD) -> Optimum:
        """Return the maximum that each row reaches from ``start``."""
        return maxima.climb(self.evaluate, rows, start, self.bounds(max_sd))

    def level_start(self, rows: Ints, sd: float) -> Floats:
        """Return a start for each row: its overall rate as the intercept, no slopes, and this ``sd``."""
        rate = self.successes[rows].sum(axis=1) / np.maximum(self.trials[rows].sum(axis=1), 1e-300)
        start = np.zeros((len(rows), self.matrix.shape[1] + 1))
        start[:, 0] = logit(rate.clip(1e-12, 1 - 1e-12))
        start[:, _SD] = sd
        return start

    def fit_flat(self, rows: Ints) -> Optimum:
        """Fit the flat model, which has only one maximum."""
        return self.climb(rows, self.level_start(rows, 0.0), max_sd=0.0)

    def flat_height(self, rows: Ints, flat: Optimum) -> Floats:
        """Guess, on the high side, each row's maximum log-likelihood under the flat model, without fitting it.

        The guess is the log-likelihood at the full weight's ``flat`` fit, plus g' I^-1 g, for the row's gradient g
        there and the information I. A Newton step would gain half of that.
        """
        trials, successes = self.trials[rows], self.successes[rows]
        linear = self.matrix @ flat.parameters[0, _COEFFICIENTS]
        gradient = successes @ self.matrix - trials @ (expit(linear)[:, None] * self.matrix)
        information = -flat.at.hessian[0, _COEFFICIENTS, _COEFFICIENTS]
        gain = np.sum(gradient @ np.linalg.pinv(information) * gradient, axis=1)
        return successes @ linear - trials @ np.logaddexp(0, linear) + gain

    def search(self, rows: Ints) -> tuple[Optimum, Optimum]:
        """Return each row's highest maximum, found afresh from several starts, and its flat fit."""
        flat = self.fit_flat(rows)
        # Two searches run in step. One starts from a usual sd. The other starts from the flat fit: it stays at sd = 0
        # if that is a maximum, and otherwise climbs to the one beside it.
        starts = np.vstack([self.level_start(rows, _USUAL_SD), flat.parameters])
        both = self.climb(np.tile(rows, 2), starts)
        from_usual = both.select(slice(None, len(rows)))
        from_flat = both.select(slice(len(rows), None))
        best = maxima.highest([flat, from_usual, from_flat])

        # A search that slid down from the usual sd may have had a higher maximum behind it.
        slid = np.flatnonzero(np.abs(best.parameters[:, _SD]) < _USUAL_SD / 2)
        if slid.size:
            from_wide = self.climb(rows[slid], self.level_start(rows[slid], _WIDE_SD))
            best = maxima.improved(best, slid, from_wide)
        return best, flat

    def refit(self, rows: Ints, full: Optimum, flat: Optimum) -> tuple[Optimum, Bools]:
        """Climb from the ``full`` weight's fit, and search afresh wherever that does not end at a clear maximum.

        Returns each row's highest maximum, and whether the first climb's was clear. ``flat`` is the full weight's.
        """
        likelihood = partial(stage_likelihood, self.matrix, self.trials[rows], self.successes[rows])
        cheaper = [partial(likelihood, thinning=thinning) for thinning in _HEAD_START]
        start = head_start(cheaper, full.parameters.repeat(len(rows), axis=0), self.bounds())
        refits = self.climb(rows, start)

        sd_column = np.array([_SD])
        clear = maxima.is_precise(refits, sd_column, np.abs(refits.parameters[:, sd_column]) / maxima.CLEAR_Z)
        if clear.any():
            clear &= refits.at.loglik > self.flat_height(rows, flat) + maxima.CLEAR_LEAD
        doubtful = np.flatnonzero(~clear)
        if doubtful.size:
            afresh, _flat = self.search(rows[doubtful])
            refits = maxima.improved(refits, doubtful, afresh)
        return refits, clear


def _refit_replicates(stage: _Stage, full: Optimum, flat: Optimum) -> tuple[Optimum, Floats]:
    """Return the refits under the replicate weights, and the rates (weights, areas) under all the weights.

    An area with no trials cannot move a fit, so it is left out of the search and only predicted at its end.
    """
    replicates = np.arange(1, len(stage.trials))
    has_trials = stage.trials.max(axis=0) > 0
    refits, _clear = stage.of_areas(has_trials).refit(replicates, full, flat)

    rates = np.empty(stage.trials.shape)
    rates[0] = full.at.rates[0]
    rates[1:, has_trials] = refits.at.rates
    rates[1:, ~has_trials] = stage.of_areas(~has_trials).evaluate(replicates, refits.parameters).rates
    return refits, rates
