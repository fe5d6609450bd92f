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
from vra_lib.support.notices import Doubt, Notice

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
_PERCENT = {"%", "pct", "perc", "percent", "percentage"}
_SHARE = {"share", "prop", "proportion", "fraction"}
_LARGE_COUNTY = 20_000


@dataclass(frozen=True)
class CountyPopulations:
    """A table's ``counts``, by county. Columns are groups' keys, the families ``asian`` and ``aian``, and ``all``.

    Its ``universe`` is ``cit`` if it counts adult citizens, and ``pop`` if people of all ages.
    """

    name: str
    counts: pd.DataFrame
    notices: list[Notice]
    universe: str = "pop"


def read_county_populations(source: Source, known: Set[str] = frozenset()) -> CountyPopulations:
    """Read a table with a row for each county, or for each county and group.

    The ``known`` county codes, which are those of the user's crosswalks, count as real.
    """
    table = open_table(source, _KNOWN).unmerged(_CODES)
    batch, code_column, counties = _counties(table, known)
    label_column, count_column = next((pair for pair in _LONG if set(pair) <= set(table.keys)), ("", ""))
    labels = _in_one_spelling(batch.text(label_column) if label_column else [""] * len(batch))
    batch.check(pd.MultiIndex.from_arrays([counties, labels]).duplicated(), code_column, "is in an earlier row too")

    columns = {_heading(batch, key): _values(batch, key) for key in batch.cells if _meaning(key)}
    counts = pd.DataFrame(columns, index=counties).groupby(level=0).first()
    if label_column:
        is_group = np.array(batch.text(label_column, _meaning)) != ""
        values = _values(batch.where(is_group), count_column)
        from_rows = pd.Series(values, index=[counties[is_group], labels[is_group]]).unstack()
        # A long table may have a column too, such as the total. It is used unless a row gives the same.
        in_rows = set(map(_meaning, from_rows))
        counts = from_rows.join(
            counts[[heading for heading in counts if _meaning(heading) not in in_rows]], how="outer"
        )
    counts = _as_counts(table, counts)
    if not set(counts.columns) - {EVERYONE}:
        raise InputError(
            f"{table.name} has no count of any language group. It needs columns named like Hispanic or Korean, or "
            "the layout of table B03002 or of the CVAP special tabulation."
        )
    unread = [name for name in dict.fromkeys([*table.headings, *labels]) if not _meaning(name)]
    if misspelt := [name for name in unread if get_close_matches(column_key(name), all_groups(), cutoff=0.85)]:
        sentence = f"{table.name}: these are not quite a group's name, and were not used: {listed(misspelt)}."
        table.notices.add(Notice("misspelt-groups", sentence))
    return CountyPopulations(table.name, counts, sorted(table.notices), "cit" if count_column == "cvap_est" else "pop")


def _counties(table: Table, known: Set[str]) -> tuple[Batch, str, np.ndarray]:
    """Return the rows of counties, the column that identifies them, and their codes."""
    columns, batch = AreaColumns.of(table), table.whole()
    column = columns.identifier or columns.county
    is_total = np.array([bool(re.fullmatch(r"(?i)(grand )?total", code)) for code in batch.text(column)])
    # data.census.gov writes a second header, of labels.
    is_header = np.array(batch.text(columns.identifier or table.keys[0])) == "Geography"
    if is_total.any():
        rows = listed(map(str, batch.rows[is_total]))
        table.notices.add(
            Notice("rows-of-totals", f"{table.name}: these rows are totals, and were passed over: {rows}.")
        )
    batch = batch.where(~(is_total | is_header))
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
        _, kinds = passed_over(areas)
        rows = listed(map(str, batch.rows[~is_county]))
        sentence = f"{table.name}: {(~is_county).sum():,} row(s) of {kinds or 'towns'} were passed over: {rows}."
        table.notices.add(Notice("rows-of-other-areas", sentence))
    return batch.where(is_county), column, areas["code"].to_numpy()[is_county]


def _in_one_spelling(labels: list[str]) -> np.ndarray:
    """Give the labels that differ only in case or punctuation the first of their spellings."""
    first_with_words: dict[tuple[str, ...], str] = {}
    spelling = {label: first_with_words.setdefault(tuple(_words(label)), label) for label in dict.fromkeys(labels)}
    return np.array([spelling[label] for label in labels])


def _heading(batch: Batch, key: str) -> str:
    """Return a column's heading, marked as a percentage if its cells are."""
    if not _unit(key) and any(text.endswith("%") for text in batch.text(key)):
        return f"{batch.headings[key]} %"
    return batch.headings[key]


