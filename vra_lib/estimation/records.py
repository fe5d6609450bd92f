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

#: A pair of area and group with no respondent is listed if its chance of being covered is above this.
LEAST_LISTED = 0.01
_PARAMETER_COLUMNS = ["geo_type", "lmg", "region", "stage", "term", "estimate", "se"]
#: The columns of ``models.csv``, in order, with what each holds where it does not apply.
_MODEL_BLANKS: dict[str, object] = {
    **dict.fromkeys(["geo_type", "lmg", "region", "stage", "model", "covariates", "rule", "requested", "fallback"], ""),
    **{"converged": 0, "status": "", "areas": 0, "sd": np.nan, "loglik": np.nan},
    **dict.fromkeys(["replicates_unsettled", "replicate_areas_clipped", "replicate_areas_weightless"], 0),
    "sampler": "",
    **dict.fromkeys(["min_ess", "pareto_k", "r_hat", "effective_trials", "clustering"], np.nan),
    "as_asked": 0,
}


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
        """Gather one fit's rows. ``keys`` give its ``geo_type``, ``lmg`` and ``region``."""
        keys = keys or {}
        parameters = pd.DataFrame([(*keys.values(), *term) for term in terms], columns=_PARAMETER_COLUMNS)
        labelled = pd.DataFrame() if draws is None else pd.DataFrame({**keys, **draws}, index=draws.index)
        return cls(areas, pd.DataFrame([_MODEL_BLANKS | dict(row) for row in models]), parameters, labelled)

    @classmethod
    def join(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Stack several results."""
        stacked = ([getattr(part, frame.name) for part in parts] for frame in fields(cls))
        return cls(*(pd.concat([f for f in frames if len(f)] or frames, ignore_index=True) for frames in stacked))


def random_stream(seed: int, table: GroupTable, region: str = "") -> tuple[int, ...]:
    """Give each fit a seed of its own, so that neither the order of work nor the other groups can change it."""
    geography = list(GEOGRAPHIES).index(table.geography)
    return seed, all_groups()[table.lmg].lancount, geography, ("", *REGIONS).index(region)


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
        columns |= {own: estimates[own] for end in ("", "_se", "_low", "_high") if (own := name + end) in estimates}
        columns |= {f"{name}_direct": direct[name], f"{name}_direct_se": direct[f"{name}_se"]}
    return pd.DataFrame(columns | {"base": table.base[0]})


def _notes(table: GroupTable, model: str) -> np.ndarray:
    """Say where an estimate rests on no respondent of its own."""
    no_citizen, no_lep = table.areas["n_cit"] == 0, table.areas["n_lep"] == 0
    if model == "direct":
        return np.where(no_lep, "no limited-English respondent", "")
    if no_lep.all():
        return np.full(
            len(no_lep), "no limited-English respondent in any area: the illiteracy rate is the prior's alone"
        )
    return np.select(
        [no_citizen, no_lep],
        [
            "no citizen respondent: limited-English and illiteracy rates are synthetic",
            "no limited-English respondent: the illiteracy rate is synthetic",
        ],
        "",
    )
