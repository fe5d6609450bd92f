"""Apply the statute to a run's estimates."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import JURISDICTIONS, TRIBAL_AREAS
from vra_lib.data.tabulation import Tabulation
from vra_lib.law import statute
from vra_lib.law.statute import Thresholds
from vra_lib.support.arrays import Bools

_AREA = ["geo_type", "geo_id"]
_PLACE = [*_AREA, "geo_name", "state"]
_NO_LINKS = pd.DataFrame(columns=[*_AREA, "lmg", "meets"]).astype({"meets": bool})


def decide(estimates: pd.DataFrame, tabulation: Tabulation, thresholds: Thresholds) -> pd.DataFrame:
    """Return ``estimates`` with the rounded values, the flags, ``covered`` and the ``reason`` for it.

    ``estimates`` needs ``geo_type``, ``geo_id``, ``lmg``, ``lep``, ``ill`` and ``base``. After its rows come the
    jurisdictions that a tribal area covers for a group with no respondent there; their estimates are missing.
    """
    rows = estimates.drop(columns=["geo_name", "covered"], errors="ignore").assign(
        VACLEP=statute.round_count(estimates["lep"]),
        LEPPCT=statute.percentage(estimates["lep"], estimates["base"]),
        ILLRAT=statute.percentage(estimates["ill"], estimates["lep"]),
    )
    meeting = rows.loc[statute.own_tests(rows, thresholds)["meets"].to_numpy(), [*_AREA, "lmg"]]
    links = _NO_LINKS
    if np.isin(meeting["geo_type"].to_numpy(), TRIBAL_AREAS).any():
        links = tribal_links(meeting.assign(meets=True), tabulation)
        reached = links[["jurisdiction_type", "jurisdiction_id", "lmg"]].drop_duplicates()
        reached = reached.set_axis([*_AREA, "lmg"], axis=1)
        rows = pd.concat([rows, reached[~statute.among(reached, rows, [*_AREA, "lmg"])]])
        links = links.assign(geo_id=links["jurisdiction_id"])
    rows = rows.merge(tabulation.areas[_PLACE], on=_AREA, how="left")

    tests, kind = statute.own_tests(rows, thresholds), rows["geo_type"].to_numpy()
    outside, jurisdiction = statute.reach(rows, tests["meets"], links), np.isin(kind, JURISDICTIONS)
    flags = {name: flag.to_numpy() for name, flag in statute.coverage_flags(rows["geo_type"], tests, outside).items()}
    flags["covered"] = flags["FLAG_COV"] | (tests["meets"].to_numpy() & np.isin(kind, TRIBAL_AREAS))
    flags["statewide_only"] = jurisdiction & outside.state & (flags["covered"] == 0)
    added = pd.DataFrame(flags | {"reason": _reasons(flags, jurisdiction, thresholds)})
    return pd.concat([rows.drop(columns=list(added), errors="ignore"), added], axis=1)


def tribal_links(rows: pd.DataFrame, tabulation: Tabulation) -> pd.DataFrame:
    """Repeat each tribal area's rows for each jurisdiction that it touches, and drop all other rows."""
    areas, overlaps = tabulation.areas[_AREA], tabulation.overlaps
    pairs = areas.iloc[overlaps["tribal_area"]].reset_index(drop=True)
    pairs[["jurisdiction_type", "jurisdiction_id"]] = areas.iloc[overlaps["jurisdiction"]].reset_index(drop=True)
    return rows.merge(pairs, on=_AREA)


def with_coverage(estimates: pd.DataFrame, decided: pd.DataFrame) -> pd.DataFrame:
    """Return the table of ``estimates.csv``: ``covered`` is added, and the reason joins the ``note``."""
    sampled = decided.iloc[: len(estimates)]
    table = estimates.assign(note=_join(sampled["reason"], estimates["note"], "; "))
    table.insert(table.columns.get_loc("note"), "covered", sampled["covered"])
    # In a sample that spans two sets of PUMAs, each PUMA has only some years' people, and the rule means nothing.
    if (partial := table["geo_id"].str.contains("-")).any():
        table.loc[partial, ["covered", "note"]] = 0, "only some of the sample's years; see the counties"
        table.loc[partial, table.columns.intersection(["p_covered"])] = np.nan
    return table


def _reasons(flags: Mapping[str, np.ndarray], jurisdiction: Bools, thresholds: Thresholds) -> pd.Series:
    own = flags["covered"] & flags["FLAG_EDU"]
    triggers = {
        f"over {thresholds.percent:g}%": own & flags["FLAG5"],
        f"over {thresholds.count:,.0f}": own & flags["FLAG10"],
        "covered state": jurisdiction & flags["FLAG_ST"],
        "touches a covered AIA": jurisdiction & flags["FLAG_AIAN"],
        "touches a covered ANRC": jurisdiction & flags["FLAG_ANRC"],
        "statewide materials only": flags["statewide_only"],
    }
    applies, reasons = np.transpose(list(triggers.values())), [""] * len(own)
    for row in np.flatnonzero(applies.any(axis=1)):
        reasons[row] = ", ".join(compress(triggers, applies[row]))
    return pd.Series(reasons, dtype=str)


def _join(first: pd.Series, second: pd.Series, separator: str) -> pd.Series:
    return first + np.where((first != "") & (second != ""), separator, "") + second
