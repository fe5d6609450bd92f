"""Keller's question, asked of Section 203: what error does a rate carry when its area gave no respondent for it?"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from vra_lib.estimation.model_classes import Outcome
from vra_lib.studies.subject import Subject
from vra_lib.support.arrays import Bools, Floats
from vra_lib.variance.replication import standard_error

#: A true rate is scored only where it is a rate of at least this many people.
MIN_PEOPLE = 20
#: The stages that an area with a respondent may still have no trials for, by number: their trials and successes.
_STAGES = {1: ("cit", "lep"), 2: ("lep", "ill")}
#: Evenly spaced quantiles of a standard normal, over which an area's effect is averaged.
_NORMAL_QUANTILES = ndtri((np.arange(200) + 0.5) / 200)


def purely_synthetic(subject: Subject, outcome: Outcome, truth: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row for the LEP and the ILL stage, over the areas with no trials, from MLN-D with its refits.

    A row has the number of such ``areas``, their ``share`` of all, and their mean predicted ``rate``. A stage with no
    such area has no row. The errors are root mean squares over those areas:

    - ``stated`` is the replicate standard error, which measures only how well the parameters are known;
    - ``effect`` is the sd that the area's unseen effect gives its rate;
    - ``total`` adds the squares of those two;
    - ``actual`` is the error against any ``truth``, in the areas that can be ``scored``. To set beside it,
      ``stated_scored`` and ``total_scored`` are of the same areas.
    """
    rows = []
    for stage, (trials, successes) in _STAGES.items():
        no_trials = (subject.areas[f"n_{trials}"] == 0).to_numpy()
        if not no_trials.any():
            continue
        replicated_rates = outcome.rungs[stage].fit.rates[:, no_trials]
        rates = replicated_rates[0]
        variances = pd.DataFrame(
            {"stated": standard_error(replicated_rates) ** 2, "effect": _effect_variances(outcome, stage, no_trials)}
        )
        variances["total"] = variances["stated"] + variances["effect"]
        row = {"stage": successes, "areas": no_trials.sum(), "share": no_trials.mean(), "rate": rates.mean()}
        row |= dict(variances.mean() ** 0.5)

        if truth is not None:
            group_truth = truth[truth["lmg"] == subject.group.key]
            true = subject.areas.loc[no_trials, ["geo_type", "geo_id"]].merge(group_truth, how="left")
            people = true[f"{trials}_true"]
            errors = rates - true[f"{successes}_true"] / people.where(people >= MIN_PEOPLE)
            row |= {"actual": (errors**2).mean() ** 0.5, "scored": errors.count()}
            scored_variances = variances.loc[errors.notna(), ["stated", "total"]].add_suffix("_scored")
            row |= dict(scored_variances.mean() ** 0.5)
        rows.append(row)
    return pd.DataFrame(rows)


def _effect_variances(outcome: Outcome, stage: int, areas: Bools) -> Floats:
    """Return the variance of expit(x beta + u) over the fitted normal law of the effect u, in the marked ``areas``.

    It is NaN if the stage fell back on a Jeffreys estimate, which has no effects.
    """
    rung = outcome.rungs[stage]
    if rung.is_jeffreys:
        return np.full(areas.sum(), np.nan)
    estimates = rung.fit.estimates
    of_covariates = np.zeros(len(areas))
    for name, values in rung.covariates.items():
        of_covariates = of_covariates + estimates[name] * values
    logits = estimates["intercept"] + of_covariates[areas, None] + estimates["sd"] * _NORMAL_QUANTILES
    return expit(logits).var(axis=1)
