"""Compare the precision of direct and model estimates (Slud et al., section 4, Tables 13 to 19).

These functions take rows of :func:`vra_lib.studies.samples.modelled`.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from vra_lib.estimation.uncertainty import interval
from vra_lib.studies.samples import FINE_CLASSES, size_class

LABELS = {"lep": "LEP count", "ill_rate": "Illiteracy rate"}
SOURCES = {"Model": "", "Direct": "_direct"}
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
RELIABLE = 0.6
#: Table 13 splits the largest class of Tables 12 and 18.
_RELIABILITY_CLASSES = (*FINE_CLASSES, 1000)
#: The ends of the four ranges of replicate standard errors in section 4.2 and Figure 6, in people.
_ERROR_RANGES = {"up to 20": 20, "20 to 50": 50, "50 to 300": 300, "over 300": np.inf}


def variation(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return the coefficient of variation (CV). It is NaN where the estimate or its error is 0."""
    estimate, error = rows[column], rows[f"{column}_se"]
    return error / estimate.where((estimate > 0) & (error > 1e-9 * estimate))


def behind(rows: pd.DataFrame, name: str) -> pd.Series:
    """Return the respondents behind an estimate's rate: citizens for the LEP count, and LEP ones for illiteracy."""
    return rows["n_cit" if name == "lep" else "n_lep"]


def reliable_by_size(rows: pd.DataFrame, least: int = 0) -> pd.DataFrame:
    """Return the share of domains with a CV under 0.6 (Table 13) and at ``least`` so many respondents behind it."""
    shares = {
        name + suffix: (variation(rows, name + suffix) < RELIABLE) & (behind(rows, name) >= least)
        for name in LABELS
        for suffix in SOURCES.values()
    }
    by_size = pd.DataFrame(shares).groupby(size_class(rows["n"], _RELIABILITY_CLASSES), observed=True)
    return by_size.mean().assign(domains=by_size.size()).reset_index()


def quantiles_of_variation(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the domains that have a CV (Table 14), and give its quantiles where both sources do (Table 15)."""
    table = []
    for name, label in LABELS.items():
        found = pd.DataFrame({source: variation(rows, name + suffix) for source, suffix in SOURCES.items()})
        for source in SOURCES:
            described = {"estimate": label, "source": source, "domains": found[source].count()}
            table.append(described | _quantiles(found.dropna()[source]))
    return pd.DataFrame(table)


def reduction_by_decile(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return quantiles of the model's cut in the CV, by class of the direct CV (Tables 16 and 17).

    The classes are deciles of all the domains that have both CVs, as in Table 15. Only then are those with under five
    respondents left out, so the classes end up unequal. With under 100 domains there is a class for every ten.
    """
    pair = pd.DataFrame({"model": variation(rows, name), "direct": variation(rows, f"{name}_direct"), "n": rows["n"]})
    pair = pair.dropna()
    ends = pair["direct"].quantile(np.linspace(0, 1, np.clip(len(pair) // 10, 1, 10) + 1)).to_numpy()
    pair = pair[pair["n"] >= 5]
    return pd.DataFrame(
        {"direct": f"{low:.2f} to {high:.2f}", "domains": len(part)} | _quantiles(1 - part["model"] / part["direct"])
        for index, (low, high) in enumerate(pairwise(ends))
        if len(part := pair[np.searchsorted(ends[1:-1], pair["direct"]) == index])
    )


def error_range(errors: pd.Series) -> pd.Series:
    """Label each positive standard error of a count with its range in Figure 6."""
    return pd.cut(errors, [0, *_ERROR_RANGES.values()], labels=list(_ERROR_RANGES)).rename("range")


def synthetic_by_size(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the domains whose estimates are synthetic and have a positive error, by sample size (Table 18)."""
    has_error = pd.DataFrame({name: variation(rows, name).notna() for name in LABELS})
    by_size = (_synthetic(rows) & has_error).groupby(size_class(rows["n"], FINE_CLASSES), observed=True)
    return by_size.sum().assign(domains=by_size.size()).reset_index()


def variation_by_status(rows: pd.DataFrame) -> pd.DataFrame:
    """Return quantiles of the model's CV, for synthetic estimates and for the rest (Table 19)."""
    return pd.DataFrame(
        {"estimate": label, "source": "Synthetic" if synthetic else "From its own sample", "domains": values.count()}
        | _quantiles(values)
        for name, label in LABELS.items()
        for synthetic, values in variation(rows, name).groupby(_synthetic(rows)[name])
    )


def interval_coverage(rows: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return how often the 90% interval of the LEP count holds the true count, by sample size."""
    rows = rows.merge(truth, on=["geo_type", "geo_id", "lmg"])
    held = {source: rows["lep_true"].between(*interval(rows, f"lep{suffix}")) for source, suffix in SOURCES.items()}
    by_size = pd.DataFrame(held).groupby(size_class(rows["n"]), observed=True)
    return by_size.mean().assign(domains=by_size.size()).reset_index()


def _synthetic(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: behind(rows, name) == 0 for name in LABELS})


def _quantiles(values: pd.Series) -> dict[str, float]:
    return {f"{level:.0%}": values.quantile(level) for level in LEVELS}
