"""Tell which rows of a table are counties or towns, and which are some other kind of area.

The Bureau's long identifiers, such as ``0500000US35001``, say so themselves. A bare code does not: 35001 is a county,
and also a state house district and a ZIP code. So the row's name, the columns beside it and the real counties decide.
"""

import re
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import (
    COUNTY_DIGITS,
    FULL_TOWN_DIGITS,
    PUERTO_RICO,
    STATE_DIGITS,
    TOWN_DIGITS_IN_STATE,
    all_states,
    pad_code,
    split_identifier,
)
from vra_lib.data.geography.counties import real_counties
from vra_lib.data.geography.kinds import AIA, KINDS, MCD, PUMA, STATE
from vra_lib.data.geography.kinds import COUNTY as COUNTY
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: Only rows of the kinds ``COUNTY`` and ``TOWN`` can be used.
TOWN = MCD
# The other kinds of row. Each constant holds the words that a message has for it.
UNKNOWN = "areas whose codes are no county's"
_WIDER = "states or the nation"
_OTHER = "other areas"
_ISLANDS = "Puerto Rico or the island areas"
_NO_LEGAL_UNIT = "county subdivisions that are not legal units"
_UNCODED_TOWNS = "county subdivisions without their ten-digit codes"
_COUNTY_PARTS = "parts of counties"
_TRACTS = "census tracts"
_BLOCKS = "blocks or block groups"
_DISTRICTS = "districts"
_ZIP = "ZIP code areas"
_PLACES = "cities and other places"
_PUMAS = "PUMAs"
_METROS = "metropolitan or urban areas"
_TRIBAL = "tribal areas"
#: A second header, which is no area at all.
_LABELS = "labels"

_ISLAND_CODES = ("60", "66", "69", PUERTO_RICO, "78")
#: The town's code for the water that belongs to no town.
_NO_TOWN = "00000"
_SUMMARY_LEVEL_DIGITS = 3

_BY_SUMMARY_LEVEL = {
    KINDS[COUNTY].summary_level: COUNTY,
    KINDS[MCD].summary_level: TOWN,
    KINDS[STATE].summary_level: _WIDER,
    KINDS[PUMA].summary_level: _PUMAS,
    KINDS[AIA].summary_level: _TRIBAL,
    "010": _WIDER,  # the nation
    "020": _WIDER,  # a region
    "030": _WIDER,  # a division
    "140": _TRACTS,
    "150": _BLOCKS,
    "160": _PLACES,
    "310": _METROS,
    "500": _DISTRICTS,  # of Congress
    "610": _DISTRICTS,  # of a state's senate
    "620": _DISTRICTS,  # of a state's house
    "860": _ZIP,
    "950": _DISTRICTS,  # of elementary schools
    "960": _DISTRICTS,  # of secondary schools
    "970": _DISTRICTS,  # of unified schools
}
#: What a bare code is, by its number of digits, where that is neither a county's nor a town's.
_BY_LENGTH = {1: _WIDER, 2: _WIDER, 11: _TRACTS, 12: _BLOCKS}
#: Patterns in a row's name.
_BY_NAME = {
    r"\bblock\b(?! island)": _BLOCKS,
    r"\btract\b": _TRACTS,
    r"\bzcta|\bzip\b": _ZIP,
    r"\bpuma\b": _PUMAS,
    r"\b(sub)?district\b(?! of columbia| township)": _DISTRICTS,
    r"\b(metro|micro|urban)\w* (statistical )?(area|cluster)": _METROS,
    r"\(part\)": _COUNTY_PARTS,
}
#: Columns that number the parts of a county, and those that number areas which may cross its borders.
_WITHIN_COUNTY = {r"(census_)?tract(ce|a)?\d*": _TRACTS, r"block(_?group|ce)?\d*|blkgrp(ce|a)?": _BLOCKS}
_ACROSS_COUNTIES = {
    r"zip(_?code.*)?|zcta.*": _ZIP,
    r".*district.*|sld[lu].*|cd\d*(fp)?": _DISTRICTS,
    r"place(fp)?(_\(or_part\))?": _PLACES,
    r"puma.*|public_use_microdata_area": _PUMAS,
    r"cbsa.*|metropolitan_statistical_area.*": _METROS,
}
_SUBDIVISION = r"county_subdivision|cousub(fp)?|mcd"
_NAMED_A_COUNTY = r"[^,;]* (?:county|parish|borough|census area|municipality|planning region)\s*(?:[,;]|$)"
#: Nearly every code of a table of counties is a real one. Of a state's districts, about half pass for counties.
_MOST_UNKNOWN_SHARE = 0.2
#: A short table that has some real codes may have this many others, whatever their share.
_MOST_UNKNOWN = 2


