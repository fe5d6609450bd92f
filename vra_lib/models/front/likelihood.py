"""Evaluate a model class's likelihood at given parameters."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import log_expit

from vra_lib.models.beta_binomial import beta_binomial
from vra_lib.models.dm import VARIANTS, Variant
from vra_lib.models.front.inputs import Areas, Covariates, Table, check_choice
from vra_lib.models.joint_likelihood import LOWER, JointLikelihood
from vra_lib.models.mln_d import MAX_SD
from vra_lib.models.quadrature import stage_likelihood
from vra_lib.support.arguments import none_means_absent
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed

Key = tuple[str, str]
_BETA = {"dm": Variant(), **VARIANTS}


@none_means_absent
def log_likelihood(
    counts: Table,
    covariates: Covariates = None,
    *,
    parameters: Mapping[Key, float] | pd.Series | pd.DataFrame,
    model: str = "mln-d",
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
    check_choice("model", model, ["mln-d", "mln-f", *_BETA])
    areas = Areas.of(counts, covariates)
    if model not in ("mln-d", "dm"):
        areas.require_three_stages(model)
    given = parameters["estimate"] if isinstance(parameters, pd.DataFrame) else parameters
    values = _checked(dict(given.items()), areas, model)
    linear = np.empty((len(areas.stages), len(areas.index)))
    for k, (stage, columns) in enumerate(zip(areas.stages, areas.covariates, strict=True)):
        linear[k] = values[stage, "intercept"] + sum(values[stage, name] * x for name, x in columns.items())

    if model in _BETA:
        logliks = _beta(areas, linear, values, _BETA[model])
    else:
        logliks = (_correlated if model == "mln-f" else _independent)(areas, linear, values)
    return pd.Series(logliks, areas.index, name="loglik")


def _checked(given: dict[Key, float], areas: Areas, model: str) -> dict[Key, float]:
    stages = areas.stages
    needed = [
        (stage, term) for stage, own in zip(stages, areas.covariates, strict=True) for term in ("intercept", *own)
    ]
    if model in _BETA:
        needed += [(stage, "tau") for stage in (["all"] if _BETA[model].one_tau else stages)]
    else:
        needed += [(stage, "sd") for stage in stages]
        needed += [(f"{a}:{b}", "corr") for a, b in combinations(stages, 2) if model == "mln-f"]
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"The parameters of {model} lack {listed(map(str, missing))}.")
    if extra := [key for key in given if key not in needed]:
        raise InputError(f"With these covariates, {model} has no parameter {listed(map(str, extra))}.")

    values = {key: float(given[key]) for key in needed}
    for (stage, term), value in values.items():
        is_correlation = term == "corr" and stage not in stages
        if is_correlation and np.isnan(value):  # as a fit reports it, beside a standard deviation of 0
            values[stage, term] = 0.0
        elif is_correlation and abs(value) > 1 + 1e-9:
            raise InputError(f"The correlation of {stage} must be from -1 to 1, not {value}.")
        elif term == "sd" and not 0 <= value <= MAX_SD:
            raise InputError(f"The sd of {stage} must be from 0 to {MAX_SD:g}, not {value}.")
        elif term == "tau" and not value > 0:
            raise InputError(f"The tau of {stage} must be above 0, not {value}.")
        elif term != "tau" and not np.isfinite(value):
            raise InputError(f"The {term} of {stage} must be finite, not {value}.")
    return values


def _independent(areas: Areas, linear: Floats, values: dict[Key, float]) -> Floats:
    total = np.zeros(len(areas.index))
    for k, stage in enumerate(areas.stages):
        # The kernel sums over a data set's areas, so each area is made a data set with an intercept of its own.
        points = np.column_stack([linear[k], np.full(len(total), values[stage, "sd"])])
        trials, successes = (areas.counts[row].reshape(-1, 1) for row in (k, k + 1))
        total += stage_likelihood(np.ones((1, 1)), trials, successes, points).loglik
    return total


def _correlated(areas: Areas, linear: Floats, values: dict[Key, float]) -> Floats:
    r12, r13, r23 = (values[f"{a}:{b}", "corr"] for a, b in combinations(areas.stages, 2))
    if np.linalg.eigvalsh([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]])[0] < -1e-6:
        raise InputError(f"No three effects can have the correlations {r12:g}, {r13:g} and {r23:g}.")
    # Cholesky's factor is written out, because a fit may end at a singular matrix, which NumPy refuses.
    second = np.sqrt(max(1 - r12**2, 0))
    shared = np.clip((r23 - r12 * r13) / second, -1, 1) if second > 1e-7 else 0.0
    root = np.array([[1, 0, 0], [r12, second, 0], [r13, shared, np.sqrt(max(1 - r13**2 - shared**2, 0))]])
    factor = np.array([[values[stage, "sd"]] for stage in areas.stages]) * root
    likelihood = JointLikelihood(list(linear[:, :, None]), areas.counts[:, None])
    return likelihood.area_logliks(np.append(np.ones(3), factor[LOWER]))


def _beta(areas: Areas, linear: Floats, values: dict[Key, float], variant: Variant) -> Floats:
    total = np.zeros(len(areas.index))
    for k, stage in enumerate(areas.stages):
        log_precision = np.full(len(total), np.log(values["all" if variant.one_tau else stage, "tau"]))
        if variant.times_earlier_means:
            log_precision += log_expit(linear[:k]).sum(axis=0)
        if variant.times_root_n:
            log_precision += np.log(np.maximum(areas.counts[0], 1)) / 2
        total += beta_binomial(areas.counts[k], areas.counts[k + 1], linear[k], log_precision)[0]
    return total
