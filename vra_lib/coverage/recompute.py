"""Recompute the flags of published tables, and say which rows their published values cannot decide."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.coverage.published import Published, joined
from vra_lib.coverage.rounding import PossibleValues, possible_values
from vra_lib.data.files import column_key
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography.kinds import STATE
from vra_lib.law.definition import Law, Thresholds
from vra_lib.law.routes import TRIBAL_FLAGS, among, find_outside, follow_routes
from vra_lib.law.statute import Figures, against_thresholds
from vra_lib.law.units import legal_units
from vra_lib.support.errors import InputError
from vra_lib.support.notices import Notice, sort_out

RECOMPUTED = ["FLAG10", "FLAG5", "FLAG_EDU", "FLAG_COV"]
#: The thresholds at which the Bureau set its flags, in 2016 and in 2021. They are facts about those files.
_BUREAUS = Thresholds(percent=5, count=10_000, national_illiteracy=1.31)
#: The column that each of the Bureau's flags tested, and its threshold.
_SET_AT = {
    "FLAG10": ("VACLEP", _BUREAUS.count),
    "FLAG5": ("LEPPCT", _BUREAUS.percent),
    "FLAG_EDU": ("ILLRAT", _BUREAUS.national_illiteracy),
}


@dataclass(frozen=True)
class Recomputed:
    """Published rows with new flags.

    Attributes
    ----------
    table
        The same rows in the same order, as text, with the four flags replaced.
    remarks
        The rows whose flags ``changed``, or that are ``undecided``, with the reason for the latter.
    """

    table: pd.DataFrame
    remarks: pd.DataFrame
    notices: list[str]
    warnings: list[str] = field(default_factory=list)


class _Flags(NamedTuple):
    """The ``RECOMPUTED`` flags, and a remark for each row whose coverage leans on a flag of the file's own."""

    values: pd.DataFrame
    borrowed: pd.Series


def recompute(tables: Sequence[Published], law: Law) -> Recomputed:
    """Apply a law to published values. The tables are read together, as one.

    A published flag that rounding could explain is kept, and its row is listed as undecided.
    """
    whole = joined(tables)
    rows, source_rows = _with_linked_values(whole.rows)
    possible = possible_values(rows)
    at_least, at_most = _flags(possible.low, law).values, _flags(possible.high, law).values
    left_open = at_least != at_most
    withheld = possible.best[["VACLEP", "LEPPCT"]].isna().any(axis=1) & ~rows["is_total"]

    in_file = _flags_in_file(whole.cells).iloc[source_rows].reset_index(drop=True)
    evidence = in_file.where(in_file.isin([0, 1]))
    # Flags that are all blank or 0, beside values that plainly pass a test, were cleared and are no evidence.
    if at_least.any(axis=None) and not (in_file == 1).any(axis=None):
        evidence[:] = np.nan

    flags, borrowed = _flags(_siding_with(evidence, possible), law)
    if law.thresholds == _BUREAUS:
        cannot_tell = left_open["FLAG_COV"] | (withheld & (at_most["FLAG_COV"] == 0))
        as_published = cannot_tell & evidence["FLAG_COV"].notna()
        flags["FLAG_COV"] = flags["FLAG_COV"].mask(as_published, evidence["FLAG_COV"]).astype(int)

    changed = _changes(whole.cells, in_file, flags).mask(rows["is_link"], "")
    unsupported = (flags > at_most).any(axis=1) | (withheld & (changed != ""))
    undecided = _why_undecided(rows, left_open, borrowed, unsupported)
    remarks = rows[["file", "row", "name", "language"]].assign(changed=changed, undecided=undecided)
    remarks = remarks[(changed != "") | (undecided != "")]
    return Recomputed(_with_flags(whole.cells, flags), remarks, *sort_out(whole.notices + _repeats(rows)))


