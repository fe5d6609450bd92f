"""Set a run's determinations beside the Census Bureau's, and say why each difference may have come about."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.coverage.published import Published, group_keys
from vra_lib.data.geography import all_states
from vra_lib.data.groups import all_groups
from vra_lib.law.statute import Thresholds, passes
from vra_lib.support.errors import InputError, listed
from vra_lib.variance.replication import MARGIN

OUTCOMES = ("found", "missed", "extra", "not compared")
TEXT_COLUMNS = ["geo_type", "geo_id", "geo_name", "lmg", "outcome", "why"]
_KEYS = ["geo_type", "geo_id", "lmg"]
_VALUES = ["VACLEP", "LEPPCT", "ILLRAT"]
_LEGAL = ["state", "county", "mcd"]


def compare(
    decided: pd.DataFrame,
    areas: pd.DataFrame,
    groups: Collection[str],
    published: Sequence[Published],
    thresholds: Thresholds,
) -> pd.DataFrame:
    """Return each pair of state or jurisdiction and group that either side covers, with its outcome and why.

    ``decided`` are a run's estimates with their flags, and ``areas`` and ``groups`` all that it estimated.
    """
    theirs = pd.concat([_legal_rows(table) for table in published]).drop_duplicates(_KEYS)
    areas = areas[areas["geo_type"].isin(_LEGAL)]
    if all(all_states()[state].fictional for state in areas["state"]) != all(
        all_states()[state].fictional for state in theirs["state"] if state in all_states()
    ):
        raise InputError("One side is the synthetic nation and the other is real, so they cannot be compared.")
    rows = decided[decided["geo_type"].isin(_LEGAL)].drop(columns="state")
    rows = rows.merge(theirs.drop(columns="state"), on=_KEYS, how="outer", suffixes=("", "_published"))
    rows = rows[(rows["covered"] == 1) | (rows["FLAG_COV_published"] == 1)]
    names = areas.set_index(["geo_type", "geo_id"])["geo_name"]
    kinds = set(zip(areas["state"], areas["geo_type"], strict=True))
    public = not decided["geo_type"].isin(["aia", "anrc"]).any()

    def judge(row: Any) -> tuple[str, str]:
        if obstacle := _obstacle(row, names.index, kinds, groups):
            return "not compared", obstacle
        if row.covered == 1 and row.FLAG_COV_published == 1:
            return "found", ""
        reasons = [f"{row.reason} in this run"] if row.covered == 1 else _why_missed(row, public, thresholds)
        return "extra" if row.covered == 1 else "missed", "; ".join([*reasons, *_doubts(row, thresholds)])

    judged = pd.DataFrame(map(judge, rows.itertuples()), columns=["outcome", "why"], index=rows.index)
    rows = rows.join(judged).assign(geo_name=rows.join(names.rename("own"), on=_KEYS[:2])["own"].fillna(rows["name"]))
    columns = [*TEXT_COLUMNS, *(name + end for name in _VALUES for end in ("", "_published"))]
    order = np.lexsort([rows["lmg"].to_numpy(str), rows["geo_id"].to_numpy(str), rows["outcome"].map(OUTCOMES.index)])
    return rows.iloc[order][columns].reset_index(drop=True)


def summary(comparison: pd.DataFrame) -> pd.DataFrame:
    """Count each outcome, by group."""
    counts = pd.crosstab(comparison["lmg"], comparison["outcome"]).reindex(columns=list(OUTCOMES), fill_value=0)
    counts = counts.sort_values(list(OUTCOMES), ascending=False).rename_axis(columns=None)
    return counts.rename(index=lambda key: all_groups()[key].name).rename_axis("group").reset_index()


def _legal_rows(table: Published) -> pd.DataFrame:
    rows = table.rows[table.rows["geo_type"].isin(_LEGAL) & ~table.rows["is_total"]]
    name = table.rows["file"].iloc[0]
    if rows.empty:
        raise InputError(f"{name} has no row for a state, county or MCD, only {listed(set(table.rows['geo_type']))}.")
    flags = ["FLAG_COV", "FLAG_AIAN", "FLAG_ANRC"]
    return rows[["geo_type", "geo_id", "state", "name", *_VALUES, *flags]].assign(lmg=group_keys(rows))


def _obstacle(row: Any, areas: pd.Index, kinds: set[tuple[str, str]], groups: Collection[str]) -> str:
    state = row.geo_id[:2]
    if (state, "state") not in kinds:
        return "the run does not have this state"
    if row.lmg not in groups:
        return "the run has no estimates for this group"
    if row.geo_type == "state":
        return ""
    legal = all_states()[state].jurisdiction_type
    if (state, legal) not in kinds:
        return (
            "the law applies to MCDs here, and the run has counties"
            if (state, "county") in kinds
            else ("the run has only PUMAs; give it a crosswalk")
        )
    return "" if (row.geo_type, row.geo_id) in areas else "the run does not have this place"


def _why_missed(row: Any, public: bool, thresholds: Thresholds) -> list[str]:
    own = passes(np.array(True), row.VACLEP_published, row.LEPPCT_published, row.ILLRAT_published, thresholds)
    if 1 in (row.FLAG_AIAN_published, row.FLAG_ANRC_published) and not own["meets"]:
        return ["covered through a tribal area" + ", which this input does not show" * public]
    if pd.isna(row.lep):
        return ["the run finds nobody of the group here"]
    small = ["under both size thresholds"] * (row.FLAG5 == 0 and row.FLAG10 == 0)
    return small + ["illiteracy not over the national rate"] * (row.FLAG_EDU == 0)


def _doubts(row: Any, thresholds: Thresholds) -> list[str]:
    """Say what makes this run's answer shaky."""
    if pd.isna(row.lep):
        return []
    near = abs(row.lep_prop - thresholds.percent / 100) < MARGIN * row.lep_prop_se
    near |= row.geo_type != "state" and abs(row.lep - thresholds.count) < MARGIN * row.lep_se
    marks = [mark for mark in ("smaller than its PUMA", "incomplete") if mark in row.note]
    return ["a size threshold is within the margin of error"] * bool(near) + marks
