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
from vra_lib.estimation.model_classes import Options, Outcome, fit_model
from vra_lib.estimation.quantities import modelled_estimates
from vra_lib.models.counts import ScaledCounts, scale_counts
from vra_lib.models.registry import MODEL_CLASSES
from vra_lib.models.results import STAGES, Term
from vra_lib.support.notices import Notice, sort_out
from vra_lib.support.workers import compiling_ahead, one_thread
from vra_lib.variance.replication import standard_error

#: Four nested counts in six areas, which every class fits in a moment.
_WARM_UP_COUNTS = np.array(
    [
        [400.0, 400, 400, 400, 400, 400],
        [200, 300, 250, 350, 150, 280],
        [40, 150, 60, 90, 70, 30],
        [4, 50, 20, 9, 30, 3],
    ]
)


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
        vot, cit, _lep, _ill = table.totals
        estimates = modelled_estimates(vot, outcome.fit, base=cit)
        seconds = time.perf_counter() - start

    fit = outcome.fit
    notices, warnings = sort_out([*table.notices, *_notices(outcome, counts.replicates)])
    requested = {stage: list(request.covariates) for stage, request in zip(STAGES, requests, strict=True)}
    summary = {
        "model": fit.model,
        "requested": {"model": model, "covariates": requested},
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
    columns = list(STAGES)
    if counts.replicates or fit.posterior:
        columns += [f"{stage}_se" for stage in STAGES]
    predictions = pd.DataFrame({"area": table.areas}).join(estimates[columns])
    draws = fit.posterior.draws if fit.posterior else None
    return Fit(pd.DataFrame(fit.terms, columns=Term._fields), predictions, summary, draws)


def fit_single_stage(table: AreaTable, stage: str, covariates: Sequence[str], model: str, options: Options) -> Fit:
    """Fit a class with independent stages to one stage's counts, as :func:`fit_table` does each of three."""
    request = StageRequest(table.terms(covariates), ranked=False)
    _warm_up(model)
    with one_thread():
        start = time.perf_counter()
        counts = scale_counts(table.sample_size, table.totals)
        trials, successes = counts.stage(0)
        rung = descend(trials[:1], successes[:1], request, MODEL_CLASSES[model].stage_fitter, options.fallback)
        if counts.replicates:
            rung = rung.refitted(trials, successes)
        seconds = time.perf_counter() - start

    fit = rung.fit
    notices, warnings = sort_out([*table.notices, *_stage_notices({stage: rung}, fit.unsettled_refits)])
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
    total_trials, _total_successes = table.totals
    predicted = total_trials * fit.rates
    predictions = pd.DataFrame({"area": table.areas, stage: predicted[0]})
    if counts.replicates:
        predictions[f"{stage}_se"] = standard_error(predicted)
    return Fit(pd.DataFrame(fit.terms(stage), columns=Term._fields), predictions, summary, None)


def _sizes(counts: ScaledCounts, unsettled_refits: int) -> dict[str, int]:
    """Return the entries of ``fit.json`` that count areas and replicates."""
    return {
        "areas": counts.values.shape[2],
        "replicates": counts.replicates,
        "replicates_unsettled": unsettled_refits,
        "replicate_areas_clipped": counts.clipped,
        "replicate_areas_weightless": counts.weightless,
    }


@cache
def _warm_up(model: str) -> None:
    """Fit a toy table, so that imports and the loading of compiled kernels stay out of the timing."""
    model_class = MODEL_CLASSES[model]
    slow_kernels = [import_module(module) for module in model_class.slow_kernels]
    with compiling_ahead(*slow_kernels):
        if model_class.load is not None:
            model_class.load()
        # Maximising a likelihood loads the same kernels as sampling its posterior, and is much quicker.
        quickest = model_class.posterior_of or model
        fit_model(quickest, _WARM_UP_COUNTS[:, None], [StageRequest() for _ in STAGES], Options())


def _notices(outcome: Outcome, replicates: int) -> list[Notice]:
    """Tell the user of each fallback of a three-stage fit, and of what its standard errors leave out."""
    notices = []
    if outcome.steps:
        notices.append(Notice("fit-fell-back", f"The fit took a fallback: {'; '.join(outcome.steps)}."))
    notices += _stage_notices(dict(zip(STAGES, outcome.rungs, strict=True)), outcome.fit.unsettled_refits)
    if outcome.fit.posterior and not replicates:
        sentence = "The table has no replicate totals, so the standard errors take vot as exact."
        notices.append(Notice("vot-taken-as-exact", sentence))
    return notices


def _stage_notices(rungs: Mapping[str, Rung], unsettled_refits: int) -> list[Notice]:
    """Tell the user of each stage that went down the ladder, and of any refits that did not settle."""
    notices = []
    for stage, rung in rungs.items():
        if rung.steps:
            sentence = f"The {stage} stage was not fitted as asked: {'; '.join(rung.steps)}."
            notices.append(Notice("stage-fell-back", sentence))
    if unsettled_refits:
        notices.append(Notice("refits-unsettled", f"{unsettled_refits} replicate refit(s) found no finite maximum."))
    return notices
