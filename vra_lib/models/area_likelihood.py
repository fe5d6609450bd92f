"""Each area's log-likelihood under any model class, at parameters in the form in which a fit reports them."""

from collections.abc import Mapping

import numpy as np

from vra_lib.models.registry import MODEL_CLASSES, Likelihood
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

#: A parameter's stage and term, such as ``("lep", "intercept")``.
Key = tuple[str, str]


def likelihood_of(model: str) -> Likelihood:
    """Return a class's likelihood, or refuse a class that was registered without one."""
    likelihood = MODEL_CLASSES[model].likelihood
    if likelihood is None:
        raise InputError(f"The model {model} has no likelihood that can be evaluated at given parameters.")
    return likelihood


def linear_predictor(
    stage: str, covariates: Mapping[str, Floats], parameters: Mapping[Key, float], areas: int
) -> Floats:
    """Return each area's x'beta at one stage: the intercept, plus each covariate times its coefficient."""
    from_covariates = np.zeros(areas)
    for name, values in covariates.items():
        from_covariates += parameters[stage, name] * values
    return parameters[stage, "intercept"] + from_covariates


def area_logliks(
    model: str, counts: Floats, covariates: Mapping[str, Mapping[str, Floats]], parameters: Mapping[Key, float]
) -> Floats:
    """Return each area's log-likelihood, with its effects integrated out.

    Parameters
    ----------
    counts : (stages + 1, areas)
        Nested counts.
    covariates
        Every stage's name, in order, with its covariates on their own scale.
    parameters
        Each coefficient, and each of the class's ``spread_terms``.
    """
    likelihood = likelihood_of(model)
    areas = counts.shape[1]
    linear = np.array([linear_predictor(stage, columns, parameters, areas) for stage, columns in covariates.items()])
    spreads = np.array([parameters[key] for key in likelihood.spread_terms(list(covariates))])
    return likelihood.area_logliks(counts, linear, spreads)
