"""Check a caller's tables, and turn them into the arrays that the models take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vra_lib.models.design import Design, standardize
from vra_lib.models.results import STAGES
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed, suggest

Table: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
Covariates: TypeAlias = Mapping[str, Table] | None
#: The names of the models' own terms, which no covariate may have.
_TERMS = ("intercept", "sd", "tau")
#: A count may exceed the one before by this fraction, which is rounding error.
_SLACK = 1e-9


@dataclass(frozen=True)
class Areas:
    """Checked ``counts`` (stages + 1, areas), with each stage's name and covariates."""

    index: pd.Index
    counts: Floats
    stages: list[str]
    covariates: list[dict[str, Floats]]

    @classmethod
    def of(cls, counts: Table, covariates: Covariates) -> "Areas":
        """Check a caller's counts and covariates."""
        table = nested_table(counts)
        stages = list(table.columns[1:])
        if covariates is None:
            covariates = {}
        if not isinstance(covariates, Mapping):
            raise InputError(f"The covariates must map a stage to its table, as in {{'{stages[-1]}': table}}.")
        for name in covariates:
            check_choice("stage", name, stages)
        by_stage = [
            covariate_columns(covariates.get(stage, {}), f"{stage} covariates", table.index) for stage in stages
        ]
        return cls(table.index, np.ascontiguousarray(table.to_numpy().T), stages, by_stage)

    @property
    def designs(self) -> list[Design]:
        """Each stage's intercept and standardised covariates."""
        return [standardize(columns, len(self.index)) for columns in self.covariates]

    def require_three_stages(self, model: str) -> None:
        """Refuse other counts for a class that joins the stages."""
        if len(self.stages) != len(STAGES):
            raise InputError(f"The model {model} needs four nested counts, not {len(self.stages) + 1}.")


def scale_counts(totals: Table, sample_size: ArrayLike) -> pd.DataFrame:
    """Scale weighted totals so that each area's first count is its sample size (Slud et al., eq. 6).

    Parameters
    ----------
    totals : table
        Nested survey-weighted totals, with a row for each area.
    sample_size : array
        Each area's respondents, or its effective sample size.

    Returns
    -------
    pandas.DataFrame
        Counts with the same rows and columns. They are fractions, and must not be rounded.

    Raises
    ------
    ValueError
        If the totals do not nest, or an area has a sample but no total.

    Examples
    --------
    >>> scale_counts({"vot": [50], "cit": [40], "lep": [30], "ill": [0]}, sample_size=[3])
       vot  cit  lep  ill
    0  3.0  2.4  1.8  0.0
    """
    table = nested_table(totals)
    size = column(sample_size, "sample size", table.index)
    outer_total = table.iloc[:, 0].to_numpy()
    refuse(size < 0, table.index, "The sample size is negative")
    refuse((size > 0) & (outer_total == 0), table.index, f"There is a sample, but {table.columns[0]} is 0,")
    shares = table.div(np.where(outer_total > 0, outer_total, 1.0), axis=0)
    return shares.mul(size, axis=0)


def nested_table(counts: Table) -> pd.DataFrame:
    """Return counts as a frame of floats, or say why they are not nested counts."""
    table = numeric_table(counts, "counts")
    if table.shape[1] < 2 or table.empty:
        raise InputError("The counts need a row for each area, and at least two nested columns.")
    if not isinstance(counts, pd.DataFrame | Mapping):
        if table.shape[1] != 1 + len(STAGES):
            raise InputError(f"An array of counts needs four columns, not {table.shape[1]}. Or name them in a mapping.")
        table.columns = ["vot", *STAGES]
    for name in table.columns:
        refuse(table[name].to_numpy() < 0, table.index, f"The count {name} is negative")
    for outer, inner in pairwise(table.columns):
        exceeds = table[inner].to_numpy() > table[outer].to_numpy() * (1 + _SLACK)
        refuse(exceeds, table.index, f"Counts must nest, but {inner} exceeds {outer}")
    # Any excess that is left is rounding error, and is cut off.
    return pd.DataFrame(np.minimum.accumulate(table.to_numpy(), axis=1), table.index, table.columns)


def numeric_table(given: Table, what: str, index: pd.Index | None = None) -> pd.DataFrame:
    """Return a frame of finite floats under names that are text, with the rows of ``index`` if that is given.

    ``what`` names the table in a refusal.
    """
    try:
        table = pd.DataFrame(given).astype(float).rename(columns=str)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be a table of numbers: {error}.") from None
    if table.columns.has_duplicates:
        raise InputError(f"The {what} have two columns named {table.columns[table.columns.duplicated()][0]}.")
    if index is not None and table.shape[1]:
        if len(table) != len(index):
            raise InputError(f"There are {len(index):,} areas, but {len(table):,} rows of {what}.")
        if _is_labelled(given) and not table.index.equals(index):
            raise InputError(f"The rows of {what} are labelled or ordered differently from the areas.")
        table.index = index
    for name, values in zip(table.columns, table.to_numpy().T, strict=True):
        refuse(~np.isfinite(values), table.index, f"In the {what}, {name} is missing or infinite")
    return table


def covariate_columns(given: Table, what: str, index: pd.Index) -> dict[str, Floats]:
    """Return each covariate's values by its name, having checked them against the areas' ``index``."""
    table = numeric_table(given, what, index)
    if taken := [name for name in table if name in _TERMS]:
        raise InputError(f"A covariate cannot be named '{taken[0]}', which is a term of the model. Rename it.")
    return {name: table[name].to_numpy() for name in table}


def column(given: ArrayLike, what: str, index: pd.Index) -> Floats:
    """Return one finite number for each area."""
    return numeric_table({"a value": given}, what, index).to_numpy()[:, 0]


def refuse(bad: np.ndarray, index: pd.Index, fault: str) -> None:
    """Raise an error that names the areas where ``bad`` is true, if there are any."""
    if bad.any():
        raise InputError(f"{fault} in area {listed(map(str, index[bad]))}.")


def check_choice(what: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"The {what} '{value}' is not one of {', '.join(choices)}.{suggest(str(value), choices)}")


def _is_labelled(given: Any) -> bool:
    """Say whether a table's rows carry labels of their own, as those of pandas do and a list's do not."""
    parts = given.values() if isinstance(given, Mapping) else [given]
    return any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)
