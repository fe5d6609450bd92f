"""Compare the precision of direct and model estimates (Slud et al., section 4, Tables 13 to 19).

These functions take rows of :func:`vra_lib.studies.samples.modelled`. Each row is a *domain*: one group in one area.
The CV, or coefficient of variation, is an estimate's standard error divided by the estimate.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from vra_lib.estimation.uncertainty import interval
from vra_lib.studies.samples import COARSE_CLASSES, FINE_CLASSES, size_class

#: The two estimates that are compared, by their column.
LABELS = {"lep": "LEP count", "ill_rate": "Illiteracy rate"}
#: The two sources of an estimate, with the suffix of their columns.
SOURCES = {"Model": "", "Direct": "_direct"}
#: The quantiles that the tables show.
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: The paper calls an estimate reliable if its CV is under this.
RELIABLE = 0.6
#: Table 13 splits the largest class of Tables 12 and 18.
_RELIABILITY_CLASSES = (*FINE_CLASSES, 1000)
#: The ends of the four ranges of replicate standard errors in section 4.2 and Figure 6, in people.
_ERROR_RANGES = {"up to 20": 20, "20 to 50": 50, "50 to 300": 300, "over 300": np.inf}
#: Tables 16 and 17 leave out the domains with fewer respondents than this.
_FEWEST_RESPONDENTS = 5
#: They have ten classes. A small run gets fewer, so that each has about ten domains or more.
_MOST_CLASSES = 10
_DOMAINS_PER_CLASS = 10
#: A standard error under this fraction of its estimate is 0 but for rounding.
_ROUNDING = 1e-9


def variation(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return the CV of the estimates in ``column``. It is NaN where the estimate or its error is 0."""
    estimate = rows[column]
    error = rows[f"{column}_se"]
    has_cv = (estimate > 0) & (error > _ROUNDING * estimate)
    return error / estimate.where(has_cv)


def behind(rows: pd.DataFrame, name: str) -> pd.Series:
    """Return the respondents behind an estimate's rate: citizens for the LEP count, and LEP ones for illiteracy."""
    return rows["n_cit"] if name == "lep" else rows["n_lep"]


def reliable_by_size(rows: pd.DataFrame, least: int = 0) -> pd.DataFrame:
    """Return the share of domains whose estimate is reliable, by sample size (Table 13).

    There is a column for each estimate from each source. A reliable estimate has a CV under 0.6, and at ``least`` so
    many respondents :func:`behind` it.
    """
    is_reliable = {}
    for name in LABELS:
        has_respondents = behind(rows, name) >= least
        for suffix in SOURCES.values():
            column = name + suffix
            is_reliable[column] = (variation(rows, column) < RELIABLE) & has_respondents
    return _shares_by_size(pd.DataFrame(is_reliable), size_class(rows["n"], _RELIABILITY_CLASSES))


def quantiles_of_variation(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the ``domains`` that have a CV from each source (Table 14), and give its quantiles (Table 15).

    The quantiles are over fewer domains: those that have ``both`` sources' CVs.
    """
    table = []
    for name, label in LABELS.items():
        cv_by_source = pd.DataFrame({source: variation(rows, name + suffix) for source, suffix in SOURCES.items()})
        with_both = cv_by_source.dropna()
        for source in SOURCES:
            about = {"estimate": label, "source": source, "domains": cv_by_source[source].count()}
            table.append({**about, **_quantiles(with_both[source]), "both": len(with_both)})
    return pd.DataFrame(table)


def reduction_by_decile(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return quantiles of 1 - model CV / direct CV, by class of the direct CV (Tables 16 and 17).

    The classes are deciles of all the domains that have both CVs, as in Table 15. Only then are those with under five
    respondents left out, so the classes end up unequal. With under 100 domains there is a class for every ten.
    """
    cvs = pd.DataFrame({"model": variation(rows, name), "direct": variation(rows, f"{name}_direct"), "n": rows["n"]})
    cvs = cvs.dropna()
    class_count = np.clip(len(cvs) // _DOMAINS_PER_CLASS, 1, _MOST_CLASSES)
    edges = cvs["direct"].quantile(np.linspace(0, 1, class_count + 1)).to_numpy()

    cvs = cvs[cvs["n"] >= _FEWEST_RESPONDENTS]
    reduction = 1 - cvs["model"] / cvs["direct"]
    class_of_domain = np.searchsorted(edges[1:-1], cvs["direct"])
    table = []
    for number, (low, high) in enumerate(pairwise(edges)):
        in_class = reduction[class_of_domain == number]
        if len(in_class):
            table.append({"direct": f"{low:.2f} to {high:.2f}", "domains": len(in_class), **_quantiles(in_class)})
    return pd.DataFrame(table)


def error_range(errors: pd.Series) -> pd.Series:
    """Label each positive standard error of a count with its range in Figure 6."""
    return pd.cut(errors, [0, *_ERROR_RANGES.values()], labels=list(_ERROR_RANGES)).rename("range")


def synthetic_by_size(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the domains whose estimates are synthetic and have a positive error, by sample size (Table 18)."""
    counted = {name: _is_synthetic(rows, name) & variation(rows, name).notna() for name in LABELS}
    by_size = pd.DataFrame(counted).groupby(size_class(rows["n"], FINE_CLASSES), observed=True)
    return by_size.sum().assign(domains=by_size.size()).reset_index()


def variation_by_status(rows: pd.DataFrame) -> pd.DataFrame:
    """Return quantiles of the model's CV, for synthetic estimates and for the rest (Table 19)."""
    table = []
    for name, label in LABELS.items():
        for is_synthetic, cvs in variation(rows, name).groupby(_is_synthetic(rows, name)):
            source = "Synthetic" if is_synthetic else "From its own sample"
            table.append({"estimate": label, "source": source, "domains": cvs.count(), **_quantiles(cvs)})
    return pd.DataFrame(table)


def interval_coverage(rows: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return how often each source's 90% interval of the LEP count holds the true count, by sample size."""
    rows = rows.merge(truth, on=["geo_type", "geo_id", "lmg"])
    holds_truth = {}
    for source, suffix in SOURCES.items():
        low, high = interval(rows, f"lep{suffix}")
        holds_truth[source] = rows["lep_true"].between(low, high)
    return _shares_by_size(pd.DataFrame(holds_truth), size_class(rows["n"], COARSE_CLASSES))


def _is_synthetic(rows: pd.DataFrame, name: str) -> pd.Series:
    """Mark the estimates with no respondent behind them, whose rate comes from the model and covariates alone."""
    return behind(rows, name) == 0


def _shares_by_size(flags: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Return a row for each class of ``size``: the share of its ``domains`` for which each flag is true."""
    by_size = flags.groupby(sizes, observed=True)
    return by_size.mean().assign(domains=by_size.size()).reset_index()


def _quantiles(values: pd.Series) -> dict[str, float]:
    """Return the quantiles at ``LEVELS``, under headings such as ``25%``."""
    return {f"{level:.0%}": values.quantile(level) for level in LEVELS}
