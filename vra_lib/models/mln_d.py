"""MLN-D: the multinomial logit-normal model with independent area effects (Slud et al., 3.1, C.1).

Its likelihood factors into three random-intercept logistic regressions (eq. 58), so it is fitted a stage
at a time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from vra_lib.models import maxima
from vra_lib.models.design import find_obstacle, standardize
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
    stage = _Stage(design.matrix, trials, successes)
    best, flat = stage.search(np.arange(1))
    parameters = best.parameters[0]
    sd = abs(parameters[-1])
    if sd >= MAX_SD:
        return Status.SD_UNBOUNDED
    information = -best.at.hessian[0] if sd else -best.at.hessian[0, :-1, :-1]
    if not best.converged[0] or np.linalg.eigvalsh(information)[0] < 1e-6:
        return Status.NOT_CONVERGED

    terms = design.matrix.shape[1]
    covariance = np.linalg.inv(information)
    coefficients, errors = design.own_scale(parameters[:-1], covariance[:terms, :terms])
    names = [*design.names, "sd"]
    fit = StageFit(
        model="mln-d",
        status=Status.CONVERGED if sd else Status.SD_AT_ZERO,
        rates=best.at.rates,
        loglik=float(best.at.loglik[0]),
        predict=_predictor(design.matrix, best.parameters),
        estimates=dict(zip(names, [*coefficients, sd], strict=True)),
        standard_errors=dict(zip(names, [*errors, covariance[-1, -1] ** 0.5 if sd else np.nan], strict=True)),
    )

    def refit(trials: Floats, successes: Floats) -> StageFit:
        refits, rates = _refit(_Stage(design.matrix, trials, successes), best, flat)
        return replace(
            fit,
            rates=rates,
            predict=_predictor(design.matrix, np.vstack([parameters, refits.parameters])),
            unsettled_refits=int((~refits.converged | (np.abs(refits.parameters[:, -1]) >= MAX_SD)).sum()),
        )

    return refit(trials, successes) if len(trials) > 1 else replace(fit, refit=refit)


def _predictor(matrix: Floats, parameters: Floats) -> Callable[[Floats, Floats], Floats]:
    return lambda trials, successes: stage_likelihood(matrix, trials, successes, parameters).rates


def wald_without_effects(trials: Floats, successes: Floats, covariates: Mapping[str, Floats]) -> Floats | Status:
    """Return each covariate's z in an ordinary logistic regression on counts (1, areas): the model at sd = 0."""
    design = standardize(covariates, trials.shape[1])
    if obstacle := find_obstacle(design, trials[0], successes[0]):
        return obstacle
    flat = _Stage(design.matrix, trials, successes).flat(np.arange(1))
    if not flat.converged[0]:
        return Status.NOT_CONVERGED
    return flat.parameters[0, 1:-1] / np.sqrt(np.diag(np.linalg.inv(-flat.at.hessian[0, :-1, :-1])))[1:]


def find_maxima(matrix: Floats, trials: Floats, successes: Floats) -> tuple[Optimum, Bools]:
    """Return the highest maximum of each row of counts after the first, and whether it is a clear one."""
    stage = _Stage(matrix, trials, successes)
    return stage.refit(np.arange(1, len(trials)), *stage.search(np.arange(1)))


