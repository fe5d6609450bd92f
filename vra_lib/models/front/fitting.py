"""Fit a model class exactly as it was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from vra_lib import DEFAULT_SEED
from vra_lib.models.front.inputs import Areas, Covariates, Table, check_choice
from vra_lib.models.joint_problem import JointProblem, Sampling
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES, StageFitter
from vra_lib.models.results import STAGES, StageFit, Status, Term, join_stages
from vra_lib.support.arguments import none_means_absent
from vra_lib.support.errors import InputError


@dataclass(frozen=True)
class FittedModel:
    """What :func:`fit_model` returns.

    Attributes
    ----------
    model : str
        The class that was fitted.
    status : str
        ``converged``, or a longer phrase for a maximum on a boundary, such as ``converged with sd at 0``.
    parameters : pandas.DataFrame
        ``estimate`` and ``se``, indexed by ``stage`` and ``term``. The terms are ``intercept``, each covariate on its
        own scale, and ``sd`` or ``tau``. A correlation has a stage like ``cit:lep`` and the term ``corr``. A Bayesian
        fit gives posterior means and standard deviations.
    rates : pandas.DataFrame
        For each area and stage, the predicted count as a fraction of the one before.
    loglik : float
        Without the multinomial coefficients. A Bayesian fit gives it at the posterior mean.
    diagnostics : dict
        For ``mln-f``, the test against ``mln-d``: ``lr_statistic`` and ``lr_p_value``. For ``mln-f-bayes``,
        ``sampler``, ``draws``, ``min_ess``, and ``pareto_k`` or else ``r_hat`` and ``divergences``.
    """

    model: str
    status: str
    parameters: pd.DataFrame
    rates: pd.DataFrame
    loglik: float
    diagnostics: dict[str, Any] = field(default_factory=dict)


@none_means_absent
def fit_model(
    counts: Table, covariates: Covariates = None, *, model: str = DEFAULT_MODEL, seed: int = DEFAULT_SEED
) -> FittedModel:
    """Fit one model class to nested counts, and predict each area's rates.

    Unlike :func:`vra_lib.fit`, this never falls back on a simpler model, and makes no replicate refits.

    Parameters
    ----------
    counts : table
        Nested counts, with a row for each area. An area with no trials gets the synthetic rate.
    covariates : mapping, optional
        A table of covariates for any of the stages.
    model : str
        ``mln-d`` or ``dm``, which take any number of stages. Or, for three stages, ``mln-f``, ``mln-f-bayes``,
        ``dm-nested``, ``dm-dirichlet`` or ``dm-2016``.
    seed : int
        For the draws of ``mln-f-bayes``.

    Returns
    -------
    FittedModel

    Raises
    ------
    ValueError
        If the tables cannot be used, or the likelihood has no usable maximum. The message says where and why.

    Examples
    --------
    >>> counts = {"cit": [10, 40, 25, 3, 60, 30], "lep": [1, 22, 4, 2, 15, 20]}
    >>> covariates = {"lep": {"other_language": [0.1, 0.3, 0.3, 0.2, 0.2, 0.4]}}
    >>> fit = fit_model(counts, covariates, model="dm")
    >>> fit.status, list(fit.parameters.loc["lep"].index)
    ('converged', ['intercept', 'other_language', 'tau'])
    """
    check_choice("model", model, list(MODEL_CLASSES))
    model_class = MODEL_CLASSES[model]
    areas = Areas.of(counts, covariates)
    if model_class.is_joint:
        areas.require_three_stages(model)

    stage_fits = _fit_stages(areas, model_class.stage_fitter)
    if model_class.fit_jointly is None:
        fit = join_stages(stage_fits, areas.stages)
    else:
        problem = JointProblem(areas.counts[:, None], areas.designs, stage_fits, Sampling(), seed)
        joint, _steps = model_class.fit_jointly(problem)
        if isinstance(joint, Status):
            raise InputError(f"The model {model} cannot be fitted: {joint}.")
        fit = replace(joint, terms=_with_stage_names(joint.terms, areas.stages))

    parameters = pd.DataFrame(fit.terms, columns=Term._fields).set_index(["stage", "term"])
    rates = pd.DataFrame(fit.rates[:, 0].T, index=areas.index, columns=areas.stages)
    return FittedModel(model, str(fit.status), parameters, rates, fit.loglik, fit.diagnostics)


def _fit_stages(areas: Areas, fitter: StageFitter) -> list[StageFit]:
    """Fit each stage apart, and refuse the first that has no usable maximum."""
    counts = areas.counts[:, None]  # a fitter takes a row for each weight, and here there is one
    fits = []
    for index, stage in enumerate(areas.stages):
        fit = fitter(counts[index], counts[index + 1], areas.covariates[index])
        if isinstance(fit, Status):
            raise InputError(f"The {stage} stage cannot be fitted: {fit}.")
        fits.append(fit)
    return fits


def _with_stage_names(terms: Sequence[Term], stages: Sequence[str]) -> list[Term]:
    """Put the caller's names for the ``stages`` in place of a joint fit's, also within a pair like ``cit:lep``."""
    callers_name = dict(zip(STAGES, stages, strict=True))
    renamed = []
    for term in terms:
        parts = [callers_name.get(part, part) for part in term.stage.split(":")]
        renamed.append(term._replace(stage=":".join(parts)))
    return renamed
