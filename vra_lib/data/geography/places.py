"""The small tables that go with a person table: names of places, tribal overlaps, and a known truth."""

import re
from functools import partial

import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.geography import Area, pad_code, parse_state
from vra_lib.data.geography.kinds import GEO_TYPES, KINDS, PUMA, TRIBAL_AREAS
from vra_lib.data.records import persons
from vra_lib.data.records.person_table import parse_jurisdiction

NAME_COLUMNS = ("geo_type", "geo_id", "geo_name")
OVERLAP_COLUMNS = ("geo_type", "geo_id", "state", "jurisdiction")
_TRUE_COUNTS = ("vot_true", "cit_true", "lep_true", "ill_true", "base_true")
TRUTH_COLUMNS = ("geo_type", "geo_id", "lmg", *_TRUE_COUNTS)


def read_names(table: Table) -> dict[Area, str]:
    """Read the names of areas."""
    table.require(NAME_COLUMNS, "a table of place names")
    batch = table.whole(NAME_COLUMNS)
    areas = _areas(batch, GEO_TYPES)
    names: dict[Area, str] = {}
    for position, name in enumerate(batch.text("geo_name")):
        if not name:
            continue
        area = areas[position]
        if area in names and names[area] != name:
            batch.refuse(position, "geo_name", f"is a second name for {area.geo_type} {area.geo_id}")
        names[area] = name
    return names


def read_overlaps(table: Table) -> set[tuple[Area, Area]]:
    """Read which jurisdictions each tribal area touches, as (tribal area, jurisdiction) pairs."""
    table.require(OVERLAP_COLUMNS, "a table of overlaps")
    batch = table.whole(OVERLAP_COLUMNS)
    placed = persons.place_within_states(batch, "state", "jurisdiction", parse_jurisdiction)
    area_of_row = [placed.areas[index] for index in placed.index]
    jurisdictions = [area for area in area_of_row if area is not None]
    return set(zip(_areas(batch, TRIBAL_AREAS), jurisdictions, strict=True))


def read_truth(table: Table) -> pd.DataFrame:
    """Read the true counts that ``vra simulate`` writes. ``base_true`` is the 5% rule's denominator."""
    table.require(TRUTH_COLUMNS, "a table of true counts")
    batch = table.whole(TRUTH_COLUMNS)
    counts = {column: batch.between(column, 0) for column in _TRUE_COUNTS}
    return pd.DataFrame(_areas(batch, GEO_TYPES)).assign(lmg=batch.text("lmg"), **counts)


def _areas(batch: Batch, allowed: tuple[str, ...]) -> list[Area]:
    """Return the area of each row, from ``geo_type``, which must be among the ``allowed``, and ``geo_id``."""
    geo_types = batch.text("geo_type", partial(_parse_type, allowed))
    areas = []
    for position, (geo_type, code) in enumerate(zip(geo_types, batch.text("geo_id"), strict=True)):
        try:
            areas.append(_parse_area(geo_type, code))
        except ValueError:
            cause = f"is not a valid {geo_type} identifier: {KINDS[geo_type].digits} digits"
            if KINDS[geo_type].within_state:
                cause += ", starting with the state's FIPS code"
            batch.refuse(position, "geo_id", cause)
    return areas


def _parse_area(geo_type: str, code: str) -> Area:
    """Build an area from its whole identifier, which may have lost its zeros, or raise ValueError."""
    # In a sample that spans two censuses, a PUMA's identifier ends in its census, as in 3500100-2020.
    census_suffix = ""
    if geo_type == PUMA and (match := re.search(r"-20\d0$", code)):
        census_suffix = match.group()
    padded = pad_code(code.removesuffix(census_suffix), KINDS[geo_type].digits)
    area = Area(geo_type, padded + census_suffix)
    if area.state:
        parse_state(area.state)  # for its refusal of a code that is no state's
    return area


def _parse_type(allowed: tuple[str, ...], text: str) -> str:
    if text.lower() not in allowed:
        raise ValueError(f"is not one of {', '.join(allowed)}")
    return text.lower()
