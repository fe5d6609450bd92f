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
from vra_lib.support.arrays import Floats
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
    by_stage = 0.0 if centring is None else _checked_centring(centring, areas)
    from vra_lib.models.bayes.pymc_model import build_model  # takes seconds to import

    return build_model(areas.counts, areas.designs, Priors(prior), by_stage)


def _checked_centring(centring: Table, areas: Areas) -> Floats:
    """Return a caller's centring as (stages, areas). Its columns are matched by name, or failing that by position."""
    table = numeric_table(centring, "centring", areas.index)
    if table.shape[1] != len(areas.stages):
        raise InputError(f"The centring needs a column for each of the three stages, not {table.shape[1]}.")
    if set(table.columns) == set(areas.stages):
        table = table[areas.stages]
    by_stage = table.to_numpy().T
    refuse(((by_stage < 0) | (by_stage > 1)).any(axis=0), areas.index, "The centring is outside 0 to 1")
    return by_stage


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
    tables = [nested_table(counts) for counts in periods]
    first = tables[0]
    for number, table in enumerate(tables[1:], start=2):
        if not (table.index.equals(first.index) and table.columns.equals(first.columns)):
            raise InputError(f"Period {number} does not have the same rows and columns as period 1.")
    columns = {} if covariates is None else covariate_columns(covariates, "covariates", first.index)
    design = standardize(columns, len(first))

    # A panel takes disjoint categories (periods, categories, areas): each count less the one nested within it.
    nested = [table.to_numpy().T for table in tables]
    disjoint = -np.diff(nested, axis=1, append=0)
    panel = Panel(disjoint, np.array([design.matrix for _ in tables]))
    from vra_lib.models.temporal.model import build_model  # takes seconds to import

    return build_model(panel, "nested", STRUCTURES["var"], prior)