@dataclass(frozen=True)
class AreaColumns:
    """The keys of the columns that say what area a row is. Those that a table lacks are empty.

    The code is in ``identifier``, or else in ``state``, ``county`` and any ``subdivision``. The columns ``within`` a
    county and ``across`` counties number other kinds of area, and each is given with its kind.
    """

    identifier: str
    state: str
    county: str
    subdivision: str
    name: str
    summary_level: str
    within: Mapping[str, str]
    across: Mapping[str, str]

    @classmethod
    def of(cls, table: Table) -> "AreaColumns":
        """Find a table's columns, or refuse it if it gives no codes."""

        def find(pattern: str) -> str:
            return table.find(pattern) or ""

        def kinds_by_key(kinds_by_pattern: Mapping[str, str]) -> dict[str, str]:
            return {find(pattern): kind for pattern, kind in kinds_by_pattern.items() if find(pattern)}

        # Beside a column of FIPS codes, one called just "county" or "state" probably holds names.
        columns = cls(
            identifier=find(r"geo[._]?id|geo\.id2|fips"),
            state=find(r"state_?(fips?|fp)") or find("state"),
            county=find(r"county_?(fips?|fp)") or find("county"),
            subdivision=find(_SUBDIVISION),
            name=find(r"name|geo_?name|geo\.display_label|namelsad|area_name"),
            summary_level=find(r"sum(mary)?_?(level|lvl|lev)"),
            within=kinds_by_key(_WITHIN_COUNTY),
            across=kinds_by_key(_ACROSS_COUNTIES),
        )
        if not (columns.identifier or columns.county):
            raise InputError(f"{table.name} has no column GEO_ID, nor state and county, to give each place's code.")
        return columns

    @property
    def keys(self) -> list[str]:
        """The keys of all those columns that the table has."""
        single = [self.identifier, self.state, self.county, self.subdivision, self.name, self.summary_level]
        return [key for key in (*single, *self.within, *self.across) if key]


class _Reading(NamedTuple):
    """The ``kind`` of area that a code alone suggests. It is ``bare`` if no summary level came with it."""

    kind: str
    code: str
    bare: bool


def row_areas(batch: Batch, columns: AreaColumns, counties: Set[str] = frozenset()) -> pd.DataFrame:
    """Return each row's ``kind`` of area, its ``name``, and the ``code`` of a county (5 digits) or a town (10).

    Where the code could pass for one of those and the row is of another kind, ``clue`` says what shows that.
    ``counties`` are any that the user's crosswalks have, which count as real.
    """
    if columns.identifier:
        indices, readings = batch.parse(columns.identifier, _parse_identifier)
        rows = pd.DataFrame(readings, columns=_Reading._fields).take(indices).reset_index(drop=True)
    else:
        readings = [_parse_identifier(code) for code in _joined_codes(batch, columns)]
        rows = pd.DataFrame(readings, columns=_Reading._fields)
    rows["name"] = batch.text(columns.name) if columns.name else ""
    rows["clue"] = ""

    # Of the rows that could pass for counties or towns, each takes its kind from the first clue that gives it one.
    could_pass = rows["kind"].isin([COUNTY, TOWN, UNKNOWN]).to_numpy()
    suspects = rows[could_pass]
    unsettled = np.ones(len(suspects), dtype=bool)
    for kinds, clue in _clues(batch.where(could_pass), columns, suspects, real_counties() | counties):
        settled_now = unsettled & (kinds != "")
        rows.loc[suspects.index[settled_now], "kind"] = kinds[settled_now]
        rows.loc[suspects.index[settled_now], "clue"] = clue
        unsettled &= ~settled_now

    town_codes = rows.loc[rows["kind"] == TOWN, "code"]
    states_of_towns = [code for code, state in all_states().items() if state.jurisdiction_type == TOWN]
    is_legal_unit = town_codes.str[:STATE_DIGITS].isin(states_of_towns) & ~town_codes.str.endswith(_NO_TOWN)
    rows.loc[town_codes.index[~is_legal_unit], "kind"] = _NO_LEGAL_UNIT
    return rows.drop(columns="bare")


