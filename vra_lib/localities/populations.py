"""Read tables of county populations by race and origin, which show where in a PUMA each group lives."""

import re
from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd
import pyarrow as pa

from vra_lib.data.files import Batch, Source, Table, column_key, open_table
from vra_lib.data.geography.row_areas import COUNTY, UNKNOWN, AreaColumns, check_row_areas, passed_over, row_areas
from vra_lib.data.groups import EVERYONE, all_groups, find_group
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Doubt

#: The columns of a long table's labels and counts: the CVAP special tabulation's, B03002 made long, and tidycensus's.
_LONG = [("lntitle", "cvap_est"), ("bracket_label", "units"), ("variable", "estimate"), ("variable", "value")]
_CODES = ("geoid", "geo_id", "fips")
_KNOWN = {*_CODES, "state", "county", "name", "hispanic", *(column for pair in _LONG for column in pair)}
#: What the headings and labels mean that are not simply a group's name. Several with one meaning are added up.
_MEANINGS = {
    r"total( population)?|population|b03002 001e?": EVERYONE,
    r"hispanic or latino( any race)?|b03002 012e?": "hispanic",
    r"asian( alone| non hispanic| and white| american alone or in combo)?|b03002 006e?": "asian",
    r"american indian( or| and)? alaska native( alone| non hispanic| and white| and black.*)?": "aian",
    r"aian|b03002 005e?": "aian",
    r"chinese except taiwanese|taiwanese": "chinese",
}
_PERCENT, _SHARE = {"%", "pct", "perc", "percent", "percentage"}, {"share", "prop", "proportion", "fraction"}


@dataclass(frozen=True)
class CountyPopulations:
    """A table's ``counts``, by county. Columns are groups' keys, the families ``asian`` and ``aian``, and ``all``."""

    name: str
    counts: pd.DataFrame
    notices: list[str]


def read_county_populations(source: Source, known: Set[str] = frozenset()) -> CountyPopulations:
    """Read a table with a row for each county, or for each county and group.

    The ``known`` county codes, which are those of the user's crosswalks, count as real.
    """
    table = open_table(source, _KNOWN).unmerged(_CODES)
    batch, column, counties = _counties(table, known)
    label, count = next((pair for pair in _LONG if set(pair) <= set(table.keys)), ("", ""))
    labels = np.array(batch.text(label) if label else [""] * len(batch))
    batch.check(pd.MultiIndex.from_arrays([counties, labels]).duplicated(), column, "is in an earlier row too")

    wide = {_heading(batch, key): _values(batch, key) for key in batch.cells if _meaning(key)}
    counts = pd.DataFrame(wide, index=counties).groupby(level=0).first()
    if label:
        wanted = np.array(batch.text(label, _meaning)) != ""
        long = pd.Series(_values(batch.where(wanted), count), index=[counties[wanted], labels[wanted]]).unstack()
        meant = set(map(_meaning, long))
        counts = long.join(counts[[heading for heading in counts if _meaning(heading) not in meant]], how="outer")
    counts = _as_counts(table, counts)
    if not set(counts.columns) - {EVERYONE}:
        raise InputError(
            f"{table.name} has no count of any language group. It needs columns named like Hispanic or Korean, or "
            "the layout of table B03002 or of the CVAP special tabulation."
        )
    unread = [name for name in dict.fromkeys([*table.headings, *labels]) if not _meaning(name)]
    if misspelt := [name for name in unread if get_close_matches(column_key(name), all_groups(), cutoff=0.85)]:
        table.notices.add(f"{table.name}: these are not quite a group's name, and were not used: {listed(misspelt)}.")
    return CountyPopulations(table.name, counts, sorted(table.notices))


