"""Apply a law to a run's estimates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vra_lib.data.tabulation import Tabulation
from vra_lib.law.definition import Law
from vra_lib.law.routes import among, find_outside, follow_routes
from vra_lib.law.statute import apply_law
from vra_lib.law.units import legal_units

#: What identifies an area, and a row of estimates.
AREA = ["geo_type", "geo_id"]
KEYS = [*AREA, "lmg"]
_NO_LINKS = pd.DataFrame(columns=KEYS)


def decide(estimates: pd.DataFrame, tabulation: Tabulation, law: Law) -> pd.DataFrame:
    """Return ``estimates`` with the rounded values, the flags, ``covered`` and the ``reason`` for it.

    ``estimates`` needs ``KEYS``, ``lep``, ``ill`` and ``base``. After its rows come the jurisdictions that a tribal
    area covers for a group with no respondent there; their estimates are missing. ``qualifies`` marks the rows
    that meet the rule in their own right, and ``jurisdiction`` those that count as jurisdictions under the law.
    """
    rows = estimates.drop(columns=["geo_name", "covered"], errors="ignore")
    links = _links_of_qualifying_tribal_areas(rows, tabulation, law)
    if len(links):
        touched = links.assign(geo_type=links["jurisdiction_type"])[KEYS].drop_duplicates()
        rows = pd.concat([rows, touched[~among(touched, rows, KEYS)]])
    rows = rows.merge(tabulation.areas[[*AREA, "geo_name", "state"]], on=AREA, how="left")

    units = legal_units(law, rows)
    tests = apply_law(law, units, rows["lep"], rows["ill"], rows["base"])
    coverage = follow_routes(law, units, tests, find_outside(rows, tests.meets, links))
    answers = pd.DataFrame(
        {
            "VACLEP": tests.figures.lep,
            "LEPPCT": tests.figures.lep_percent,
            "ILLRAT": tests.figures.ill_percent,
            **coverage.flags(),
            "covered": coverage.covered.astype(int),
            "statewide_only": coverage.statewide_only,
            "reason": pd.Series(coverage.reasons(), dtype=str),
            "qualifies": tests.meets,
            "jurisdiction": units.is_jurisdiction,
        }
    )
    return pd.concat([rows.drop(columns=list(answers), errors="ignore"), answers], axis=1)


def covered_under(versions: Mapping[str, pd.DataFrame], tabulation: Tabulation, law: Law) -> pd.DataFrame:
    """Decide several ``versions`` of the estimates, each under its label.

    Returns the pairs of place and group that any version covers, with a column of 0 and 1 for each label.
    """
    # The law treats groups apart. So one call decides all the versions, if each has groups of its own.
    columns = [*KEYS, "lep", "ill", "base"]
    stacked = {name: np.concatenate([rows[name].to_numpy() for rows in versions.values()]) for name in columns}
    labels = np.repeat(list(versions), [len(rows) for rows in versions.values()]).astype(object)
    stacked["lmg"] = stacked["lmg"] + ":" + labels
    # A place that is left out here is put back by `decide`, if a tribal area covers it.
    in_reach = law.within_reach(stacked["lep"], stacked["base"])

    labels_of: dict[tuple[str, ...], set[str]] = {}
    if in_reach.any():
        decided = decide(pd.DataFrame({name: values[in_reach] for name, values in stacked.items()}), tabulation, law)
        covered = decided.loc[decided["covered"] == 1, [*KEYS, "geo_name"]]
        for geo_type, geo_id, labelled_group, geo_name in covered.to_numpy():
            lmg, label = labelled_group.split(":", 1)
            labels_of.setdefault((geo_type, geo_id, lmg, geo_name), set()).add(label)

    pairs = sorted(labels_of)
    grid = pd.DataFrame(pairs, columns=[*KEYS, "geo_name"], dtype=str)[[*AREA, "geo_name", "lmg"]]
    answers = {label: np.array([label in labels_of[pair] for pair in pairs], dtype=int) for label in versions}
    return pd.concat([grid, pd.DataFrame(answers)], axis=1)


def tribal_links(rows: pd.DataFrame, tabulation: Tabulation) -> pd.DataFrame:
    """Repeat each tribal area's rows for each jurisdiction that it touches, and drop all other rows.

    The jurisdiction is in the new columns ``jurisdiction_type`` and ``jurisdiction_id``.
    """
    areas, overlaps = tabulation.areas[AREA], tabulation.overlaps
    pairs = areas.iloc[overlaps["tribal_area"]].reset_index(drop=True)
    pairs[["jurisdiction_type", "jurisdiction_id"]] = areas.iloc[overlaps["jurisdiction"]].reset_index(drop=True)
    return rows.merge(pairs, on=AREA)


def _links_of_qualifying_tribal_areas(rows: pd.DataFrame, tabulation: Tabulation, law: Law) -> pd.DataFrame:
    """Return :func:`tribal_links` for the tribal areas that qualify, with the jurisdiction's code as ``geo_id``."""
    if not law.through_tribal_areas:
        return _NO_LINKS
    units = legal_units(law, rows)
    qualifies = apply_law(law, units, rows["lep"], rows["ill"], rows["base"]).meets & units.is_tribal_area
    if not qualifies.any():
        return _NO_LINKS
    links = tribal_links(rows.loc[qualifies, KEYS], tabulation)
    return links.assign(geo_id=links["jurisdiction_id"])