def check_row_areas(name: str, rows: pd.DataFrame) -> list[Notice]:
    """Refuse a table of other areas that pass for counties, and warn of a few codes that are no county's.

    ``rows`` are those of :func:`row_areas`, for the whole table.
    """
    usable_count = rows.loc[rows["kind"].isin([COUNTY, TOWN]), "code"].nunique()
    remedy = "Give the table for counties, or for county subdivisions where those are the legal units."
    disguised = rows[(rows["clue"] != "") & (rows["kind"] != UNKNOWN)]
    if not usable_count and len(disguised):
        kind, clue = disguised.iloc[0][["kind", "clue"]]
        raise InputError(f"{name}: its rows are not counties. They are {kind}, as {clue} shows. {remedy}")

    unknown = rows.loc[rows["kind"] == UNKNOWN, "code"].unique()
    if not len(unknown):
        return []
    code_count = usable_count + len(unknown)
    most_unknown = max(_MOST_UNKNOWN, _MOST_UNKNOWN_SHARE * code_count)
    if not usable_count or len(unknown) > most_unknown:
        raise InputError(
            f"{name}: its rows are not counties. {len(unknown):,} of its {code_count:,} codes are no "
            f"county's ({listed(unknown, 3)}), so they may be districts or ZIP code areas. {remedy}"
        )
    sentence = f"{name}: these codes are no county's, so their rows were not used: {listed(unknown)}."
    return [Doubt("unknown-county-codes", sentence)]


def passed_over(rows: pd.DataFrame) -> tuple[int, str]:
    """Count the ``rows`` of :func:`row_areas` that are of other areas, and name their kinds, the commonest first."""
    kinds = rows.loc[~rows["kind"].isin([COUNTY, TOWN, _LABELS]), "kind"].value_counts()
    return int(kinds.sum()), listed(kinds.index, 3, "; ")


def other_kind_named(name: str) -> str:
    """Return the kind of area that a name shows, such as "State House District 1"; nothing for a county's."""
    for pattern, kind in _BY_NAME.items():
        if re.search(pattern, name, re.IGNORECASE):
            return kind
    return ""


def _parse_identifier(text: str) -> _Reading:
    """Read a cell that should identify an area, or raise ValueError with the cause."""
    if text.lower() in ("geography", "id", "id2"):
        return _Reading(_LABELS, "", bare=False)
    if level_and_code := split_identifier(text):
        return _read_long_identifier(*level_and_code)
    # A spreadsheet may add an apostrophe or a ".0".
    if number := re.fullmatch(r"'?(?P<digits>\d+)([.,]0+)?", text):
        return _read_bare_code(number["digits"])
    if re.fullmatch(r"\d[\w.+-]{1,20}", text):  # Vermont's districts have codes like 50A-1
        return _Reading(UNKNOWN, text, bare=True)
    raise ValueError("is not a place's code, such as 0500000US13139 or 13139")


def _read_long_identifier(summary_level: str, code: str) -> _Reading:
    """Take the kind from the summary level, and check the code of a county or a town."""
    kind = _BY_SUMMARY_LEVEL.get(summary_level, _OTHER)
    if kind not in (COUNTY, TOWN):
        return _Reading(kind, "", bare=False)
    state = code[:STATE_DIGITS]
    if state in _ISLAND_CODES:
        return _Reading(_ISLANDS, "", bare=False)
    digits = COUNTY_DIGITS if kind == COUNTY else FULL_TOWN_DIGITS
    if not (code.isdecimal() and len(code) == digits and state in all_states()):
        raise ValueError("is not the code of a county or a town, though it starts like one")
    return _Reading(kind, code, bare=False)


def _read_bare_code(digits: str) -> _Reading:
    """Guess the kind from a code's length, which is one short if a spreadsheet has dropped a leading zero."""
    if len(digits) in (COUNTY_DIGITS - 1, COUNTY_DIGITS):
        kind, code = COUNTY, digits.zfill(COUNTY_DIGITS)
    elif len(digits) in (FULL_TOWN_DIGITS - 1, FULL_TOWN_DIGITS):
        kind, code = TOWN, digits.zfill(FULL_TOWN_DIGITS)
    else:
        return _Reading(_BY_LENGTH.get(len(digits), _OTHER), "", bare=True)
    if code[:STATE_DIGITS] in _ISLAND_CODES:
        return _Reading(_ISLANDS, "", bare=True)
    if code[STATE_DIGITS:] == "000":  # a state's total, in a table of counties
        return _Reading(_WIDER, "", bare=True)
    return _Reading(kind, code, bare=True)