def _counties(table: Table, known: Set[str]) -> tuple[Batch, str, np.ndarray]:
    """Return the rows of counties, the column that identifies them, and their codes."""
    columns, batch = AreaColumns.of(table), table.whole()
    column = columns.identifier or columns.county
    sums = np.array([bool(re.fullmatch(r"(?i)(grand )?total", code)) for code in batch.text(column)])
    labels = np.array(batch.text(columns.identifier or table.keys[0])) == "Geography"  # data.census.gov's second header
    if sums.any():
        table.notices.add(
            f"{table.name}: these rows are totals, and were passed over: {listed(map(str, batch.rows[sums]))}."
        )
    batch = batch.where(~(sums | labels))
    if not len(batch):
        raise InputError(f"{table.name} has no row for any county.")
    areas = row_areas(batch, columns, known)
    if (areas["kind"] == UNKNOWN).all():  # none can be taken for a county of the crosswalk, and the run says so
        return batch, column, areas["code"].to_numpy()
    table.notices.update(check_row_areas(table.name, areas))
    is_county = (areas["kind"] == COUNTY).to_numpy()
    if not is_county.any():
        raise InputError(f"{table.name}, column {batch.headings[column]}: no row has a county's five-digit code.")
    if not is_county.all():
        kinds, rows = passed_over(areas)[1] or "towns", listed(map(str, batch.rows[~is_county]))
        table.notices.add(f"{table.name}: {(~is_county).sum():,} row(s) of {kinds} were passed over: {rows}.")
    return batch.where(is_county), column, areas["code"].to_numpy()[is_county]


def _heading(batch: Batch, key: str) -> str:
    """Return a column's heading, marked as a percentage if its cells are."""
    signed = any(text.endswith("%") for text in batch.text(key)) and not _unit(key)
    return batch.headings[key] + " %" * signed


def _values(batch: Batch, key: str) -> Floats:
    texts = batch.text(key)
    if any(text.endswith("%") for text in texts):
        batch = replace(batch, cells={key: pa.array([text.removesuffix("%") for text in texts])})
    return batch.counts(key)


def _as_counts(table: Table, given: pd.DataFrame) -> pd.DataFrame:
    """Turn any shares into counts, and add up the columns that have one meaning."""
    totals = [heading for heading in given if _meaning(heading) == EVERYONE and not _unit(heading)]
    total = given[totals[0]] if totals else None
    counted = {_meaning(heading) for heading in given if not _unit(heading)}
    counts: dict[str, pd.Series] = {}
    for heading, values in given.items():
        meaning, unit, where = _meaning(str(heading)), _unit(str(heading)), f"{table.name}, {heading}"
        if (unit and meaning in counted) or (meaning == EVERYONE and heading not in totals[:1]):
            continue  # it says again what another column does
        # Published counts are whole numbers, and no large county has under 100 Hispanic people.
        large = total is not None and total.max() > 20_000
        fractions, small = bool((values % 1 > 0).any()), meaning != EVERYONE and values.max() <= 100
        if unit or (small and fractions and large):
            if total is None:
                useless = f"{where}: these are shares, and there is no column Total to turn them into counts."
                if not counted:
                    raise InputError(useless)
                table.notices.add(Doubt(f"{useless} They were not used."))
                continue
            if values.max() > 100:
                raise InputError(f"{where}: these should be shares, but the one for {values.idxmax()} is over 100.")
            scale = 100 if unit == "percent" or values.max() > 1 else 1
            counts[heading] = values / scale * total
            kind = "percentages" if scale == 100 else "shares"
            table.notices.add(f"{where}: these are {kind}, so each was multiplied by the county's {totals[0]}.")
            continue
        counts[heading] = values
        effect = "They were used as counts, and may put the group in the wrong counties."
        if small and (fractions or (meaning == "hispanic" and large)):
            table.notices.add(Doubt(f"{where}: no value is over 100, so these may be percentages. {effect}"))
        elif total is not None and (over := values > 1.05 * total + 10).any():
            table.notices.add(Doubt(f"{where}: the value for {over.idxmax()} exceeds its {totals[0]}. {effect}"))
    return pd.DataFrame(counts, index=given.index).T.groupby(_meaning).sum(min_count=1).T


def _words(label: str) -> list[str]:
    return re.findall(r"[a-z0-9]+|%", column_key(label))


def _unit(label: str) -> str:
    words = set(_words(label))
    return "percent" if words & _PERCENT else "share" if words & _SHARE else ""


def _meaning(label: str) -> str:
    words = " ".join(word for word in _words(label) if word not in _PERCENT | _SHARE)
    for pattern, meaning in _MEANINGS.items():
        if re.fullmatch(pattern, words):
            return meaning
    with suppress(InputError):
        return find_group(words).key
    return ""