def _with_linked_values(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each row that is only a link its tribal area's values. Also return the row that each one's values are from.

    A link whose tribal area has no row shows nothing about coverage, and so no longer counts as an overlap.
    """
    is_link = rows["is_link"]
    if is_link.all():
        raise InputError(
            f"{rows['file'].iloc[0]} only says which tribal areas touch which jurisdictions. Give the list of "
            "determinations with it."
        )
    keys = ["geo_type", "tribal_area", "lmg"]
    with_values = rows[~is_link & (rows["tribal_area"] != "")].drop_duplicates(keys)
    linked_row = rows[keys].merge(with_values[keys].reset_index(), how="left")["index"].where(is_link)
    source_rows = linked_row.fillna(pd.Series(rows.index)).to_numpy(int)
    values = rows[["area", "VACIT", "VACLEP", "ILLIT", "LEPPCT", "ILLRAT", "unit", "in_fives"]].iloc[source_rows]
    is_overlap = rows["is_overlap"] & (~is_link | linked_row.notna())
    return rows.assign(**values.reset_index(drop=True), is_overlap=is_overlap), source_rows


def _repeats(rows: pd.DataFrame) -> list[Notice]:
    keys = ["geo_type", "area", "geo_id", "tribal_area", "lmg"]
    once_in_each_file = rows[~rows["is_link"]].drop_duplicates([*keys, "file"])
    count = once_in_each_file.duplicated(keys).sum()
    if not count:
        return []
    return [
        Notice("repeated-rows", f"{count:,} row(s) are in more than one of the tables, and each is written as often.")
    ]


def _flag_headings(cells: pd.DataFrame) -> dict[str, str]:
    """Return the files' own spelling of each of the ``RECOMPUTED`` flags that they have."""
    headings = {column_key(heading).upper(): heading for heading in cells}
    return {flag: headings[flag] for flag in RECOMPUTED if flag in headings}


def _flags_in_file(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the four flags as the files have them. A blank is 0, and a missing column or other text is NaN."""
    flags = pd.DataFrame(index=cells.index, columns=RECOMPUTED, dtype=float)
    for flag, heading in _flag_headings(cells).items():
        texts = cells[heading]
        flags[flag] = pd.to_numeric(texts.mask(texts.map(is_blank), "0"), errors="coerce").astype(float)
    return flags


def _with_flags(cells: pd.DataFrame, flags: pd.DataFrame) -> pd.DataFrame:
    headings = _flag_headings(cells)
    return cells.assign(**{headings.get(flag, flag): flags[flag] for flag in RECOMPUTED})


def _changes(cells: pd.DataFrame, in_file: pd.DataFrame, flags: pd.DataFrame) -> pd.Series:
    """Say for each row how its flags differ from those in the files, such as ``FLAG5 to 1, FLAG_COV to 1``."""
    changes = pd.Series("", index=flags.index)
    for flag in _flag_headings(cells):
        changes += np.where(in_file[flag] != flags[flag], f"{flag} to " + flags[flag].astype(str) + ", ", "")
    return changes.str.rstrip(", ")


def _why_undecided(
    rows: pd.DataFrame, left_open: pd.DataFrame, borrowed: pd.Series, unsupported: pd.Series
) -> pd.Series:
    """Give the first reason that applies to each row. A link has no flags of its own, and only one reason."""
    reasons = borrowed.mask(unsupported & (borrowed == ""), "the values are not published")
    for row in np.flatnonzero(left_open.any(axis=1)):
        reasons.iloc[row] = f"rounding leaves {', '.join(left_open.columns[left_open.iloc[row]])} open"
    reasons = reasons.mask(rows["is_link"], "")
    return reasons.mask(rows["is_link"] & ~rows["is_overlap"], "the tribal area's row is missing")


def _siding_with(published: pd.DataFrame, possible: PossibleValues) -> pd.DataFrame:
    """Move each best value to the side of the Bureau's threshold that its flag shows, where it could lie there.

    The flags were set before rounding and withholding, so they are evidence about the values under any thresholds.
    """
    values = possible.best.copy()
    for flag, (column, threshold) in _SET_AT.items():
        is_over = values[column] > threshold
        could_be_over = ~(possible.high[column] <= threshold)  # as a value that was withheld could
        could_be_under = possible.low[column] <= threshold
        raised = (published[flag] == 1) & could_be_over & ~is_over
        lowered = (published[flag] == 0) & could_be_under & is_over
        values[column] = values[column].mask(raised, np.nextafter(threshold, np.inf)).mask(lowered, threshold)
    return values


def _flags(rows: pd.DataFrame, law: Law) -> _Flags:
    """Apply the law to the rows' values. Where a state's or a tribal area's row is missing, trust the file's flag."""
    is_group = ~rows["is_total"].to_numpy()
    # An area's total is no language group, and passes no test.
    values = rows[["VACLEP", "LEPPCT", "ILLRAT"]].where(~rows["is_total"]).to_numpy(float, na_value=np.nan)
    units = legal_units(law, rows)
    tests = against_thresholds(law, units, Figures(*values.T))
    links = rows.assign(meets=tests.meets)[rows["is_overlap"] & is_group]
    shown = find_outside(rows, tests.meets, links[links["meets"]])

    outside, borrowed = dict(shown), pd.Series("", index=rows.index)
    state_missing = ~among(rows, rows[units.is_state], ["state", "lmg"])
    outside[STATE] = shown[STATE] | (state_missing & (rows["FLAG_ST"] == 1).to_numpy())
    borrowed[state_missing & tests.follows_state & (rows["FLAG_ST"] != 0)] = "the state's row is missing"
    for kind, flag in TRIBAL_FLAGS.items():
        of_kind = links[links["geo_type"] == kind]
        # Some files say only in which state a tribal area lies, and not which jurisdictions it touches.
        unplaced = of_kind[of_kind["geo_id"] == ""]
        could_be_touched = among(rows, unplaced[unplaced["meets"]], ["state", "lmg"])
        has_row = among(rows, of_kind, ["geo_id", "lmg"]) | among(rows, unplaced, ["state", "lmg"])
        trusted = (rows[flag] == 1).to_numpy() & (could_be_touched | ~has_row)
        outside[kind] = shown[kind] | trusted
        borrowed[trusted] = f"the tribal area's row is missing, so {flag} is taken as published"
        borrowed[could_be_touched & (rows[flag] != 0)] = (
            f"overlaps name no jurisdiction, so {flag} is taken as published"
        )

    flags = pd.DataFrame(follow_routes(law, units, tests, outside).flags(), index=rows.index)[RECOMPUTED]
    flags.loc[~is_group] = 0
    covered_anyway = follow_routes(law, units, tests, shown).covered
    return _Flags(flags, borrowed.where(units.is_jurisdiction & is_group & ~covered_anyway, ""))