def _joined_codes(batch: Batch, columns: AreaColumns) -> list[str]:
    """Put together the codes that the API gives in parts. Without a state, the county's column has them whole."""
    if columns.state:
        states = batch.text(columns.state, partial(pad_code, digits=STATE_DIGITS))
        within_state = batch.text(columns.county, _county_within_state)
        counties = [state + county for state, county in zip(states, within_state, strict=True)]
    else:
        counties = batch.text(columns.county, partial(pad_code, digits=COUNTY_DIGITS))
    if not columns.subdivision:
        return counties
    towns = batch.text(columns.subdivision, _town_within_county)
    return [county + town for county, town in zip(counties, towns, strict=True)]


def _county_within_state(text: str) -> str:
    """Return a county's last three digits, whether or not the cell has the state's too; nothing for a blank."""
    return "" if is_blank(text) else pad_code(text, COUNTY_DIGITS)[STATE_DIGITS:]


def _town_within_county(text: str) -> str:
    """Return a town's last five digits, whether or not the cell has the county's too; nothing for a blank."""
    return "" if is_blank(text) else pad_code(text, FULL_TOWN_DIGITS)[-TOWN_DIGITS_IN_STATE:]


def _clues(
    batch: Batch, columns: AreaColumns, rows: pd.DataFrame, counties: Set[str]
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each sign that rows are not what their codes suggest, the strongest first.

    ``rows`` has the :class:`_Reading` and the ``name`` of each row of ``batch``, and ``counties`` are the real ones.
    A sign is an array of the kind that it shows each row to be, empty where it shows nothing, and its own description.
    """
    if rows.empty:
        return
    is_bare = rows["bare"].to_numpy()
    codes = rows["code"]

    def described(key: str) -> str:
        return f"the column {batch.headings[key]}"

    def numbers_in(key: str) -> np.ndarray:
        return np.array(batch.text(key, _number_in))

    if columns.summary_level:
        stated = np.array(batch.text(columns.summary_level, _kind_of_level))
        yield np.where(np.isin(stated, [COUNTY, TOWN]), "", stated), described(columns.summary_level)

    for key, kind in columns.within.items():
        yield np.where(numbers_in(key) != "", kind, ""), described(key)

    if columns.identifier and columns.subdivision:
        town_coded_as_county = (numbers_in(columns.subdivision) != "") & (rows["kind"] == COUNTY)
        yield np.where(town_coded_as_county, _UNCODED_TOWNS, ""), described(columns.subdivision)

    for key, kind in columns.across.items():
        numbers = numbers_in(key)
        numbered = is_bare & (numbers != "")
        if _rows_are_districts(codes[numbered], numbers[numbered], codes_came_whole=bool(columns.identifier)):
            yield np.where(numbered, kind, ""), described(key)

    if columns.name:
        yield np.where(is_bare, batch.text(columns.name, other_kind_named), ""), described(columns.name)

    is_listed = codes.str[:COUNTY_DIGITS].isin(list(counties))
    # A county that is newer than our list is known by its name.
    in_a_state = codes.str[:STATE_DIGITS].isin(list(all_states()))
    named_a_county = in_a_state & rows["name"].str.match(_NAMED_A_COUNTY, case=False)
    is_real = (rows["kind"] != UNKNOWN) & (is_listed | named_a_county)
    yield np.where(is_bare & ~is_real, UNKNOWN, ""), "the list of counties"


def _rows_are_districts(codes: pd.Series, districts: np.ndarray, *, codes_came_whole: bool) -> bool:
    """Say whether rows that have a column of districts, or of like areas, are of those and not of counties.

    A table of counties may well say which district each lies in. But then no county is in it under two districts, and
    the codes are not made from the districts' numbers, as 35001 is from district 1 of state 35.
    """
    pairs = set(zip(codes, districts, strict=True))
    if len(pairs) > codes.nunique():
        return True
    return codes_came_whole and all(code.endswith(district.zfill(3)) for code, district in pairs)


def _number_in(text: str) -> str:
    """Return a cell's code without its zeros; nothing for a blank, or for zeros alone."""
    return "" if is_blank(text) else re.sub(r"^'?0*|\.0+$", "", text)


def _kind_of_level(text: str) -> str:
    """Return the kind of area that a cell's summary level stands for; nothing if the cell is no number."""
    level = _number_in(text)
    if not level.isdecimal():
        return ""
    return _BY_SUMMARY_LEVEL.get(level.zfill(_SUMMARY_LEVEL_DIGITS), _OTHER)
