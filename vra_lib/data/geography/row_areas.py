"""Tell which rows of a table are counties or towns, and which are some other kind of area.

The Bureau's long identifiers, such as ``0500000US35001``, say so themselves. A bare code does not: 35001 is a county,
and also a state house district and a ZIP code. So the row's name, the columns beside it and the real counties decide.
"""

import re
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import all_states, pad_code, split_identifier
from vra_lib.data.geography.counties import real_counties
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt, Notice

#: The kinds of row that can be used. Every other kind is named by the words that a message has for it.
COUNTY, TOWN = "county", "mcd"
UNKNOWN = "areas whose codes are no county's"
_WIDER, _OTHER, _ISLANDS = "states or the nation", "other areas", "Puerto Rico or the island areas"
_NO_LEGAL_UNIT = "county subdivisions that are not legal units"
_TRACTS, _BLOCKS, _DISTRICTS, _ZIP = "census tracts", "blocks or block groups", "districts", "ZIP code areas"
_PLACES, _PUMAS, _METROS, _TRIBAL = "cities and other places", "PUMAs", "metropolitan or urban areas", "tribal areas"
_LABELS = "labels"
_ISLAND_CODES = ("60", "66", "69", "72", "78")

_BY_SUMMARY_LEVEL = {"050": COUNTY, "060": TOWN, "140": _TRACTS, "150": _BLOCKS, "160": _PLACES, "795": _PUMAS}
_BY_SUMMARY_LEVEL |= dict.fromkeys(["010", "020", "030", "040"], _WIDER) | {"250": _TRIBAL, "310": _METROS, "860": _ZIP}
_BY_SUMMARY_LEVEL |= dict.fromkeys(["500", "610", "620", "950", "960", "970"], _DISTRICTS)
_BY_NAME = {
    r"\bblock\b(?! island)": _BLOCKS,
    r"\btract\b": _TRACTS,
    r"\bzcta|\bzip\b": _ZIP,
    r"\bpuma\b": _PUMAS,
    r"\b(sub)?district\b(?! of columbia| township)": _DISTRICTS,
    r"\b(metro|micro|urban)\w* (statistical )?(area|cluster)": _METROS,
    r"\(part\)": "parts of counties",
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
_MOST_UNKNOWN_SHARE, _MOST_UNKNOWN = 0.2, 2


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
        """Find them, or refuse a table that gives no codes."""

        def find(*patterns: str) -> str:
            return next(filter(None, map(table.find, patterns)), "")

        def kinds(patterns: Mapping[str, str]) -> dict[str, str]:
            return {key: kind for pattern, kind in patterns.items() if (key := find(pattern))}

        identifier, county = find(r"geo[._]?id|geo\.id2|fips"), find(r"county_?(fips?|fp)", "county")
        if not (identifier or county):
            raise InputError(f"{table.name} has no column GEO_ID, nor state and county, to give each place's code.")
        return cls(
            identifier,
            find(r"state_?(fips?|fp)", "state"),
            county,
            find(_SUBDIVISION),
            find(r"name|geo_?name|geo\.display_label|namelsad|area_name"),
            find(r"sum(mary)?_?(level|lvl|lev)"),
            kinds(_WITHIN_COUNTY),
            kinds(_ACROSS_COUNTIES),
        )

    @property
    def keys(self) -> list[str]:
        """All of them."""
        single = [self.identifier, self.state, self.county, self.subdivision, self.name, self.summary_level]
        return [*filter(None, single), *self.within, *self.across]


def row_areas(batch: Batch, columns: AreaColumns, counties: Set[str] = frozenset()) -> pd.DataFrame:
    """Return each row's ``kind`` of area, its ``name``, and the ``code`` of a county (5 digits) or a town (10).

    Where the code could pass for one of those and the row is of another kind, ``clue`` says what shows that.
    ``counties`` are any that the user's crosswalks have, which count as real.
    """
    if columns.identifier:
        index, parsed = batch.parse(columns.identifier, _parse_identifier)
        rows = pd.DataFrame(parsed, columns=["kind", "code", "bare"]).take(index).reset_index(drop=True)
    else:
        rows = pd.DataFrame(map(_parse_identifier, _joined_codes(batch, columns)), columns=["kind", "code", "bare"])
    rows["name"] = batch.text(columns.name) if columns.name else ""
    candidate = rows["kind"].isin([COUNTY, TOWN, UNKNOWN]).to_numpy()
    rows["clue"] = ""
    for kinds, clue in _clues(batch.where(candidate), columns, rows[candidate], real_counties() | counties):
        unmasked = (kinds != "") & (rows.loc[candidate, "clue"] == "").to_numpy()
        rows.loc[rows.index[candidate][unmasked], "kind"] = kinds[unmasked]
        rows.loc[rows.index[candidate][unmasked], "clue"] = clue
    towns = rows[rows["kind"] == TOWN]
    legal = [code for code, state in all_states().items() if state.jurisdiction_type == TOWN]
    # The code 00000 is for the water that belongs to no town.
    rows.loc[towns.index[~towns["code"].str[:2].isin(legal) | towns["code"].str.endswith("00000")], "kind"] = (
        _NO_LEGAL_UNIT
    )
    return rows.drop(columns="bare")


def check_row_areas(name: str, rows: pd.DataFrame) -> list[Notice]:
    """Refuse a table of other areas that pass for counties, and warn of a few codes that are no county's.

    ``rows`` are those of :func:`row_areas`, for the whole table.
    """
    usable = rows.loc[rows["kind"].isin([COUNTY, TOWN]), "code"].nunique()
    unknown = rows.loc[rows["kind"] == UNKNOWN, "code"].unique()
    remedy = "Give the table for counties, or for county subdivisions where those are the legal units."
    disguised = rows[(rows["clue"] != "") & (rows["kind"] != UNKNOWN)]
    if not usable and len(disguised):
        kind, clue = disguised.iloc[0][["kind", "clue"]]
        raise InputError(f"{name}: its rows are not counties. They are {kind}, as {clue} shows. {remedy}")
    if len(unknown) > max(_MOST_UNKNOWN if usable else 0, _MOST_UNKNOWN_SHARE * (usable + len(unknown))):
        raise InputError(
            f"{name}: its rows are not counties. {len(unknown):,} of its {usable + len(unknown):,} codes are no "
            f"county's ({listed(unknown, 3)}), so they may be districts or ZIP code areas. {remedy}"
        )
    if len(unknown):
        return [
            Doubt(
                "unknown-county-codes",
                f"{name}: these codes are no county's, so their rows were not used: {listed(unknown)}.",
            )
        ]
    return []


def passed_over(rows: pd.DataFrame) -> tuple[int, str]:
    """Count the ``rows`` of :func:`row_areas` that are of other areas, and name their kinds, the commonest first."""
    kinds = rows.loc[~rows["kind"].isin([COUNTY, TOWN, _LABELS]), "kind"].value_counts()
    return int(kinds.sum()), listed(kinds.index, 3, "; ")


def other_kind_named(name: str) -> str:
    """Return the kind of area that a name shows, such as "State House District 1"; nothing for a county's."""
    return next((kind for pattern, kind in _BY_NAME.items() if re.search(pattern, name, re.IGNORECASE)), "")


def _parse_identifier(text: str) -> tuple[str, str, bool]:
    """Return the kind of area that a code alone suggests, the code, and whether it is bare."""
    if text.lower() in ("geography", "id", "id2"):  # a second header
        return _LABELS, "", False
    if long := split_identifier(text):
        level, code = long
        kind = _BY_SUMMARY_LEVEL.get(level, _OTHER)
        if kind not in (COUNTY, TOWN):
            return kind, "", False
        if code[:2] in _ISLAND_CODES:
            return _ISLANDS, "", False
        if not re.fullmatch(r"\d{5}" if kind == COUNTY else r"\d{10}", code) or code[:2] not in all_states():
            raise ValueError("is not the code of a county or a town, though it starts like one")
        return kind, code, False
    if number := re.fullmatch(r"'?(\d+)([.,]0+)?", text):
        digits = number[1]
        if len(digits) not in (4, 5, 9, 10):  # a spreadsheet drops a leading zero
            return {1: _WIDER, 2: _WIDER, 11: _TRACTS, 12: _BLOCKS}.get(len(digits), _OTHER), "", True
        code = digits.zfill(5 if len(digits) <= 5 else 10)
        if code[:2] in _ISLAND_CODES:
            return _ISLANDS, "", True
        if code[2:] == "000":
            return _WIDER, "", True
        return COUNTY if len(code) == 5 else TOWN, code, True
    if re.fullmatch(r"\d[\w.+-]{1,20}", text):  # Vermont's districts have codes like 50A-1
        return UNKNOWN, text, True
    raise ValueError("is not a place's code, such as 0500000US13139 or 13139")


def _joined_codes(batch: Batch, columns: AreaColumns) -> list[str]:
    """Put together the codes that the API gives in parts. Without a state, the county's column has them whole."""
    if not columns.state:
        counties = batch.text(columns.county, partial(pad_code, digits=5))
    else:
        states = batch.text(columns.state, partial(pad_code, digits=2))
        within_state = batch.text(columns.county, partial(_last_digits, digits=3, of=5))
        counties = [state + county for state, county in zip(states, within_state, strict=True)]
    if not columns.subdivision:
        return counties
    towns = batch.text(columns.subdivision, partial(_last_digits, digits=5, of=10))
    return [county + town for county, town in zip(counties, towns, strict=True)]


def _last_digits(text: str, digits: int, of: int) -> str:
    return "" if is_blank(text) else pad_code(text, of)[-digits:]


def _clues(
    batch: Batch, columns: AreaColumns, rows: pd.DataFrame, counties: Set[str]
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each sign that rows are not what their codes suggest, the strongest first: their kinds, and the sign."""
    if rows.empty:
        return
    bare, codes = rows["bare"].to_numpy(), rows["code"]

    def column(key: str) -> str:
        return f"the column {batch.headings[key]}"

    def numbers_in(key: str) -> np.ndarray:
        return np.array(batch.text(key, _number_in))

    if columns.summary_level:
        stated = np.array(batch.text(columns.summary_level, _kind_of_level))
        yield np.where(np.isin(stated, [COUNTY, TOWN]), "", stated), column(columns.summary_level)
    for key, kind in columns.within.items():
        yield np.where(numbers_in(key) != "", kind, ""), column(key)
    if columns.identifier and columns.subdivision:
        of_towns = (numbers_in(columns.subdivision) != "") & (rows["kind"] == COUNTY)
        yield np.where(of_towns, "county subdivisions without their ten-digit codes", ""), column(columns.subdivision)
    for key, kind in columns.across.items():
        numbers = numbers_in(key)
        filled = bare & (numbers != "")
        # A table of counties may well say which district each lies in. Then no county is in it under two districts,
        # and the counties' codes are not made from the districts'.
        pairs = set(zip(codes[filled], numbers[filled], strict=True))
        made_from = bool(columns.identifier) and all(code.endswith(number.zfill(3)) for code, number in pairs)
        if made_from or len(pairs) > codes[filled].nunique():
            yield np.where(filled, kind, ""), column(key)
    if columns.name:
        yield np.where(bare, batch.text(columns.name, other_kind_named), ""), column(columns.name)
    # A county that is newer than our list is known by its name.
    vouched = codes.str[:2].isin(list(all_states())) & rows["name"].str.match(_NAMED_A_COUNTY, case=False)
    real = (rows["kind"] != UNKNOWN) & (codes.str[:5].isin(list(counties)) | vouched)
    yield np.where(bare & ~real, UNKNOWN, ""), "the list of counties"


def _number_in(text: str) -> str:
    """Return a cell's code without its zeros; nothing for a blank, or for zeros alone."""
    return "" if is_blank(text) else re.sub(r"^'?0*|\.0+$", "", text)


def _kind_of_level(text: str) -> str:
    level = _number_in(text)
    return _BY_SUMMARY_LEVEL.get(level.zfill(3), _OTHER) if level.isdecimal() else ""
