"""Read a crosswalk from PUMAs to counties or MCDs, in the layout of the Missouri Census Data Center's Geocorr.

Each row is the piece that one PUMA shares with one place. Its allocation factor, ``afact``, is the piece's share of the
people of the source area, and ``afact2`` is its share of the target's. Either the PUMA or the place may be the source.
"""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from vra_lib.data.files import Batch, Source, Table, open_table
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography import (
    COUNTY_DIGITS,
    FULL_TOWN_DIGITS,
    PUERTO_RICO,
    PUMA_DIGITS_IN_STATE,
    STATE_DIGITS,
    TOWN_DIGITS_IN_STATE,
    all_states,
    pad_code,
    parse_state,
)
from vra_lib.data.geography.kinds import COUNTY, MCD
from vra_lib.data.records.persons import STATE_KEYS
from vra_lib.support.arrays import Bools
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice

UNKNOWN_CENSUS = 0
#: Geocorr's names for the PUMA's column, with the census that defines each. A census's usual name comes last.
CENSUS_OF_COLUMN = {
    "puma2k": 2000,
    "puma00": 2000,
    "puma10": 2010,
    "puma12": 2010,
    "puma20": 2020,
    "puma22": 2020,
    "puma": UNKNOWN_CENSUS,
}
#: The keys that tell the header from a title, and of which a merge may have left two copies.
_MAIN_KEYS = {"state", "county", "county14", "afact", "afact2", *CENSUS_OF_COLUMN}

# Patterns for the keys of the other columns, which change with Geocorr's edition. Those that start with "ct" are for
# Connecticut, whose planning regions replaced its counties in 2022.
_COUNTY_CODE = r"county(\d\d|2k|_?fips?|fp)?|ct_?(county|reg|region)\d*"
_COUNTY_NAME = r"(cnty|county)_?name\d*"
_CONNECTICUT_NAME = r"ct_?(county|cnty|reg|region)_?name\d*"
_MCD_CODE = r"(mcd|cousub(fp)?)(\d\d|2k)?"
_MCD_NAME = r"(mcd|cousub)_?name\d*"
_POPULATION = r"pop(\d\d|2k)"

#: The factors are rounded, so those of one area may miss a sum of 1 by this much.
_FACTOR_TOLERANCE = 0.02
#: The people in every PUMA, where a file gives factors alone.
_NOMINAL_PUMA_SIZE = 100_000


@dataclass(frozen=True)
class Crosswalk:
    """What one file says of how PUMAs and places overlap.

    Attributes
    ----------
    name
        The file's name, for messages.
    census
        The year of the census that defines its PUMAs, or ``UNKNOWN_CENSUS``.
    links
        A row for each piece that a ``puma`` shares with a place (``geo_type``, ``geo_id``, ``geo_name``), with the
        piece's people, ``pop``. It also has the ``state``, the ``county`` that the place is or lies in, and the
        ``puma_name``. The last two are empty text if unknown.
    unplaced
        By state, the people in rows that name no PUMA or no place; NaN if the file does not count them.
    """

    name: str
    census: int
    links: pd.DataFrame
    notices: list[Notice]
    unplaced: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Columns:
    """The keys of a file's columns. It has a ``county`` or an ``mcd``, or both; what it lacks is empty text."""

    puma: str
    county: str
    mcd: str
    population: str


def read_crosswalk(source: Source) -> Crosswalk:
    """Read a Geocorr file, made in either direction."""
    table = open_table(source, _MAIN_KEYS | {"stab"})
    table = table.unmerged(_MAIN_KEYS).with_aliases(dict.fromkeys(STATE_KEYS, "state"))
    columns = _find_columns(table)
    batch = _without_second_header(table.whole(), columns)
    batch, states = _rows_of_states(batch, columns)

    # Geocorr gives a sliver that lies in no PUMA, or in no place, a row with a blank.
    is_sliver = _is_blank(batch, columns.puma) | _is_blank(batch, columns.county or columns.mcd)
    if is_sliver.all():
        raise InputError(f"{table.name} has no row with both a PUMA and a place.")
    unplaced = _people_by_state(batch.where(is_sliver), columns, states[is_sliver])

    links = _links(table, batch.where(~is_sliver), columns, states[~is_sliver].reset_index(drop=True))
    return Crosswalk(table.name, CENSUS_OF_COLUMN[columns.puma], links, sorted(table.notices), unplaced)