@dataclass(frozen=True)
class _Stage:
    """A design ``matrix``, with counts (weights, areas). Its methods take the ``rows`` of counts to work on."""

    matrix: Floats
    trials: Floats
    successes: Floats

    def evaluate(self, rows: Ints, parameters: Floats) -> Evaluation:
        return stage_likelihood(self.matrix, self.trials[rows], self.successes[rows], parameters)

    def bounds(self, max_sd: float = MAX_SD) -> Floats:
        return np.append(np.full(self.matrix.shape[1], np.inf), max_sd)

    def climb(self, rows: Ints, start: Floats, max_sd: float = MAX_SD) -> Optimum:
        return maxima.climb(self.evaluate, rows, start, self.bounds(max_sd))

    def level_start(self, rows: Ints, sd: float) -> Floats:
        start = np.zeros((len(rows), self.matrix.shape[1] + 1))
        rate = self.successes[rows].sum(axis=1) / np.maximum(self.trials[rows].sum(axis=1), 1e-300)
        start[:, 0], start[:, -1] = logit(rate.clip(1e-12, 1 - 1e-12)), sd
        return start

    def flat(self, rows: Ints) -> Optimum:
        """Fit the ordinary logistic regression, which has only one maximum."""
        return self.climb(rows, self.level_start(rows, 0.0), max_sd=0.0)

    def flat_height(self, rows: Ints, flat: Optimum) -> Floats:
        """Return a generous guess at the log-likelihoods without area effects, from one look beside ``flat``."""
        linear = self.matrix @ flat.parameters[0, :-1]
        trials, successes, rate = self.trials[rows], self.successes[rows], expit(linear)
        score = successes @ self.matrix - trials @ (rate[:, None] * self.matrix)
        # A Newton step would gain half of this.
        gain = np.sum(score @ np.linalg.pinv(-flat.at.hessian[0, :-1, :-1]) * score, axis=1)
        return successes @ linear - trials @ np.logaddexp(0, linear) + gain

    def search(self, rows: Ints) -> tuple[Optimum, Optimum]:
        """Return the highest maximum, found afresh, and the fit without area effects."""
        flat = self.flat(rows)
        # The last stays at sd = 0 if that is a maximum, and otherwise climbs to the one beside it.
        both = self.climb(np.tile(rows, 2), np.vstack([self.level_start(rows, _USUAL_SD), flat.parameters]))
        best = maxima.highest([flat, both.select(slice(len(rows))), both.select(slice(len(rows), None))])
        # A search that slid down from the usual sd may have had a higher maximum behind it.
        if (low := np.flatnonzero(np.abs(best.parameters[:, -1]) < _USUAL_SD / 2)).size:
            best = maxima.improved(best, low, self.climb(rows[low], self.level_start(rows[low], _WIDE_SD)))
        return best, flat

    def refit(self, rows: Ints, full: Optimum, flat: Optimum) -> tuple[Optimum, Bools]:
        """Climb from the ``full`` fit, and search afresh wherever that does not end at a clear maximum."""
        data = self.matrix, self.trials[rows], self.successes[rows]
        cheaper = [partial(stage_likelihood, *data, thinning=thinning) for thinning in _HEAD_START]
        refits = self.climb(rows, head_start(cheaper, full.parameters.repeat(len(rows), axis=0), self.bounds()))
        clear = maxima.is_precise(refits, np.array([-1]), np.abs(refits.parameters[:, -1:]) / maxima.CLEAR_Z)
        if clear.any():
            clear &= refits.at.loglik > self.flat_height(rows, flat) + maxima.CLEAR_LEAD
        if (doubtful := np.flatnonzero(~clear)).size:
            refits = maxima.improved(refits, doubtful, self.search(rows[doubtful])[0])
        return refits, clear


def _refit(stage: _Stage, full: Optimum, flat: Optimum) -> tuple[Optimum, Floats]:
    """Return the refits, and all weights' rates. Areas with no trials cannot move a fit, so they wait for its end."""
    rows, asked = np.arange(1, len(stage.trials)), stage.trials.any(axis=0)
    with_trials, without = (
        _Stage(stage.matrix[own], stage.trials.compress(own, 1), stage.successes.compress(own, 1))
        for own in (asked, ~asked)
    )
    refits, rates = with_trials.refit(rows, full, flat)[0], np.empty(stage.trials.shape)
    rates[0] = full.at.rates[0]
    rates[1:, asked], rates[1:, ~asked] = refits.at.rates, without.evaluate(rows, refits.parameters).rates
    return refits, rates
