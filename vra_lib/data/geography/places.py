"""The small tables that go with a person table: names of places, tribal overlaps, and a known truth."""

import re
from functools import partial

import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.geography import Area, pad_code, parse_state
from vra_lib.data.geography.kinds import GEO_TYPES, ID_DIGITS, TRIBAL_AREAS
from vra_lib.data.records import persons
from vra_lib.data.records.person_table import parse_jurisdiction

NAME_COLUMNS = ("geo_type", "geo_id", "geo_name")
OVERLAP_COLUMNS = ("geo_type", "geo_id", "state", "jurisdiction")
TRUTH_COLUMNS = ("geo_type", "geo_id", "lmg", "vot_true", "cit_true", "lep_true", "ill_true", "base_true")


def read_names(table: Table) -> dict[Area, str]:
    """Read the names of areas."""
    table.require(NAME_COLUMNS, "a table of place names")
    batch = table.whole(NAME_COLUMNS)
    names: dict[Area, str] = {}
    for row, (area, name) in enumerate(zip(_areas(batch, GEO_TYPES), batch.text("geo_name"), strict=True)):
        if name and names.setdefault(area, name) != name:
            batch.refuse(row, "geo_name", f"is a second name for {area.geo_type} {area.geo_id}")
    return names


def read_overlaps(table: Table) -> set[tuple[Area, Area]]:
    """Read which jurisdictions each tribal area touches, as (tribal area, jurisdiction) pairs."""
    table.require(OVERLAP_COLUMNS, "a table of overlaps")
    batch = table.whole(OVERLAP_COLUMNS)
    placed = persons.place_within_states(batch, "state", "jurisdiction", parse_jurisdiction)
    jurisdictions = [area for index in placed.index if (area := placed.areas[index])]
    return set(zip(_areas(batch, TRIBAL_AREAS), jurisdictions, strict=True))


def read_truth(table: Table) -> pd.DataFrame:
    """Read the true counts that ``vra simulate`` writes. ``base_true`` is the 5% rule's denominator."""
    table.require(TRUTH_COLUMNS, "a table of true counts")
    batch = table.whole(TRUTH_COLUMNS)
    counts = {column: batch.between(column, 0) for column in TRUTH_COLUMNS[3:]}
    return pd.DataFrame(_areas(batch, GEO_TYPES)).assign(lmg=batch.text("lmg"), **counts)


def _areas(batch: Batch, allowed: tuple[str, ...]) -> list[Area]:
    geo_types = batch.text("geo_type", partial(_parse_type, allowed))
    areas = []
    for row, (geo_type, code) in enumerate(zip(geo_types, batch.text("geo_id"), strict=True)):
        try:
            # In a sample that spans two censuses, a PUMA's identifier ends in its own.
            census = code[-5:] if geo_type == "puma" and re.search(r"-20\d0$", code) else ""
            areas.append(Area(geo_type, pad_code(code.removesuffix(census), ID_DIGITS[geo_type]) + census))
            if areas[-1].state:
                parse_state(areas[-1].state)
        except ValueError:
            start = "" if geo_type == "aia" else ", starting with the state's FIPS code"
            batch.refuse(row, "geo_id", f"is not a valid {geo_type} identifier: {ID_DIGITS[geo_type]} digits{start}")
    return areas


def _parse_type(allowed: tuple[str, ...], text: str) -> str:
    if text.lower() not in allowed:
        raise ValueError(f"is not one of {', '.join(allowed)}")
    return text.lower()
