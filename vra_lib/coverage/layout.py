"""Lay determinations out as the Census Bureau's 2021 public file does."""

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import tribal_links
from vra_lib.data.geography.kinds import TRIBAL_AREAS
from vra_lib.data.groups import ALL_AIAN, EVERYONE, all_groups
from vra_lib.data.tabulation import Tabulation
from vra_lib.law.statute import FLAGS, round_count
from vra_lib.localities.allocation import Allocation
from vra_lib.localities.counties import FROM_TABLES, county_totals
from vra_lib.variance.replication import MARGIN, ratio, standard_error

TOTAL_LABELS = {EVERYONE: "Total Population", ALL_AIAN: "American Indian alone or in combination"}
#: Each ``LEVEL``, with its ``SUMLVL``, its kind of area and, for an overlap, the kind of jurisdiction.
LEVELS = {
    "State": ("040", "state", ""),
    "County": ("050", "county", ""),
    "MCD": ("060", "mcd", ""),
    "PUMA": ("795", "puma", ""),
    "ANRC": ("230", "anrc", ""),
    "ANRC/County": ("231", "anrc", "county"),
    "ANRC/MCD": ("232", "anrc", "mcd"),
    "AIAN": ("250", "aia", ""),
    "AIAN/County": ("270", "aia", "county"),
    "AIAN/MCD": ("271", "aia", "mcd"),
}
TEXT_COLUMNS = ["SUMLVL", "LEVEL", "S203_GEOID", "AIAN", "ANRC", "ST", "CNTY", "MCD", "NAMELSAD", "LANGUAGE"]
_COUNTS = {"POP": "pop", "VAPOP": "vot", "VACIT": "cit", "VACLEP": "lep", "ILLIT": "ill"}
_PERCENTAGES = {"LEPPCT": "lep_prop", "ILLRAT": "ill_rate"}
_KEYS = ["geo_type", "geo_id", "lmg"]


def bureau_table(decided: pd.DataFrame, tabulation: Tabulation, allocation: Allocation | None) -> pd.DataFrame:
    """Return ``determinations.csv``: each area's total, each of its groups, and each tribal overlap."""
    direct = _direct_totals(tabulation)
    if allocation:
        direct = pd.concat([direct, county_totals(direct.drop(columns=["geo_name", "state"]), allocation)])
    groups = decided.merge(direct[[*_KEYS, "pop", "pop_se"]], on=_KEYS, how="left")
    if (tabled := groups["model"].isin([FROM_TABLES, "calibrated"])).any():  # children keep their ratio to adults
        factor = ratio(groups["vot"], groups["vot_direct"])
        groups["pop"] = groups["pop"].mask(tabled, np.maximum(groups["pop"] * factor, groups["vot"]))
        groups["pop_se"] = groups["pop_se"].mask(tabled, groups["pop"] * ratio(groups["vot_se"], groups["vot"]))
    totals = direct[direct["lmg"] == np.where(direct["geo_type"].isin(TRIBAL_AREAS), ALL_AIAN, EVERYONE)]
    rows = pd.concat([totals.merge(decided[_KEYS[:2]].drop_duplicates()), groups])
    rows = pd.concat([rows, tribal_links(rows, tabulation)], ignore_index=True)
    rows[["jurisdiction_type", "jurisdiction_id"]] = rows[["jurisdiction_type", "jurisdiction_id"]].fillna("")

    table = _geography(rows).assign(NAMELSAD=rows["geo_name"])
    table["LANCOUNT"] = rows["lmg"].map({EVERYONE: 1, ALL_AIAN: 3} | {k: g.lancount for k, g in all_groups().items()})
    table["LANGUAGE"] = rows["lmg"].map(TOTAL_LABELS | {key: _language(key) for key in all_groups()})
    for column, name in _COUNTS.items():
        table[column] = pd.array(round_count(rows[name]), dtype="Int64")
        table[f"M{column}"] = pd.array(round_count(MARGIN * rows[f"{name}_se"]), dtype="Int64")
    for column, name in _PERCENTAGES.items():
        table[column] = rows[column]
        table[f"M{column}"] = (100 * MARGIN * rows[f"{name}_se"]).round(2).where(rows[column].notna())
    table[FLAGS] = rows[FLAGS].fillna(0).astype(int)
    return table.sort_values(["SUMLVL", "ST", "CNTY", "MCD", "S203_GEOID", "LANCOUNT"], ignore_index=True)


def identifiers(rows: pd.DataFrame) -> pd.Series:
    """Return the ``S203_GEOID`` of each row's ``geo_type`` and ``geo_id``."""
    kind, code = rows["geo_type"], rows["geo_id"]
    level = kind.map({own: number for number, own, other in LEVELS.values() if not other})
    return level + "0000US" + code.mask(kind == "mcd", code.str[:2] + "000" + code.str[2:])


def _language(key: str) -> str:
    return "Hispanic" if key == "hispanic" else f"{all_groups()[key].name} alone or in combination"


def _direct_totals(tabulation: Tabulation) -> pd.DataFrame:
    places = tabulation.areas[["geo_type", "geo_id", "geo_name", "state"]].iloc[tabulation.domains["area"]]
    table = places.reset_index(drop=True).assign(lmg=tabulation.domains["lmg"].astype(str))
    for depth, name in enumerate(("pop", "vot", "cit")):
        totals = tabulation.totals[:, depth].T
        table[name], table[f"{name}_se"] = totals[0], standard_error(totals)
    return table


def _geography(rows: pd.DataFrame) -> pd.DataFrame:
    kind, code = rows["geo_type"], rows["geo_id"]
    level = (kind + rows["jurisdiction_type"]).map({own + other: name for name, (_, own, other) in LEVELS.items()})
    is_overlap = rows["jurisdiction_type"] != ""
    home_kind, home = (
        rows["jurisdiction_type"].where(is_overlap, kind),
        rows["jurisdiction_id"].where(is_overlap, code),
    )
    return pd.DataFrame(
        {
            "SUMLVL": level.map({name: number for name, (number, *_) in LEVELS.items()}),
            "LEVEL": level,
            "S203_GEOID": identifiers(rows),
            "AIAN": code.where(kind == "aia", "0000"),
            "ANRC": code.str[2:].where(kind == "anrc", "00000"),
            "ST": home.str[:2].mask(home_kind == "aia", "00"),
            "CNTY": home.str[2:].where(home_kind == "county", "000"),
            "MCD": home.str[2:].where(home_kind == "mcd", "00000"),
        }
    )
