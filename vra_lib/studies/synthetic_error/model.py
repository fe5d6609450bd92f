"""Keller's model in PyMC (sections 2.2 to 2.4)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from vra_lib.models.bayes.priors import Priors
from vra_lib.studies.synthetic_error.domain import TENURES

#: The sd of the normal priors on the intercepts and the ownership effects, which the paper does not give.
COEFFICIENT_SD = 3.0


def build_model(blocks: int) -> pm.Model:
    """Return the model for so many sampled blocks. Its ``trials`` and ``successes`` are data, to be set.

    The correct enumerations and the matches of each tenure in each block are binomial, with

        logit(rate) = intercept + ownership * owner + the block's effect.

    A block's effects on the two rates are bivariate normal, and are built from two standard normal scores.
    """
    coords = {"rate": ["ce", "match"], "tenure": ["renter", "owner"], "block": range(blocks)}
    shape = (2, 2, blocks)
    with pm.Model(coords=coords) as model:
        trials = pt.specify_shape(pm.Data("trials", np.zeros(shape)), shape)
        successes = pt.specify_shape(pm.Data("successes", np.zeros(shape)), shape)
        intercept = pm.Normal("intercept", 0, COEFFICIENT_SD, dims="rate")
        ownership = pm.Normal("ownership", 0, COEFFICIENT_SD, dims="rate")
        sd = pm.HalfCauchy("sd", Priors().cauchy_scale, dims="rate")
        correlation = pm.Uniform("correlation", -1, 1)

        first = pm.Normal("first_score", dims="block")
        second = pm.Normal("second_score", dims="block")
        correlated = pt.stack([first, correlation * first + pt.sqrt(1 - correlation**2) * second])
        effects = pm.Deterministic("effects", sd[:, None] * correlated, dims=("rate", "block"))
        by_tenure = intercept[:, None] + ownership[:, None] * np.array(TENURES)
        logit = by_tenure[..., None] + effects[:, None]
        pm.Potential("likelihood", pt.sum(successes * logit - trials * pt.softplus(logit)))  # binomial
    return model
