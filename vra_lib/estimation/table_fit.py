"""Fit one model to one area table: what ``vra fit`` does."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.data.tabulation.area_table import AreaTable
from vra_lib.estimation.ladder import Rung, StageRequest, descend, is_as_asked
from vra_lib.estimation.model_classes import STAGE_FITTERS, Options, Outcome, fit_model
from vra_lib.estimation.quantities import modelled_estimates
from vra_lib.models import joint_likelihood
from vra_lib.models.counts import ScaledCounts, scale_counts
from vra_lib.models.results import STAGES, Term
from vra_lib.support.notices import sort_out
from vra_lib.support.workers import compiling_ahead, one_thread
from vra_lib.variance.replication import standard_error


@dataclass(frozen=True)
class Fit:
    """The contents of ``parameters.csv``, ``predictions.csv``, ``fit.json`` and, if Bayesian, ``draws.csv``."""

    parameters: pd.DataFrame
    predictions: pd.DataFrame
    summary: dict[str, Any]
    draws: pd.DataFrame | None


def fit_table(table: AreaTable, covariates: Mapping[str, Sequence[str]], model: str, options: Options) -> Fit:
    """Fit a model class with each stage's ``covariates``, and refit it on any replicate totals.

    What cannot be fitted as asked goes down the fallback ladder, and ``converged`` is then false.
    """
    requests = [StageRequest(table.terms(covariates[stage]), ranked=False) for stage in STAGES]
    _warm_up(model)
    with one_thread():
        start = time.perf_counter()
        counts = scale_counts(table.sample_size, table.totals)
        outcome = fit_model(model, counts.values, requests, options)
        estimates = modelled_estimates(table.totals[0], outcome.fit, base=table.totals[1])
        seconds = time.perf_counter() - start

    fit, replicates = outcome.fit, table.totals.shape[1] - 1
    errors = [f"{stage}_se" for stage in STAGES] if replicates or fit.posterior else []
    notices, warnings = sort_out(table.notices + _notices(outcome, replicates))
    summary = {
        "model": fit.model,
        "requested": {"model": model, "covariates": {stage: list(table.terms(covariates[stage])) for stage in STAGES}},
        "status": str(fit.status),
        "loglik": fit.loglik,
        "converged": outcome.as_asked,
        "seconds": seconds,
        **fit.diagnostics,
        **_sizes(counts, fit.unsettled_refits),
        "covariates": {stage: list(rung.covariates) for stage, rung in zip(STAGES, outcome.rungs, strict=True)},
        "notices": notices,
        "warnings": warnings,
    }
    predictions = pd.DataFrame({"area": table.areas}).join(estimates[[*STAGES, *errors]])
    draws = fit.posterior.draws if fit.posterior else None
    return Fit(pd.DataFrame(fit.terms, columns=Term._fields), predictions, summary, draws)


def fit_single_stage(table: AreaTable, stage: str, covariates: Sequence[str], model: str, options: Options) -> Fit:
    """Fit one of ``STAGE_FITTERS`` to a table's trials and successes, as :func:`fit_table` does each of three."""
    request = StageRequest(table.terms(covariates), ranked=False)
    _warm_up(model)
    with one_thread():
        start = time.perf_counter()
        counts = scale_counts(table.sample_size, table.totals)
        trials, successes = counts.stage(0)
        rung = descend(trials[:1], successes[:1], request, STAGE_FITTERS[model], options.fallback)
        if replicates := len(trials) - 1:
            rung = rung.refitted(trials, successes)
        seconds = time.perf_counter() - start

    fit, predicted = rung.fit, table.totals[0] * rung.fit.rates
    notices, warnings = sort_out(table.notices + _stage_notices({stage: rung}, fit.unsettled_refits))
    summary = {
        "model": fit.model,
        "requested": {"model": model, "covariates": {stage: list(request.covariates)}},
        "status": str(fit.status),
        "loglik": fit.loglik,
        "converged": is_as_asked(fit.status.converged, rung.steps),
        "seconds": seconds,
        **_sizes(counts, fit.unsettled_refits),
        "covariates": {stage: list(rung.covariates)},
        "notices": notices,
        "warnings": warnings,
    }
    terms = [Term(stage, term, estimate, fit.standard_errors[term]) for term, estimate in fit.estimates.items()]
    errors = {f"{stage}_se": standard_error(predicted)} if replicates else {}
    predictions = pd.DataFrame({"area": table.areas, stage: predicted[0], **errors})
    return Fit(pd.DataFrame(terms, columns=Term._fields), predictions, summary, None)


def _sizes(counts: ScaledCounts, unsettled_refits: int) -> dict[str, int]:
    return {
        "areas": counts.values.shape[2],
        "replicates": counts.values.shape[1] - 1,
        "replicates_unsettled": unsettled_refits,
        "replicate_areas_clipped": counts.clipped,
        "replicate_areas_weightless": counts.weightless,
    }


@cache
def _warm_up(model: str) -> None:
    """Fit a toy table, so that imports and the loading of compiled kernels stay out of the timing."""
    counts = np.array([[400.0] * 6, [200, 300, 250, 350, 150, 280], [40, 150, 60, 90, 70, 30], [4, 50, 20, 9, 30, 3]])
    with compiling_ahead(*[joint_likelihood] * model.startswith("mln-f")):
        if model.endswith("-bayes"):
            import_module("vra_lib.models.bayes.posterior")
            import_module("vra_lib.models.bayes.arviz_bridge").smoothed_weights(np.linspace(0, 1, 100))
        fit_model(model.removesuffix("-bayes"), counts[:, None], [StageRequest()] * 3, Options())


def _notices(outcome: Outcome, replicates: int) -> list[str]:
    notices = [f"The fit took a fallback: {'; '.join(outcome.steps)}."] if outcome.steps else []
    notices += _stage_notices(dict(zip(STAGES, outcome.rungs, strict=True)), outcome.fit.unsettled_refits)
    if outcome.fit.posterior and not replicates:
        notices.append("The table has no replicate totals, so the standard errors take vot as exact.")
    return notices


def _stage_notices(rungs: Mapping[str, Rung], unsettled: int) -> list[str]:
    steps = {stage: "; ".join(rung.steps) for stage, rung in rungs.items() if rung.steps}
    notices = [f"The {stage} stage was not fitted as asked: {taken}." for stage, taken in steps.items()]
    return notices + [f"{unsettled} replicate refit(s) found no finite maximum."] * bool(unsettled)
