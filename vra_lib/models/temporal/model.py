"""The temporal model in PyMC, with the restricted models that the paper contrasts with it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from vra_lib.models.bayes.priors import Priors, SdPrior
from vra_lib.models.bayes.pymc_model import lkj_root
from vra_lib.models.temporal.guided_scores import guided_scores
from vra_lib.models.temporal.panel import Guide, Link, Panel
from vra_lib.models.temporal.structures import TRANSITION_SD, Structure


def build_model(panel: Panel, link: Link, structure: Structure, prior: SdPrior = "half-cauchy") -> pm.Model:
    """Return eq. 4 to 7: an area's effects are a matrix times its last period's, plus correlated innovations.

    The first period's effects are normal, with a covariance of their own. Nothing forces stationarity.
    """
    periods, logits, areas = panel.shape
    priors = Priors()
    coords = {
        "period": range(periods),
        "step": range(periods - 1),
        "logit": range(logits),
        "earlier_logit": range(logits),
        "area": range(areas),
        "term": range(panel.terms),
        "kind": ["initial", "innovation"],
    }
    with pm.Model(coords=coords) as model:
        # The restrictions are data, so that one compiled model serves for all of them.
        rule = {name: pm.Data(name, value) for name, value in structure.restrictions(periods, logits).items()}

        coefficients = pm.Normal("coefficients", 0, priors.coefficient_sd, dims=("period", "logit", "term"))
        entries = pm.Normal("entries", 0, TRANSITION_SD, dims=("step", "logit", "earlier_logit"))
        transition = pm.Deterministic("transition", entries.ravel()[rule["entry_of"]] * rule["is_estimated"])
        if prior == "exponential":
            sd = pm.Exponential("sd", 1, dims=("kind", "logit"))
        else:
            sd = pm.HalfCauchy("sd", priors.cauchy_scale, dims=("kind", "logit"))
        correlation_roots = lkj_root("partial_correlation", logits, priors.lkj_shape, rule["is_correlated"], count=2)
        roots = pm.Deterministic("roots", (sd[..., None] * correlation_roots)[:, rule["effect_of"]])
        loading = pm.Deterministic("loading", _loading(transition, roots, periods, logits))

        fixed = pt.concatenate([pt.dot(coefficients[t], panel.design[t].T) for t in range(periods)])
        scores = guided_scores(fixed, loading, Guide.of(panel, link))
        area_logits = (fixed + pt.dot(loading, scores)).reshape(panel.shape)
        pm.Deterministic("logits", area_logits, dims=("period", "logit", "area"))
        pm.Potential("likelihood", _log_likelihood(panel, link, area_logits))
    return model


def _loading(transition: Any, roots: Any, periods: int, logits: int) -> Any:
    """Return eq. 6 as a square matrix, which turns an area's standard normal scores into its effects in all periods."""
    initial_root, innovation_root = roots[0], roots[1]
    new_scores = np.eye(periods * logits).reshape(periods, logits, -1)  # picks out each period's scores
    effects: list[Any] = [pt.dot(initial_root, new_scores[0])]
    for t in range(1, periods):
        effects.append(pt.dot(transition[t - 1], effects[-1]) + pt.dot(innovation_root, new_scores[t]))
    return pt.concatenate(effects)


def _log_likelihood(panel: Panel, link: Link, logits: Any) -> Any:
    """Return the log of eq. 4, written out because ``pm.Multinomial`` would truncate fractional counts."""
    if link == "nested":
        trials, successes = panel.nested[:, :-1], panel.nested[:, 1:]
        return pt.sum(successes * logits - trials * pt.softplus(logits))
    sample_size = panel.nested[:, 0]
    normaliser = pt.log1p(pt.exp(logits).sum(axis=1))
    return pt.sum(panel.counts[:, :-1] * logits) - pt.sum(sample_size * normaliser)
