"""Build the PyMC models from counts and covariates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, get_args

import numpy as np

from vra_lib.models.bayes.priors import Priors, SdPrior
from vra_lib.models.design import standardize
from vra_lib.models.front.inputs import (
    Areas,
    Covariates,
    Table,
    check_choice,
    covariate_columns,
    nested_table,
    numeric_table,
    refuse,
)
from vra_lib.models.temporal.panel import Panel
from vra_lib.models.temporal.structures import STRUCTURES
from vra_lib.support.arguments import none_means_absent
from vra_lib.support.errors import InputError

if TYPE_CHECKING:
    import pymc as pm


@none_means_absent
def build_pymc_model(
    counts: Table, covariates: Covariates = None, *, prior: SdPrior = "half-cauchy", centring: Table | None = None
) -> "pm.Model":
    """Build Bayesian MLN-F as a PyMC model, with an effect for every area (Slud et al., eq. 1 and E.2).

    Parameters
    ----------
    counts : table
        Four nested counts, with a row for each area. Whatever their names, the model calls its stages ``cit``,
        ``lep`` and ``ill``.
    covariates : mapping, optional
        A table of covariates for any of the stages. They are centred and scaled.
    prior : str
        On each standard deviation: ``half-cauchy`` with scale 2.5, or ``exponential`` with mean 1.
    centring : table, optional
        For each area and stage, from 0 (the default), which samples a standard normal score, to 1, which samples
        the logit. It changes how well a sampler moves, and not the posterior. Large samples move best near 1.

    Returns
    -------
    pymc.Model
        It samples ``sd``, ``partial_correlation`` (stretched onto 0 to 1), and for each stage the likes of
        ``lep_coefficients`` and ``lep_effect``. It records ``rate``, by stage and area, and ``factor``: the
        triangular root of the effects' covariance.

    Raises
    ------
    ValueError
        If the tables cannot be used.

    Examples
    --------
    >>> model = build_pymc_model({"vot": [9, 30], "cit": [7.5, 22], "lep": [2.5, 4], "ill": [0, 1.2]})
    >>> model.named_vars_to_dims["rate"]
    ('stage', 'area')
    """
    check_choice("prior", prior, get_args(SdPrior))
    areas = Areas.of(counts, covariates)
    areas.require_three_stages("mln-f-bayes")
    weights = np.zeros(areas.counts[1:].shape)
    if centring is not None:
        table = numeric_table(centring, "centring", areas.index)
        if table.shape[1] != len(areas.stages):
            raise InputError(f"The centring needs a column for each of the three stages, not {table.shape[1]}.")
        weights = (table[areas.stages] if set(table) == set(areas.stages) else table).to_numpy().T
        refuse(((weights < 0) | (weights > 1)).any(axis=0), areas.index, "The centring is outside 0 to 1")
    from vra_lib.models.bayes.pymc_model import build_model  # takes seconds to import

    return build_model(areas.counts, areas.designs, Priors(prior), weights)


@none_means_absent
def build_temporal_model(
    periods: Sequence[Table], covariates: Table | None = None, *, prior: SdPrior = "half-cauchy"
) -> "pm.Model":
    """Build Franco's temporal model in PyMC: an area's effects are a matrix times its last ones, plus innovations.

    Parameters
    ----------
    periods : sequence of tables
        Nested counts for two periods or more, oldest first, with the same rows and columns. An area with no sample
        in a period has zeros there. The periods must share no respondents.
    covariates : table, optional
        One table for all stages and periods, each of which has its own coefficients. It is centred and scaled.
    prior : str
        As in :func:`build_pymc_model`.

    Returns
    -------
    pymc.Model
        It samples ``coefficients``; the transition matrix's ``entries``; ``sd``, for the first period's effects and
        for the innovations; any ``partial_correlation``; and each area's ``coordinates``. It records ``transition``,
        ``logits`` by period, stage and area, and ``loading``: the triangular root of the covariance of all an area's
        effects. The potential ``likelihood`` holds the counts.

    Raises
    ------
    ValueError
        If the tables cannot be used, or differ between periods.

    Examples
    --------
    >>> then, now = {"cit": [8, 30], "lep": [2.5, 4]}, {"cit": [0, 26], "lep": [0, 5.1]}
    >>> build_temporal_model([then, now]).named_vars_to_dims["logits"]
    ('period', 'logit', 'area')
    """
    check_choice("prior", prior, get_args(SdPrior))
    if not isinstance(periods, Sequence) or len(periods) < 2:
        raise InputError("A temporal model needs a list of counts for two periods or more.")
    first, *later = tables = [nested_table(counts) for counts in periods]
    for number, table in enumerate(later, start=2):
        if not (table.index.equals(first.index) and table.columns.equals(first.columns)):
            raise InputError(f"Period {number} does not have the same rows and columns as period 1.")
    design = standardize(
        covariate_columns({} if covariates is None else covariates, "covariates", first.index), len(first)
    )
    disjoint = -np.diff([table.to_numpy().T for table in tables], axis=1, append=0)
    from vra_lib.models.temporal.model import build_model  # takes seconds to import

    return build_model(Panel(disjoint, np.array([design.matrix] * len(tables))), "nested", STRUCTURES["var"], prior)
