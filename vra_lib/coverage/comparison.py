"""Set a run's determinations beside the Census Bureau's, and say why each difference may have come about."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vra_lib.coverage.closeness import close_calls
from vra_lib.coverage.determinations import AREA, KEYS, decide
from vra_lib.coverage.published import Published, group_keys
from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import COUNTY, KINDS, STATE, TRIBAL_AREAS
from vra_lib.data.groups import all_groups
from vra_lib.data.tabulation import Tabulation
from vra_lib.law.definition import Law
from vra_lib.law.routes import TRIBAL_FLAGS
from vra_lib.law.statute import Figures, against_thresholds
from vra_lib.law.units import legal_units
from vra_lib.localities.place_notes import PlaceNote
from vra_lib.support.errors import InputError, listed

OUTCOMES = ("found", "missed", "extra", "not compared")
TEXT_COLUMNS = ["geo_type", "geo_id", "geo_name", "lmg", "outcome", "why"]
_VALUES = ["VACLEP", "LEPPCT", "ILLRAT"]
#: The kinds of area that the Bureau lists as covered.
_LISTED_KINDS = [key for key, kind in KINDS.items() if key not in TRIBAL_AREAS and not kind.stand_in]


@dataclass(frozen=True)
class _Scope:
    """What a run estimated: its ``places`` as (kind, code), the kinds that it has as (state, kind), and its groups."""

    places: set[tuple[str, str]]
    kinds: set[tuple[str, str]]
    groups: Collection[str]
    has_tribal_areas: bool


def compare(
    estimates: pd.DataFrame, tabulation: Tabulation, groups: Collection[str], published: Sequence[Published], law: Law
) -> pd.DataFrame:
    """Return each pair of state or jurisdiction and group that either side covers, with its outcome and why.

    ``tabulation`` and ``groups`` are all the places and groups that the run looked at, with or without ``estimates``.
    """
    theirs = pd.concat([_listed_rows(table, law) for table in published]).drop_duplicates(KEYS)
    areas = tabulation.areas[tabulation.areas["geo_type"].isin(_LISTED_KINDS)]
    if _is_fictional(areas["state"]) != _is_fictional(theirs["state"]):
        raise InputError("One side is the synthetic nation and the other is real, so they cannot be compared.")
    scope = _Scope(
        places=set(zip(areas["geo_type"], areas["geo_id"], strict=True)),
        kinds=set(zip(areas["state"], areas["geo_type"], strict=True)),
        groups=groups,
        has_tribal_areas=bool(estimates["geo_type"].isin(TRIBAL_AREAS).any()),
    )

    ours = decide(estimates, tabulation, law)
    ours = ours.join(close_calls(ours, tabulation, law))
    ours = ours[ours["geo_type"].isin(_LISTED_KINDS)].drop(columns=["state", "geo_name"])
    rows = ours.merge(theirs.drop(columns="state"), on=KEYS, how="outer", suffixes=("", "_published"))
    rows = rows[(rows["covered"] == 1) | (rows["FLAG_COV_published"] == 1)]
    about_places = areas[[*AREA, "geo_name"]].assign(
        is_smaller=PlaceNote.SMALLER_THAN_PUMA.holds(areas), is_incomplete=PlaceNote.INCOMPLETE.holds(areas)
    )
    rows = rows.merge(about_places, on=AREA, how="left")
    rows["geo_name"] = rows["geo_name"].fillna(rows["name"])
    rows = rows.join(pd.DataFrame([_judge(row, scope) for row in rows.itertuples()], columns=["outcome", "why"]))

    columns = list(TEXT_COLUMNS)
    for name in _VALUES:
        columns += [name, f"{name}_published"]
    order = np.lexsort([rows["lmg"].to_numpy(str), rows["geo_id"].to_numpy(str), rows["outcome"].map(OUTCOMES.index)])
    return rows.iloc[order][columns].reset_index(drop=True)


def summary(comparison: pd.DataFrame) -> pd.DataFrame:
    """Count each outcome, by group."""
    counts = pd.crosstab(comparison["lmg"], comparison["outcome"]).reindex(columns=list(OUTCOMES), fill_value=0)
    counts = counts.sort_values(list(OUTCOMES), ascending=False).rename_axis(columns=None)
    return counts.rename(index=lambda key: all_groups()[key].name).rename_axis("group").reset_index()


def _is_fictional(state_codes: pd.Series) -> bool:
    states = all_states()
    return all(states[code].fictional for code in state_codes if code in states)


def _listed_rows(table: Published, law: Law) -> pd.DataFrame:
    """Return a published table's states and jurisdictions. ``tribal_only`` marks those that nothing else covers."""
    rows = table.rows[table.rows["geo_type"].isin(_LISTED_KINDS) & ~table.rows["is_total"]]
    if rows.empty:
        file, kinds = table.rows["file"].iloc[0], listed(set(table.rows["geo_type"]))
        raise InputError(f"{file} has no row for a state, county or MCD, only {kinds}.")
    tests = against_thresholds(law, legal_units(law, rows), Figures(*rows[_VALUES].to_numpy(float).T))
    tribal_only = (rows[list(TRIBAL_FLAGS.values())] == 1).any(axis=1) & ~tests.meets
    return rows[[*AREA, "state", "name", *_VALUES, "FLAG_COV"]].assign(lmg=group_keys(rows), tribal_only=tribal_only)


def _judge(row: Any, scope: _Scope) -> tuple[str, str]:
    """Return the outcome of a pair that either side covers, and the reasons for it."""
    if obstacle := _obstacle(row, scope):
        return "not compared", obstacle
    if row.covered != 1:
        return "missed", "; ".join([*_why_missed(row, scope), *_doubts(row)])
    if row.FLAG_COV_published != 1:
        return "extra", "; ".join([f"{row.reason} in this run", *_doubts(row)])
    return "found", ""


def _obstacle(row: Any, scope: _Scope) -> str:
    """Say why the run could not have decided a pair, if it could not."""
    state = row.geo_id[:2]
    if (state, STATE) not in scope.kinds:
        return "the run does not have this state"
    if row.lmg not in scope.groups:
        return "the run has no estimates for this group"
    if row.geo_type == STATE:
        return ""
    if (state, all_states()[state].jurisdiction_type) not in scope.kinds:
        if (state, COUNTY) in scope.kinds:
            return "the law applies to MCDs here, and the run has counties"
        return "the run has only PUMAs; give it a crosswalk"
    if (row.geo_type, row.geo_id) not in scope.places:
        return "the run does not have this place"
    return ""


def _why_missed(row: Any, scope: _Scope) -> list[str]:
    if row.tribal_only:
        if scope.has_tribal_areas:
            return ["covered through a tribal area"]
        return ["covered through a tribal area, which this input does not show"]
    if pd.isna(row.lep):
        return ["the run finds nobody of the group here"]
    reasons = []
    if row.FLAG5 == 0 and row.FLAG10 == 0:
        reasons.append("under both size thresholds")
    if row.FLAG_EDU == 0:
        reasons.append("illiteracy not over the national rate")
    return reasons


def _doubts(row: Any) -> list[str]:
    """Say what makes this run's answer shaky."""
    if pd.isna(row.lep):
        return []
    doubts = []
    if row.percent_in_doubt or row.count_in_doubt:
        doubts.append("a size threshold is within the margin of error")
    elif row.close:
        doubts.append("too close to call")
    if row.is_smaller:
        doubts.append("smaller than its PUMA")
    if row.is_incomplete:
        doubts.append("incomplete")
    return doubts
