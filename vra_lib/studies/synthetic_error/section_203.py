"""Keller's question, asked of Section 203: what error does a rate carry when its area gave no respondent for it?"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from vra_lib.estimation.model_classes import Outcome
from vra_lib.studies.subject import Subject
from vra_lib.variance.replication import standard_error

#: A true rate is scored only where it is a rate of at least this many people.
MIN_PEOPLE = 20
_SCORES = ndtri((np.arange(200) + 0.5) / 200)


def purely_synthetic(subject: Subject, outcome: Outcome, truth: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row for the LEP and the ILL stage, over the areas with no trials, from MLN-D with its refits.

    The errors are root mean squares: that ``stated`` by the replicates, that of the unseen area ``effect``, their
    ``total``, and against any truth the ``actual`` one. That is of the areas that can be ``scored``, and so are
    ``stated_scored`` and ``total_scored``. A stage with no such area has no row.
    """
    rows = []
    for stage, (whole, part) in {1: ("cit", "lep"), 2: ("lep", "ill")}.items():
        rung, unseen = outcome.rungs[stage], (subject.areas[f"n_{whole}"] == 0).to_numpy()
        if not unseen.any():
            continue
        rates, effect_variance = rung.fit.rates[:, unseen], np.full(unseen.sum(), np.nan)
        if not rung.is_jeffreys:
            terms = rung.fit.estimates
            linear = sum((terms[name] * values for name, values in rung.covariates.items()), np.zeros(len(unseen)))
            effect_variance = expit(terms["intercept"] + linear[unseen, None] + terms["sd"] * _SCORES).var(axis=1)
        stated_variance = standard_error(rates) ** 2
        variances = pd.DataFrame({"stated": stated_variance, "effect": effect_variance})
        variances["total"] = stated_variance + effect_variance
        row = {"stage": part, "areas": unseen.sum(), "share": unseen.mean(), "rate": rates[0].mean()}
        row |= dict(variances.mean() ** 0.5)
        if truth is not None:
            true = subject.areas.loc[unseen, ["geo_type", "geo_id"]].merge(
                truth[truth["lmg"] == subject.group.key], "left"
            )
            errors = rates[0] - true[f"{part}_true"] / true[f"{whole}_true"].where(true[f"{whole}_true"] >= MIN_PEOPLE)
            row |= {"actual": (errors**2).mean() ** 0.5, "scored": errors.count()}
            row |= dict(variances.loc[errors.notna(), ["stated", "total"]].add_suffix("_scored").mean() ** 0.5)
        rows.append(row)
    return pd.DataFrame(rows)
