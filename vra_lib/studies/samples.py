"""How small the samples are, and what that does to direct estimates (Slud et al., Tables 1, 2 and 12)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import GEOGRAPHIES, JURISDICTIONS, TRIBAL_AREAS
from vra_lib.data.groups import all_groups
from vra_lib.runs.run_folder import Run
from vra_lib.variance.replication import MARGIN

#: The upper ends of the sample-size classes in the paper's Table 12, and in its Tables 3 to 7.
FINE_CLASSES = (1, 5, 10, 20, 50, 100, 250, 500)
COARSE_CLASSES = (4, 12, 25, 50, 200)
GEOGRAPHY_LABELS = {"jurisdiction": "Jurisdictions", "puma": "PUMAs", "aia": "AIAs", "anrc": "ANRCs"}
_GEOGRAPHY_OF = {kind: geography for geography, kinds in GEOGRAPHIES.items() for kind in kinds}


def size_class(sample_size: pd.Series, ends: Sequence[int] = COARSE_CLASSES) -> pd.Series:
    """Label each sample size with its class, such as ``5-12``."""
    labels = [str(high) if high == low + 1 else f"{low + 1}\N{EN DASH}{high}" for low, high in pairwise([0, *ends])]
    return pd.cut(sample_size, [0, *ends, np.inf], labels=[*labels, f"{ends[-1] + 1}+"]).rename("size")


def modelled(run: Run) -> pd.DataFrame:
    """Return the run's estimates below the state level, with each row's ``geography`` and its respondents."""
    rows = run.estimates[run.estimates["geo_type"] != "state"]
    rows = rows.merge(run.sample_sizes, on=["geo_type", "geo_id", "lmg", "n"])
    return rows.assign(geography=rows["geo_type"].map(_GEOGRAPHY_OF))


def group_list(run: Run) -> pd.DataFrame:
    """Return the 73 groups under the paper's numbers (Table 20), with their respondents and adults in this run."""
    totals = run.estimates.query("geo_type == 'state'").groupby("lmg")[["n", "vot"]].sum()
    groups = [(number, group.key, group.name) for number, group in enumerate(all_groups().values(), start=1)]
    return pd.DataFrame(groups, columns=["number", "key", "name"]).join(totals, on="key")


def domains_by_size(run: Run) -> pd.DataFrame:
    """Count pairs of area and group by their number of voting-age respondents, none included (Table 12)."""
    rows = modelled(run)
    table = pd.crosstab(rows["geography"], size_class(rows["n"], FINE_CLASSES), dropna=False)
    table.columns = list(table.columns)
    areas = run.places.areas["geo_type"].map(_GEOGRAPHY_OF).value_counts()
    aian = sum(all_groups()[key].family == "aian" for key in run.info["groups"])
    possible = [areas[name] * (aian if name in TRIBAL_AREAS else len(run.info["groups"])) for name in table.index]
    table.insert(0, "0", possible - table.sum(axis=1))
    return _by_geography(table)


def direct_precision(run: Run) -> pd.DataFrame:
    """Return quantiles of the direct estimates' coefficients of variation, over jurisdictions (Table 1).

    As in the paper, it takes domains with at least 25 estimated LEP citizens and two respondents in the numerator.
    A rate of 100% in every replicate has an error of 0, which is no measure of precision, and is left out.
    """
    rows = modelled(run)
    rows = rows[rows["geo_type"].isin(JURISDICTIONS) & (rows["lep_direct"] >= 25)]
    table = {}
    for label, name, respondents in (("LEP count", "lep", "n_lep"), ("Illiteracy rate", "ill_rate", "n_ill")):
        kept = rows[(rows[respondents] >= 2) & (rows[f"{name}_direct_se"] > 1e-9 * rows[f"{name}_direct"])]
        variation = kept[f"{name}_direct_se"] / kept[f"{name}_direct"]
        quantiles = {f"{level:.0%}": variation.quantile(level) for level in (0.25, 0.5, 0.75, 0.9, 0.95)}
        table[label] = {"domains": len(kept), **quantiles}
    return pd.DataFrame(table).T.rename_axis("estimate").reset_index()


def extreme_rates(run: Run) -> pd.DataFrame:
    """Count the AIAN groups whose overall rates are at or next to 0 or 1, where models degenerate (Table 2)."""
    rows = modelled(run)
    rows = rows[rows["lmg"].map(lambda key: all_groups()[key].family) == "aian"]
    totals = rows.groupby(["geography", "lmg"])[["vot_direct", "cit_direct", "lep_direct", "ill_direct"]].sum()
    vot, cit, lep, ill = (column for _, column in totals.items())
    rare = {"non_citizen": 1 - cit / vot, "lep": lep / cit, "ill": ill / lep}
    extreme = {
        f"{name}_{level}": rate < limit
        for level, limit in (("none", 1e-5), ("rare", 0.005))
        for name, rate in rare.items()
    }
    return _by_geography(pd.DataFrame({"groups": 1, **extreme}, index=totals.index).groupby("geography").sum())


def undecided_by_direct(run: Run) -> pd.DataFrame:
    """Return the jurisdictions whose direct 90% interval takes in the percentage threshold (Figure 2)."""
    rows = modelled(run).query("geo_type in @JURISDICTIONS")
    distance = (rows["lep_prop_direct"] - run.thresholds.percent / 100).abs()
    return rows[distance < MARGIN * rows["lep_prop_direct_se"]].sort_values("base")


def _by_geography(table: pd.DataFrame) -> pd.DataFrame:
    ordered = table.reindex([name for name in GEOGRAPHY_LABELS if name in table.index])
    return ordered.rename(index=GEOGRAPHY_LABELS).rename_axis("geography").reset_index()