def _find_columns(table: Table) -> _Columns:
    """Find a crosswalk's columns, or refuse a table that lacks any that is needed."""
    puma = table.find("|".join(CENSUS_OF_COLUMN))
    county = table.find(_COUNTY_CODE) or ""
    mcd = table.find(_MCD_CODE) or ""
    if not puma or not (county or mcd):
        lacking = "county or county subdivision" if puma else "PUMA (puma12 or puma22)"
        raise InputError(f"{table.name} has no column for the {lacking}, which a Geocorr crosswalk needs.")
    required = ["afact"]
    if not county:  # a county's code starts with its state's
        required.append("state")
    table.require(required, "a Geocorr crosswalk")

    other_counties = [key for key in table.keys if re.fullmatch(_COUNTY_CODE, key) and key != county]
    if other_counties:
        sentence = f"{table.name} has several columns of counties. It was read by {county}, not {other_counties[0]}."
        table.notices.add(Notice("several-county-columns", sentence))
    return _Columns(puma, county, mcd, population=table.find(_POPULATION) or "")


def _without_second_header(batch: Batch, columns: _Columns) -> Batch:
    """Drop the row of descriptions that Geocorr puts under its header. It has words where numbers belong."""
    first_cells = [batch.text(key)[0] for key in ("afact", columns.puma)]
    if all(re.search("[a-z]{4}", cell.lower()) for cell in first_cells):
        return batch.where(np.arange(len(batch)) > 0)
    return batch


def _rows_of_states(batch: Batch, columns: _Columns) -> tuple[Batch, pd.Series]:
    """Return the rows that are not of Puerto Rico, which Section 203 leaves out, and the state of each."""
    if "state" in batch:
        key, digits = "state", STATE_DIGITS
    else:
        key, digits = columns.county, COUNTY_DIGITS

    def state_in(code: str) -> str:
        return pad_code(code, digits)[:STATE_DIGITS]

    batch = batch.where(np.array(batch.text(key, state_in)) != PUERTO_RICO)
    if not len(batch):
        raise InputError(f"{batch.source} has no row for any state.")
    return batch, pd.Series(batch.text(key, lambda code: parse_state(state_in(code))), dtype=str)


def _people_by_state(batch: Batch, columns: _Columns, states: pd.Series) -> dict[str, float]:
    """Add up the rows' people. A state with nobody is left out, and one whose rows are not counted gets NaN."""
    counts = batch.numbers(columns.population, blank_ok=True) if columns.population else np.nan
    people = pd.Series(counts, index=states.to_numpy())
    return people[people != 0].groupby(level=0).sum(min_count=1).to_dict()


def _links(table: Table, batch: Batch, columns: _Columns, states: pd.Series) -> pd.DataFrame:
    """Return :attr:`Crosswalk.links`, from rows that each have a PUMA and a place."""
    pumas = states + batch.text(columns.puma, partial(pad_code, digits=PUMA_DIGITS_IN_STATE))
    links = pd.DataFrame({"state": states, "puma": pumas})
    links["county"] = _county_codes(batch, columns.county, states) if columns.county else ""
    links["geo_type"] = COUNTY
    links["geo_id"] = links["county"]
    links["geo_name"] = _place_names(batch, _county_name_key(table, columns), states)
    # A file with the PUMAs of two censuses has the names of both.
    puma_name_key = table.find(rf"({columns.puma}|puma)_?name")
    links["puma_name"] = _with_state_names(_names(batch, puma_name_key), states)

    # The places as Geocorr divided them, in which a town that spans two counties is two.
    geocorr_places = links["county"]
    if columns.mcd:
        towns = states + batch.text(columns.mcd, lambda code: pad_code(code, FULL_TOWN_DIGITS)[-TOWN_DIGITS_IN_STATE:])
        geocorr_places = links["county"] + towns
        # The law applies to towns in only some states. In the others, a row stays with its county.
        in_state_of_towns = states.map(lambda state: all_states()[state].jurisdiction_type == MCD)
        if not columns.county:
            cause = "is in a state that needs counties, and the file has no county column"
            batch.check(~in_state_of_towns.to_numpy(), columns.mcd, cause)
        town_names = _place_names(batch, table.find(_MCD_NAME), states)
        town_links = links.assign(geo_type=MCD, geo_id=towns, geo_name=town_names)
        links = links.mask(in_state_of_towns, town_links, axis=0)

    every_cell = pd.DataFrame({key: batch.text(key) for key in batch.cells})
    batch.check(every_cell.duplicated().to_numpy(), columns.puma, "is in a row that repeats an earlier one")
    links["pop"] = _link_sizes(batch, columns, links["puma"], geocorr_places)
    return links


