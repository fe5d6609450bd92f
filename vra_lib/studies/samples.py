"""How small the samples are, and what that does to direct estimates (Slud et al., Tables 1, 2 and 12).

A *domain* is one group in one area.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import (
    GEOGRAPHIES,
    GEOGRAPHY_OF,
    JURISDICTIONS,
    STATE,
    Role,
    geography_label,
    kind_of_geography,
)
from vra_lib.data.groups import all_groups
from vra_lib.estimation.uncertainty import interval
from vra_lib.runs.run_folder import Run

#: The upper ends of the sample-size classes in the paper's Table 12, and in its Tables 3 to 7.
FINE_CLASSES = (1, 5, 10, 20, 50, 100, 250, 500)
COARSE_CLASSES = (4, 12, 25, 50, 200)
#: The geographies that get a model, which are all but the states, with their labels.
GEOGRAPHY_LABELS = {
    geography: geography_label(geography)
    for geography in GEOGRAPHIES
    if kind_of_geography(geography).role is not Role.STATE
}
#: Table 2 counts the rates that are under these limits.
_EXTREME_LIMITS = {"none": 1e-5, "rare": 0.005}


def size_class(sample_size: pd.Series, ends: Sequence[int] = COARSE_CLASSES) -> pd.Series:
    """Label each sample size with its class, such as ``5-12``. ``ends`` are the upper ends of all but the last."""
    labels = []
    for previous_end, end in pairwise([0, *ends]):
        start = previous_end + 1
        labels.append(str(end) if start == end else f"{start}\N{EN DASH}{end}")
    labels.append(f"{ends[-1] + 1}+")
    return pd.cut(sample_size, [0, *ends, np.inf], labels=labels).rename("size")


def modelled(run: Run) -> pd.DataFrame:
    """Return the run's estimates below the state level, with each row's ``geography`` and its respondents."""
    rows = run.estimates[run.estimates["geo_type"] != STATE]
    rows = rows.merge(run.sample_sizes, on=["geo_type", "geo_id", "lmg", "n"])
    return rows.assign(geography=rows["geo_type"].map(GEOGRAPHY_OF))


def group_list(run: Run) -> pd.DataFrame:
    """Return the 73 groups under the paper's numbers (Table 20), with their respondents and adults in this run."""
    states = run.estimates[run.estimates["geo_type"] == STATE]
    totals = states.groupby("lmg")[["n", "vot"]].sum()
    groups = [(number, group.key, group.name) for number, group in enumerate(all_groups().values(), start=1)]
    return pd.DataFrame(groups, columns=["number", "key", "name"]).join(totals, on="key")


def domains_by_size(run: Run) -> pd.DataFrame:
    """Count each geography's domains by their number of voting-age respondents, none included (Table 12)."""
    rows = modelled(run)
    table = pd.crosstab(rows["geography"], size_class(rows["n"], FINE_CLASSES), dropna=False)
    table.columns = list(table.columns)  # plain labels, since a categorical index would refuse the class "0"

    # A domain with no respondent has no row, so those are what is left of all the pairs of area and group.
    groups = run.info["groups"]
    aian_groups = [key for key in groups if _is_aian(key)]
    area_counts = run.places.areas["geo_type"].map(GEOGRAPHY_OF).value_counts()
    all_domains = []
    for geography in table.index:
        is_tribal = kind_of_geography(geography).role is Role.TRIBAL_AREA
        groups_estimated = aian_groups if is_tribal else groups
        all_domains.append(area_counts[geography] * len(groups_estimated))
    table.insert(0, "0", all_domains - table.sum(axis=1))
    return _with_geography_labels(table)


def direct_precision(run: Run) -> pd.DataFrame:
    """Return quantiles of the direct estimates' coefficients of variation, over jurisdictions (Table 1).

    As in the paper, it takes domains with at least 25 estimated LEP citizens and two respondents in the numerator.
    A rate of 100% in every replicate has an error of 0, which is no measure of precision, and is left out.

    Kept only for copies of released notebooks.
    """
    rows = modelled(run)
    rows = rows[rows["geo_type"].isin(JURISDICTIONS) & (rows["lep_direct"] >= 25)]
    table = {}
    for label, name, numerator_respondents in (("LEP count", "lep", "n_lep"), ("Illiteracy rate", "ill_rate", "n_ill")):
        estimate = rows[f"{name}_direct"]
        error = rows[f"{name}_direct_se"]
        is_kept = (rows[numerator_respondents] >= 2) & (error > 1e-9 * estimate)
        variation = error[is_kept] / estimate[is_kept]
        quantiles = {f"{level:.0%}": variation.quantile(level) for level in (0.25, 0.5, 0.75, 0.9, 0.95)}
        table[label] = {"domains": len(variation), **quantiles}
    return pd.DataFrame(table).T.rename_axis("estimate").reset_index()


def extreme_rates(run: Run) -> pd.DataFrame:
    """Count the AIAN groups whose overall rates are at or next to 0 or 1, where models degenerate (Table 2).

    Each geography's row has its ``groups``, and columns such as ``lep_none`` and ``lep_rare``: the groups whose direct
    rate over all its areas is nil, and those where it is under 0.5%.
    """
    rows = modelled(run)
    rows = rows[rows["lmg"].map(_is_aian).astype(bool)]
    totals = rows.groupby(["geography", "lmg"])[["vot_direct", "cit_direct", "lep_direct", "ill_direct"]].sum()
    rates = {
        "non_citizen": 1 - totals["cit_direct"] / totals["vot_direct"],
        "lep": totals["lep_direct"] / totals["cit_direct"],
        "ill": totals["ill_direct"] / totals["lep_direct"],
    }
    by_group = pd.DataFrame({"groups": 1}, index=totals.index)
    for level, limit in _EXTREME_LIMITS.items():
        for name, rate in rates.items():
            by_group[f"{name}_{level}"] = rate < limit
    return _with_geography_labels(by_group.groupby("geography").sum())


def undecided_by_direct(run: Run) -> pd.DataFrame:
    """Return the jurisdictions whose direct 90% interval takes in the percentage threshold (Figure 2)."""
    rows = modelled(run)
    rows = rows[rows["geo_type"].isin(JURISDICTIONS)]
    low, high = interval(rows, "lep_prop_direct")
    threshold = run.thresholds.percent / 100
    return rows[(low < threshold) & (threshold < high)].sort_values("base")


def _is_aian(lmg: str) -> bool:
    return all_groups()[lmg].family == "aian"


def _with_geography_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Put a table that is indexed by geography in the usual order, with the labels in a column ``geography``."""
    ordered = table.reindex([geography for geography in GEOGRAPHY_LABELS if geography in table.index])
    return ordered.rename(index=GEOGRAPHY_LABELS).rename_axis("geography").reset_index()
