"""The rows that either method gives for a run's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from vra_lib.data.geography import REGIONS
from vra_lib.data.geography.kinds import GEOGRAPHIES
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation.quantities import QUANTITIES, direct_estimates
from vra_lib.support.notices import Notice

#: What the column ``model`` holds where no model was used.
DIRECT = "direct"
#: A pair of area and group with no respondent is listed if its chance of being covered is above this.
LEAST_LISTED = 0.01
_PARAMETER_COLUMNS = ["geo_type", "lmg", "region", "stage", "term", "estimate", "se"]
#: The columns of ``models.csv``, in order, with what each holds where it does not apply.
_MODEL_BLANKS: dict[str, object] = {
    "geo_type": "",
    "lmg": "",
    "region": "",
    "stage": "",
    "model": "",
    "covariates": "",
    "rule": "",
    "requested": "",
    "fallback": "",
    "converged": 0,
    "status": "",
    "areas": 0,
    "sd": np.nan,
    "loglik": np.nan,
    "replicates_unsettled": 0,
    "replicate_areas_clipped": 0,
    "replicate_areas_weightless": 0,
    "sampler": "",
    "min_ess": np.nan,
    "pareto_k": np.nan,
    "r_hat": np.nan,
    "effective_trials": np.nan,
    "clustering": np.nan,
    "as_asked": 0,
}

# What the column `note` says of an estimate that rests on no respondent of its own.
_DIRECT_WITHOUT_LEP = Notice("no-lep-respondent", "no limited-English respondent")
_PRIOR_ALONE = Notice(
    "no-lep-respondent-anywhere", "no limited-English respondent in any area: the illiteracy rate is the prior's alone"
)
_BOTH_RATES_SYNTHETIC = Notice(
    "lep-rate-synthetic", "no citizen respondent: limited-English and illiteracy rates are synthetic"
)
_ILL_RATE_SYNTHETIC = Notice("ill-rate-synthetic", "no limited-English respondent: the illiteracy rate is synthetic")


@dataclass(frozen=True)
class Estimates:
    """Rows for ``estimates.csv`` (before the statute is applied), ``models.csv``, ``parameters.csv`` and the draws.

    The calibrated method adds those of ``unsampled.csv``, and the ``bounds`` on each ``p_covered``.
    """

    areas: pd.DataFrame
    models: pd.DataFrame
    parameters: pd.DataFrame
    draws: pd.DataFrame
    unsampled: pd.DataFrame = field(default_factory=pd.DataFrame)
    bounds: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(
        cls,
        areas: pd.DataFrame,
        keys: Mapping[str, str] | None = None,
        models: Sequence[Mapping[str, object]] = (),
        terms: Sequence[tuple[object, ...]] = (),
        draws: pd.DataFrame | None = None,
    ) -> "Estimates":
        """Gather one fit's rows. ``keys`` give its ``geo_type``, ``lmg`` and ``region``, in that order."""
        keys = keys or {}
        model_rows = pd.DataFrame([_MODEL_BLANKS | dict(row) for row in models])
        parameters = pd.DataFrame([(*keys.values(), *term) for term in terms], columns=_PARAMETER_COLUMNS)
        keyed_draws = pd.DataFrame()
        if draws is not None:
            keyed_draws = pd.DataFrame({**keys, **draws}, index=draws.index)
        return cls(areas, model_rows, parameters, keyed_draws)

    @classmethod
    def join(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Stack several results, table by table."""
        stacked = {}
        for table in fields(cls):
            frames = [getattr(part, table.name) for part in parts]
            # An empty frame would change the columns' types. If all are empty, they still give the columns' names.
            with_rows = [frame for frame in frames if len(frame)]
            stacked[table.name] = pd.concat(with_rows or frames, ignore_index=True)
        return cls(**stacked)


def random_stream(seed: int, table: GroupTable, region: str = "") -> tuple[int, ...]:
    """Give each fit a seed of its own, so that neither the order of work nor the other groups can change it."""
    group_number = all_groups()[table.lmg].lancount
    geography_number = list(GEOGRAPHIES).index(table.geography)
    region_number = ("", *REGIONS).index(region)
    return seed, group_number, geography_number, region_number


def area_rows(table: GroupTable, estimates: pd.DataFrame, model: str) -> pd.DataFrame:
    """Return rows of ``estimates.csv``, with the direct estimates beside ``estimates``."""
    direct = direct_estimates(table.totals, table.base)
    columns = {
        **table.areas[["geo_type", "geo_id", "geo_name"]],
        "lmg": table.lmg,
        "n": table.areas["n"],
        "model": model,
        "note": _notes(table, model),
    }
    for name in QUANTITIES:
        for column in (name, f"{name}_se", f"{name}_low", f"{name}_high"):
            if column in estimates:
                columns[column] = estimates[column]
        columns[f"{name}_direct"] = direct[name]
        columns[f"{name}_direct_se"] = direct[f"{name}_se"]
    columns["base"] = table.base[0]
    return pd.DataFrame(columns)


def _notes(table: GroupTable, model: str) -> np.ndarray:
    """Return each area's ``note``: empty, unless an estimate rests on no respondent of its own."""
    no_citizen = table.areas["n_cit"] == 0
    no_lep = table.areas["n_lep"] == 0
    if model == DIRECT:
        return np.where(no_lep, str(_DIRECT_WITHOUT_LEP), "")
    if no_lep.all():
        return np.full(len(no_lep), str(_PRIOR_ALONE))
    return np.select([no_citizen, no_lep], [str(_BOTH_RATES_SYNTHETIC), str(_ILL_RATE_SYNTHETIC)], default="")
