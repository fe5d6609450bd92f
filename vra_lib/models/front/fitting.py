"""Fit a model class exactly as it was asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vra_lib import DEFAULT_SEED
from vra_lib.models import dm, mln_d, mln_f
from vra_lib.models.front.inputs import Areas, Covariates, Table, check_choice
from vra_lib.models.results import STAGES, ModelFit, StageFit, Status, Term
from vra_lib.support.arguments import none_means_absent
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError

_BY_STAGE = {"mln-d": mln_d.fit_stage, "dm": dm.fit_stage}
MODELS = ("mln-d", "mln-f", "mln-f-bayes", "dm", *dm.VARIANTS)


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
    counts: Table, covariates: Covariates = None, *, model: str = "mln-d", seed: int = DEFAULT_SEED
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
    check_choice("model", model, MODELS)
    areas = Areas.of(counts, covariates)
    if model not in _BY_STAGE:
        areas.require_three_stages(model)
    staged = _fit_stages(areas, "dm" if model.startswith("dm") else "mln-d")
    if model in _BY_STAGE:
        terms = [
            Term(stage, term, estimate, fit.standard_errors[term])
            for stage, fit in zip(areas.stages, staged, strict=True)
            for term, estimate in fit.estimates.items()
        ]
        status = next((fit.status for fit in staged if fit.status != Status.CONVERGED), Status.CONVERGED)
        rates = np.array([fit.rates[0] for fit in staged])
        return FittedModel(model, str(status), *_tables(areas, terms, rates), sum(fit.loglik for fit in staged))

    joint = _fit_jointly(areas, model, staged, seed)
    if isinstance(joint, Status):
        raise InputError(f"The model {model} cannot be fitted: {joint}.")
    names = dict(zip(STAGES, areas.stages, strict=True))
    terms = [t._replace(stage=":".join(names.get(part, part) for part in t.stage.split(":"))) for t in joint.terms]
    tables = _tables(areas, terms, joint.rates[:, 0])
    return FittedModel(model, str(joint.status), *tables, joint.loglik, joint.diagnostics)


def _fit_stages(areas: Areas, model: str) -> list[StageFit]:
    fits = []
    for k, (stage, covariates) in enumerate(zip(areas.stages, areas.covariates, strict=True)):
        fit = _BY_STAGE[model](areas.counts[k, None], areas.counts[k + 1, None], covariates)
        if isinstance(fit, Status):
            raise InputError(f"The {stage} stage cannot be fitted: {fit}.")
        fits.append(fit)
    return fits


def _fit_jointly(areas: Areas, model: str, staged: list[StageFit], seed: int) -> ModelFit | Status:
    if model == "mln-f":
        return mln_f.fit(areas.counts[:, None], areas.designs, staged)
    if model in dm.VARIANTS:
        return dm.fit_variant(model, areas.counts[:, None], areas.designs, staged)
    from vra_lib.models.bayes import posterior  # slow to import, and most fits do without

    return posterior.fit(areas.counts, areas.designs, staged, posterior.Sampling(), np.random.default_rng(seed))[0]


def _tables(areas: Areas, terms: list[Term], rates: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    parameters = pd.DataFrame(terms, columns=Term._fields).set_index(["stage", "term"])
    return parameters, pd.DataFrame(rates.T, areas.index, areas.stages)