def _is_blank(batch: Batch, key: str) -> Bools:
    return np.array([is_blank(text) for text in batch.text(key)])


def _county_codes(batch: Batch, key: str, states: pd.Series) -> pd.Series:
    """Return five-digit codes, from a column that has either those or only the last three digits."""
    codes = pd.Series(batch.text(key, partial(pad_code, digits=COUNTY_DIGITS)), dtype=str)
    stated = codes.str[:STATE_DIGITS]  # "00" where the code had three digits
    batch.check(((stated != states) & (stated != "00")).to_numpy(), key, "is not in this row's state")
    return states + codes.str[STATE_DIGITS:]


def _county_name_key(table: Table, columns: _Columns) -> str | None:
    """Find the counties' names. A file may name both Connecticut's regions and its counties, so go by the codes."""
    if columns.county.startswith("ct"):
        return table.find(_CONNECTICUT_NAME) or table.find(_COUNTY_NAME)
    return table.find(_COUNTY_NAME) or table.find(_CONNECTICUT_NAME)


def _names(batch: Batch, key: str | None) -> pd.Series:
    """Return a column of names, or empty text for each row if the file has no such column."""
    names = batch.text(key) if key else [""] * len(batch)
    return pd.Series(names, dtype=str).str.replace("\N{NO-BREAK SPACE}", " ")


def _place_names(batch: Batch, key: str | None, states: pd.Series) -> pd.Series:
    """Turn Geocorr's "Colbert AL" into "Colbert, Alabama"."""
    without_postal_code = _names(batch, key).str.replace(r",? [A-Z]{2}( \(R\))?$", "", regex=True)
    return _with_state_names(without_postal_code, states)


def _with_state_names(names: pd.Series, states: pd.Series) -> pd.Series:
    """Put its state's name after each name that is not empty."""
    state_names = states.map(lambda state: all_states()[state].name)
    return (names + ", " + state_names).where(names != "", "")


def _link_sizes(batch: Batch, columns: _Columns, pumas: pd.Series, places: pd.Series) -> pd.Series:
    """Return each row's people, having checked by the factors that every PUMA is whole.

    ``pumas`` and ``places`` identify each row's two areas.
    """
    factors = {key: pd.Series(batch.between(key, 0, 1, blank_ok=True)) for key in ("afact", "afact2") if key in batch}
    people = _people(batch, columns.population, factors["afact"]) if columns.population else None

    # The factors add up to 1 within each source area, which shows the direction in which the file was made.
    pumas_are_source = _adds_up_to_one(factors["afact"], pumas, people).all()
    places_are_source = _adds_up_to_one(factors["afact"], places, people).all()
    share_of_puma = "afact2" if places_are_source and not pumas_are_source else "afact"

    if share_of_puma in factors:
        cause = "and its PUMA's other factors do not add up to 1. Keep all of a state's rows"
        batch.check(~_adds_up_to_one(factors[share_of_puma], pumas, people), share_of_puma, cause)
    if people is not None:  # these are exact, where the factors are rounded
        return people
    if share_of_puma not in factors:
        raise InputError(f"{batch.source} leads from counties to PUMAs, and has neither populations nor afact2.")
    return _NOMINAL_PUMA_SIZE * factors[share_of_puma].fillna(0)


def _people(batch: Batch, key: str, factors: pd.Series) -> pd.Series:
    """Return the column of populations. A blank there is nobody, unless the row's factor shows that it has people."""
    is_empty = _is_blank(batch, key) & ~(factors > 0).to_numpy()
    people = pd.Series(0.0, index=factors.index)
    people[~is_empty] = batch.where(~is_empty).counts(key)
    return people


def _adds_up_to_one(factors: pd.Series, areas: pd.Series, people: pd.Series | None) -> Bools:
    """Say for each row whether the factors of its area add up to 1.

    Geocorr leaves a factor blank where it would divide by nobody. Any blank is worked out from ``people``, and an area
    that still has only blanks passes.
    """
    if people is not None:
        factors = factors.fillna(people / people.groupby(areas).transform("sum"))
    sums = factors.groupby(areas).transform("sum", min_count=1)
    return (sums.isna() | ((sums - 1).abs() <= _FACTOR_TOLERANCE)).to_numpy()
