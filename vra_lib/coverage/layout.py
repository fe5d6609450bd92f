"""Lay determinations out as the Census Bureau's 2021 public file does."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import AREA, KEYS, tribal_links
from vra_lib.data.geography.kinds import AIA, ANRC, COUNTY, KINDS, MCD
from vra_lib.data.groups import ALL_AIAN, EVERYONE, all_groups
from vra_lib.data.records.persons import COUNTS
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.law.routes import FLAGS
from vra_lib.law.statute import round_count
from vra_lib.localities.allocation import Allocation
from vra_lib.localities.counties import county_totals
from vra_lib.variance.replication import MARGIN, ratio, standard_error


class Level(NamedTuple):
    """A kind of row in the Bureau's file: an area, or a tribal area repeated for a jurisdiction that it touches."""

    summary_level: str
    kind: str
    touched_kind: str = ""


#: The ``SUMLVL`` of the rows of overlaps, by the kinds of tribal area and of jurisdiction.
_OVERLAPS = {(ANRC, COUNTY): "231", (ANRC, MCD): "232", (AIA, COUNTY): "270", (AIA, MCD): "271"}
#: Each value of the column ``LEVEL``.
LEVELS = {kind.level: Level(kind.summary_level, key) for key, kind in KINDS.items()} | {
    f"{KINDS[tribal].level}/{KINDS[touched].level}": Level(number, tribal, touched)
    for (tribal, touched), number in _OVERLAPS.items()
}
#: The ``LANGUAGE`` and the ``LANCOUNT`` of an area's first row, which has the denominator of its percentages.
TOTAL_LABELS = {EVERYONE: "Total Population", ALL_AIAN: "American Indian alone or in combination"}
_TOTAL_CODES = {EVERYONE: 1, ALL_AIAN: 3}
TEXT_COLUMNS = ["SUMLVL", "LEVEL", "S203_GEOID", "AIAN", "ANRC", "ST", "CNTY", "MCD", "NAMELSAD", "LANGUAGE"]
#: The Bureau's columns of values, with our names. Each has its margin in a column whose name starts with M.
_COUNTS = {"POP": "pop", "VAPOP": "vot", "VACIT": "cit", "VACLEP": "lep", "ILLIT": "ill"}
_PERCENTAGES = {"LEPPCT": "lep_prop", "ILLRAT": "ill_rate"}


def bureau_table(decided: pd.DataFrame, tabulation: Tabulation, allocation: Allocation | None) -> pd.DataFrame:
    """Return ``determinations.csv``: each area's total, each of its groups, and each tribal overlap."""
    direct = _direct_totals(tabulation)
    if allocation:
        direct = pd.concat([direct, county_totals(direct.drop(columns=["geo_name", "state"]), allocation)])
    denominators = direct["geo_type"].map({key: kind.denominator for key, kind in KINDS.items()})
    totals = direct[direct["lmg"] == denominators].merge(decided[AREA].drop_duplicates())
    rows = pd.concat([totals, _with_population(decided, direct)])
    rows = pd.concat([rows, _overlaps(rows, tabulation)], ignore_index=True)
    rows[["jurisdiction_type", "jurisdiction_id"]] = rows[["jurisdiction_type", "jurisdiction_id"]].fillna("")

    table = _geography(rows).assign(NAMELSAD=rows["geo_name"])
    table["LANCOUNT"] = rows["lmg"].map(_TOTAL_CODES | {key: group.lancount for key, group in all_groups().items()})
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
    summary_level = rows["geo_type"].map({key: kind.summary_level for key, kind in KINDS.items()})
    # The Bureau's identifier of an MCD has room for its county, which it leaves as zeros.
    code = rows["geo_id"]
    code = code.mask(rows["geo_type"] == MCD, code.str[:2] + "000" + code.str[2:])
    return summary_level + "0000US" + code


def _language(key: str) -> str:
    group = all_groups()[key]
    return group.name if group.family == "hispanic" else f"{group.name} alone or in combination"


def _direct_totals(tabulation: Tabulation) -> pd.DataFrame:
    """Return the direct ``pop``, ``vot`` and ``cit`` of every area and group, with their standard errors."""
    places = tabulation.areas[[*AREA, "geo_name", "state"]].iloc[tabulation.domains["area"]]
    table = places.reset_index(drop=True).assign(lmg=tabulation.domains["lmg"].astype(str))
    for name in ("pop", "vot", "cit"):
        by_weight = tabulation.totals[:, COUNTS.index(name)].T
        table[name], table[f"{name}_se"] = by_weight[0], standard_error(by_weight)
    return table


def _with_population(decided: pd.DataFrame, direct: pd.DataFrame) -> pd.DataFrame:
    """Add each group's population of all ages, which no model estimates.

    Where the number of adults is not the direct one, children keep their direct ratio to adults.
    """
    rows = decided.merge(direct[[*KEYS, "pop", "pop_se"]], on=KEYS, how="left")
    # Under a user's model, only the numbers themselves show which method it was run by.
    adults_differ = ~np.isclose(rows["vot"], rows["vot_direct"], equal_nan=True)
    adults_modelled = rows["model"].isin([FROM_TABLES, CALIBRATED]) | adults_differ
    if adults_modelled.any():
        scaled = np.maximum(rows["pop"] * ratio(rows["vot"], rows["vot_direct"]), rows["vot"])
        rows["pop"] = rows["pop"].mask(adults_modelled, scaled)
        rows["pop_se"] = rows["pop_se"].mask(adults_modelled, scaled * ratio(rows["vot_se"], rows["vot"]))
    return rows


def _overlaps(rows: pd.DataFrame, tabulation: Tabulation) -> pd.DataFrame:
    """Repeat the tribal areas' rows for the jurisdictions that they touch, where the layout has a level for that."""
    links = tribal_links(rows, tabulation)
    has_level = [pair in _OVERLAPS for pair in zip(links["geo_type"], links["jurisdiction_type"], strict=True)]
    return links[np.array(has_level, dtype=bool)]


def _geography(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that locate each row. A code that does not apply is all zeros."""
    kind, code = rows["geo_type"], rows["geo_id"]
    level_names = {level.kind + level.touched_kind: name for name, level in LEVELS.items()}
    level_name = (kind + rows["jurisdiction_type"]).map(level_names)
    # The state, county and MCD of an overlap are those of the jurisdiction that is touched.
    is_overlap = rows["jurisdiction_type"] != ""
    located_kind = rows["jurisdiction_type"].where(is_overlap, kind)
    located_code = rows["jurisdiction_id"].where(is_overlap, code)
    within_state = located_kind.isin([key for key in KINDS if KINDS[key].within_state])
    return pd.DataFrame(
        {
            "SUMLVL": level_name.map({name: level.summary_level for name, level in LEVELS.items()}),
            "LEVEL": level_name,
            "S203_GEOID": identifiers(rows),
            "AIAN": code.where(kind == AIA, "0000"),
            "ANRC": code.str[2:].where(kind == ANRC, "00000"),
            "ST": located_code.str[:2].where(within_state, "00"),
            "CNTY": located_code.str[2:].where(located_kind == COUNTY, "000"),
            "MCD": located_code.str[2:].where(located_kind == MCD, "00000"),
        }
    )
