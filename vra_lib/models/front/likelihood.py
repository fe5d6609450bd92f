"""Evaluate a model class's likelihood at given parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vra_lib.models.area_likelihood import Key, area_logliks, likelihood_of
from vra_lib.models.front.inputs import Areas, Covariates, Table, check_choice
from vra_lib.models.mln_d import MAX_SD
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES
from vra_lib.support.arguments import none_means_absent
from vra_lib.support.errors import InputError, listed


@none_means_absent
def log_likelihood(
    counts: Table,
    covariates: Covariates = None,
    *,
    parameters: Mapping[Key, float] | pd.Series | pd.DataFrame,
    model: str = DEFAULT_MODEL,
) -> pd.Series:
    """Return each area's log-likelihood, with its effects integrated out (Slud et al., eq. 27, 56 and 58).

    The multinomial coefficients are left out, so that counts may be fractions.

    Parameters
    ----------
    counts : table
        Nested counts, with a row for each area.
    covariates : mapping, optional
        A table of covariates for any of the stages.
    parameters : mapping, pandas.Series or pandas.DataFrame
        A value for each pair of stage and term, as in :attr:`FittedModel.parameters`, which may itself be given.
    model : str
        Any class of :func:`fit_model` but ``mln-f-bayes``, whose likelihood is that of ``mln-f``.

    Returns
    -------
    pandas.Series
        One value for each area. Their sum is the model's log-likelihood.

    Raises
    ------
    ValueError
        If the tables cannot be used, or a parameter is missing, out of range or not in the model.

    Examples
    --------
    One respondent says yes, where rates are spread evenly about a half. That has probability 0.5.

    >>> parameters = {("yes", "intercept"): 0.0, ("yes", "sd"): 1.0}
    >>> log_likelihood({"asked": [1], "yes": [1]}, parameters=parameters).round(4).tolist()
    [-0.6931]
    """
    check_choice("model", model, [name for name, model_class in MODEL_CLASSES.items() if not model_class.bayesian])
    areas = Areas.of(counts, covariates)
    if MODEL_CLASSES[model].is_joint:
        areas.require_three_stages(model)
    estimates = parameters["estimate"] if isinstance(parameters, pd.DataFrame) else parameters
    values = _checked_parameters(dict(estimates.items()), areas, model)
    covariates_by_stage = dict(zip(areas.stages, areas.covariates, strict=True))
    return pd.Series(area_logliks(model, areas.counts, covariates_by_stage, values), areas.index, name="loglik")


def _checked_parameters(given: dict[Key, float], areas: Areas, model: str) -> dict[Key, float]:
    """Return the parameters as floats. Refuse them unless they are exactly the model's, and each is in its range."""
    needed = []
    for stage, covariates in zip(areas.stages, areas.covariates, strict=True):
        needed += [(stage, term) for term in ("intercept", *covariates)]
    needed += likelihood_of(model).spread_terms(areas.stages)
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"The parameters of {model} lack {listed(map(str, missing))}.")
    if extra := [key for key in given if key not in needed]:
        raise InputError(f"With these covariates, {model} has no parameter {listed(map(str, extra))}.")

    values = {key: float(given[key]) for key in needed}
    for (stage, term), value in values.items():
        if term == "corr" and stage not in areas.stages:  # within one stage, that would be a covariate's name
            # A missing value passes. A fit reports one beside a standard deviation of 0.
            if abs(value) > 1 + 1e-9:
                raise InputError(f"The correlation of {stage} must be from -1 to 1, not {value}.")
        elif term == "sd":
            if not 0 <= value <= MAX_SD:
                raise InputError(f"The sd of {stage} must be from 0 to {MAX_SD:g}, not {value}.")
        elif term == "tau":
            if not value > 0:  # it may be infinite, which is the binomial
                raise InputError(f"The tau of {stage} must be above 0, not {value}.")
        elif not np.isfinite(value):
            raise InputError(f"The {term} of {stage} must be finite, not {value}.")
    return values