def _values(batch: Batch, key: str) -> Floats:
    """Read a column of counts or shares, without any percent signs."""
    texts = batch.text(key)
    if any(text.endswith("%") for text in texts):
        batch = replace(batch, cells={key: pa.array([text.removesuffix("%") for text in texts])})
    return batch.counts(key)


def _as_counts(table: Table, given: pd.DataFrame) -> pd.DataFrame:
    """Turn any shares into counts, and add up the columns that have one meaning."""
    total_heading = next((heading for heading in given if _meaning(heading) == EVERYONE and not _unit(heading)), None)
    total = None if total_heading is None else given[total_heading]
    has_count = {_meaning(heading) for heading in given if not _unit(heading)}
    counts: dict[str, pd.Series] = {}
    for heading in given:
        values, meaning, unit = given[heading], _meaning(heading), _unit(heading)
        if (unit and meaning in has_count) or (meaning == EVERYONE and heading != total_heading):
            continue  # it says again what another column does
        if not unit and not _plainly_shares(values, total):
            counts[heading] = values
            _doubt_counts(table, values, total)
        elif total is not None:
            counts[heading] = _from_shares(table, values, total)
        else:
            cause = f"{table.name}, {heading}: these are shares, and there is no column Total to turn them into counts."
            if not has_count:
                raise InputError(cause)
            table.notices.add(Doubt("shares-without-total", f"{cause} They were not used."))
    return pd.DataFrame(counts, index=given.index).T.groupby(_meaning).sum(min_count=1).T


def _could_be_percentages(values: pd.Series) -> bool:
    return _meaning(values.name) != EVERYONE and values.max() <= 100


def _has_fractions(values: pd.Series) -> bool:
    """Published counts are whole numbers."""
    return bool((values % 1 > 0).any())


def _has_large_county(total: pd.Series | None) -> bool:
    return total is not None and total.max() > _LARGE_COUNTY


def _plainly_shares(values: pd.Series, total: pd.Series | None) -> bool:
    """Say whether a column holds shares, though its heading does not say so."""
    return _could_be_percentages(values) and _has_fractions(values) and _has_large_county(total)


def _from_shares(table: Table, shares: pd.Series, total: pd.Series) -> pd.Series:
    """Multiply a column of shares or percentages by the counties' totals, and tell the user."""
    where = f"{table.name}, {shares.name}"
    if shares.max() > 100:
        raise InputError(f"{where}: these should be shares, but the one for {shares.idxmax()} is over 100.")
    if _unit(shares.name) == "percent" or shares.max() > 1:
        kind, shares = "percentages", shares / 100
    else:
        kind = "shares"
    sentence = f"{where}: these are {kind}, so each was multiplied by the county's {total.name}."
    table.notices.add(Notice("shares-made-counts", sentence))
    return shares * total


def _doubt_counts(table: Table, values: pd.Series, total: pd.Series | None) -> None:
    """Warn of a column that is used as counts, but is too small or too large for that."""
    where = f"{table.name}, {values.name}"
    effect = "They were used as counts, and may put the group in the wrong counties."
    # No large county has under 100 Hispanic people.
    too_few = _meaning(values.name) == "hispanic" and _has_large_county(total)
    if _could_be_percentages(values) and (_has_fractions(values) or too_few):
        sentence = f"{where}: no value is over 100, so these may be percentages. {effect}"
        table.notices.add(Doubt("counts-like-percentages", sentence))
    elif total is not None:
        exceeds = values > 1.05 * total + 10  # a little more than the total can come of rounding, or of other years
        if exceeds.any():
            sentence = f"{where}: the value for {exceeds.idxmax()} exceeds its {total.name}. {effect}"
            table.notices.add(Doubt("count-over-total", sentence))


def _words(label: str) -> list[str]:
    return re.findall(r"[a-z0-9]+|%", column_key(label))


def _unit(label: str) -> str:
    """Return ``percent`` or ``share`` if a heading has a word for that, or nothing for a count."""
    words = set(_words(label))
    if words & _PERCENT:
        return "percent"
    return "share" if words & _SHARE else ""


def _meaning(label: str) -> str:
    """Return the key of the group, family or total that a heading or label stands for, or nothing."""
    words = " ".join(word for word in _words(label) if word not in _PERCENT | _SHARE)
    for pattern, meaning in _MEANINGS.items():
        if re.fullmatch(pattern, words):
            return meaning
    with suppress(InputError):
        return find_group(words).key
    return ""
