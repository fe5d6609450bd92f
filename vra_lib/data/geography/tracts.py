"""Build a crosswalk from two of the Bureau's files: which PUMA each tract lies in, and how many people it has."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from vra_lib.data.files import Source, Table, open_table
from vra_lib.data.geography import COUNTY_DIGITS, PUMA_DIGITS_IN_STATE, STATE_DIGITS, pad_code
from vra_lib.data.geography.geocorr import UNKNOWN_CENSUS, Crosswalk, read_crosswalk
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

#: The columns that together make a tract's code, with the digits of each.
_TRACT_PARTS = {"statefp": 2, "countyfp": 3, "tractce": 6}
TRACT_COLUMNS = frozenset({*_TRACT_PARTS, "puma5ce", "population"})
#: Section 203 leaves out the island areas, whose codes lie between the real states' and the fictional ones'.
_LAST_REAL_STATE = "56"
_FIRST_FICTIONAL_STATE = "80"
#: Tracts are redrawn at each census, so two files are of one census only if they share nearly all their tracts.
_SHARE_OF_TRACTS = 0.99


def is_tract_file(table: Table) -> bool:
    """Say whether a table gives tracts' PUMAs or their populations."""
    keys = set(table.keys)
    return keys >= set(_TRACT_PARTS) and ("puma5ce" in keys or "population" in keys)


def read_crosswalks(sources: Sequence[Source]) -> list[Crosswalk]:
    """Read Geocorr's files, and join each tract-to-PUMA file to the populations of its own census."""
    tables = [open_table(source, TRACT_COLUMNS | {"afact", "state", "county"}) for source in sources]
    crosswalks = []
    tract_tables = []
    for source, table in zip(sources, tables, strict=True):
        if is_tract_file(table):
            tract_tables.append(table)
        else:
            crosswalks.append(read_crosswalk(source))

    population_tables = [table for table in tract_tables if "population" in table.keys]
    puma_tables = [table for table in tract_tables if "puma5ce" in table.keys]
    if tract_tables and not (population_tables and puma_tables):
        lacking = "tracts' populations (CenPop2020_Mean_TR.txt)" if puma_tables else "the tract-to-PUMA file"
        raise InputError(f"{tract_tables[0].name} makes a crosswalk only together with {lacking}. Give both.")
    populations = [_by_tract(table, "population") for table in population_tables]
    return crosswalks + [_crosswalk_from_tracts(table, populations) for table in puma_tables]


def _by_tract(table: Table, column: str) -> pd.Series:
    """Return the column ``population`` or ``puma5ce``, indexed by the tracts' 11-digit codes."""
    batch = table.whole([*_TRACT_PARTS, column])
    parts = [batch.text(key, partial(pad_code, digits=digits)) for key, digits in _TRACT_PARTS.items()]
    tracts = pd.Index([state + county + tract for state, county, tract in zip(*parts, strict=True)])
    batch.check(tracts.duplicated(), "tractce", "is in an earlier row too")
    if column == "population":
        values = pd.Series(batch.counts(column), index=tracts)
    else:
        values = pd.Series(batch.text(column, partial(pad_code, digits=PUMA_DIGITS_IN_STATE)), index=tracts)
    states = tracts.str[:STATE_DIGITS]
    return values[(states <= _LAST_REAL_STATE) | (states >= _FIRST_FICTIONAL_STATE)]


def _crosswalk_from_tracts(table: Table, populations: list[pd.Series]) -> Crosswalk:
    """Add up the people of the tracts that each county shares with each PUMA.

    ``table`` gives each tract's PUMA. Each of ``populations`` is by tract, and may be of any states and census.
    """
    pumas = _by_tract(table, "puma5ce")
    of_this_census = [people for people in populations if np.mean(people.index.isin(pumas.index)) > _SHARE_OF_TRACTS]
    if not of_this_census:
        raise InputError(f"{table.name} does not have the tracts of any file of populations. Give those of its census.")
    people = pd.concat(of_this_census).groupby(level=0).first()
    counted_states = people.index.str[:STATE_DIGITS]
    pumas = pumas[pumas.index.str[:STATE_DIGITS].isin(counted_states)]

    # The sums are laid out as Geocorr would, so that one reader checks and completes every crosswalk.
    counties = pumas.index.str[:COUNTY_DIGITS]
    tracts = pd.DataFrame({"county": counties, "puma": pumas, "pop20": people.reindex(pumas.index)})
    pieces = tracts.groupby(["county", "puma"], as_index=False)["pop20"].sum().query("pop20 > 0")
    states = pieces["county"].str[:STATE_DIGITS]
    pieces["afact"] = pieces["pop20"] / pieces.groupby([states, "puma"])["pop20"].transform("sum")

    notices = sorted(table.notices)
    uncounted = tracts.index[tracts["pop20"].isna()]
    if len(uncounted):
        sentence = f"These tracts of {table.name} have no population, and count as empty: {listed(uncounted)}."
        notices.append(Notice("tracts-without-population", sentence))
    return replace(read_crosswalk(pieces), name=table.name, census=_census_in_name(table), notices=notices)


def _census_in_name(table: Table) -> int:
    """Only its name, such as ``2020_Census_Tract_to_2020_PUMA.txt``, tells a tract-to-PUMA file's census."""
    year = re.search(r"20[1-9]0", Path(table.name).name)
    return int(year.group()) if year else UNKNOWN_CENSUS
