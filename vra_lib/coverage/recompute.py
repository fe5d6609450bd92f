"""Recompute the flags of published tables, and say which rows their published values cannot decide."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vra_lib.coverage.published import Published, joined
from vra_lib.coverage.rounding import possible_values
from vra_lib.data.files import column_key
from vra_lib.data.files.batch import is_blank
from vra_lib.data.geography.kinds import JURISDICTIONS, TRIBAL_AREAS
from vra_lib.law import statute
from vra_lib.law.statute import Outside, Thresholds
from vra_lib.support.errors import InputError
from vra_lib.support.notices import sort_out

RECOMPUTED = ["FLAG10", "FLAG5", "FLAG_EDU", "FLAG_COV"]
#: The thresholds at which the Bureau set its flags, in 2016 and in 2021.
_BUREAUS = Thresholds(percent=5, count=10_000, national_illiteracy=1.31)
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


def recompute(tables: Sequence[Published], thresholds: Thresholds) -> Recomputed:
    """Apply the statute to published values. The tables are read together, as one.

    A published flag that rounding could explain is kept, and its row is listed as undecided.
    """
    whole = joined(tables)
    cells, (rows, origin) = whole.cells, _with_linked_values(whole.rows)
    best, low, high = possible_values(rows)
    least, most = (_flags(values, thresholds)[0][RECOMPUTED] for values in (low, high))
    before = _published_flags(cells).iloc[origin].reset_index(drop=True)
    # Flags that are all blank or 0, beside values that plainly pass a test, were cleared and are no evidence.
    cleared = least.any(axis=None) and not (before == 1).any(axis=None)
    published = before.where(before.isin([0, 1]) & (not cleared))

    flags, borrowed = _flags(_siding_with(published, best, low, high), thresholds)
    doubtful, withheld = least != most, best[["VACLEP", "LEPPCT"]].isna().any(axis=1) & ~rows["is_total"]
    if thresholds == _BUREAUS:
        kept = (doubtful["FLAG_COV"] | withheld & (most["FLAG_COV"] == 0)) & published["FLAG_COV"].notna()
        flags["FLAG_COV"] = flags["FLAG_COV"].mask(kept, published["FLAG_COV"]).astype(int)
    undecided = pd.Series(
        [f"rounding leaves {', '.join(doubtful.columns[row])} open" if row.any() else "" for row in doubtful.to_numpy()]
    )
    undecided = undecided.where(undecided != "", borrowed).mask(rows["is_link"], "")
    undecided = undecided.mask(rows["is_link"] & ~rows["is_overlap"], "the tribal area's row is missing")

    changed = pd.Series("", index=rows.index)
    for flag in RECOMPUTED:
        heading = next((name for name in cells if column_key(name) == flag.lower()), flag)
        if heading in cells:
            differs = (before[flag] != flags[flag]) & ~rows["is_link"]
            changed += np.where(differs, f"{flag} to " + flags[flag].astype(str) + ", ", "")
        cells[heading] = flags[flag]
    unsupported = ((flags[RECOMPUTED] > most).any(axis=1) | withheld & (changed != "")) & ~rows["is_link"]
    remarks = rows[["file", "row", "name", "language"]].assign(
        changed=changed.str.rstrip(", "),
        undecided=undecided.mask(unsupported & (undecided == ""), "the values are not published"),
    )
    remarks = remarks[(remarks["changed"] != "") | (remarks["undecided"] != "")]
    return Recomputed(cells, remarks, *sort_out(whole.notices + _repeats(rows)))


def _with_linked_values(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each row that is only a link its tribal area's values. Also return the row that each one's values are from.

    A link whose tribal area has no row shows nothing about coverage, and so no longer counts as an overlap.
    """
    if rows["is_link"].all():
        raise InputError(
            f"{rows['file'].iloc[0]} only says which tribal areas touch which jurisdictions. Give the list of "
            "determinations with it."
        )
    keys, link = ["geo_type", "tribal_area", "lmg"], rows["is_link"]
    valued = rows[~link & (rows["tribal_area"] != "")].drop_duplicates(keys)[keys].reset_index()
    found = rows[keys].merge(valued, how="left")["index"].where(link)
    origin = found.fillna(pd.Series(rows.index)).to_numpy(int)
    values = rows[["area", "VACIT", "VACLEP", "ILLIT", "LEPPCT", "ILLRAT", "unit", "in_fives"]].iloc[origin]
    is_overlap = rows["is_overlap"] & (~link | found.notna())
    return rows.assign(**values.reset_index(drop=True), is_overlap=is_overlap), origin


def _repeats(rows: pd.DataFrame) -> list[str]:
    keys = ["geo_type", "area", "geo_id", "tribal_area", "lmg"]
    count = rows[~rows["is_link"]].drop_duplicates([*keys, "file"]).duplicated(keys).sum()
    return [f"{count:,} row(s) are in more than one of the tables, and each is written as often."] * bool(count)


def _published_flags(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the four flags as the files have them. A blank is 0, and a missing column or other text is NaN."""
    found = {column_key(name).upper(): cells[name] for name in cells if column_key(name).upper() in RECOMPUTED}
    numbers = {flag: pd.to_numeric(text.mask(text.map(is_blank), "0"), errors="coerce") for flag, text in found.items()}
    return pd.DataFrame(numbers, index=cells.index, columns=RECOMPUTED, dtype=float)


def _siding_with(published: pd.DataFrame, best: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame) -> pd.DataFrame:
    """Move each best value to the side of the Bureau's threshold that its flag shows, where it could lie there.

    The flags were set before rounding and withholding, so they are evidence about the values under any thresholds.
    """
    best = best.copy()
    for flag, (column, threshold) in _SET_AT.items():
        over = (published[flag] == 1) & ~(high[column] <= threshold) & ~(best[column] > threshold)
        not_over = (published[flag] == 0) & (low[column] <= threshold) & (best[column] > threshold)
        best[column] = best[column].mask(over, np.nextafter(threshold, np.inf)).mask(not_over, threshold)
    return best


def _flags(rows: pd.DataFrame, thresholds: Thresholds) -> tuple[pd.DataFrame, pd.Series]:
    """Return the flags, and a remark for each row whose coverage had to lean on one of the file's own flags."""
    tests = statute.own_tests(rows, thresholds).mul(~rows["is_total"], axis=0)
    links = rows.assign(meets=tests["meets"])[rows["is_overlap"] & ~rows["is_total"]]
    found = statute.reach(rows, tests["meets"], links)
    jurisdiction = rows["geo_type"].isin(JURISDICTIONS) & ~rows["is_total"]

    borrowed = pd.Series("", index=rows.index)
    state_known = statute.among(rows, rows[rows["geo_type"] == "state"], ["state", "lmg"])
    reached = {"state": found.state | (~state_known & (rows["FLAG_ST"] == 1).to_numpy())}
    borrowed[~state_known & tests["follows_state"] & (rows["FLAG_ST"] != 0)] = "the state's row is missing"
    for kind, flag in zip(TRIBAL_AREAS, ("FLAG_AIAN", "FLAG_ANRC"), strict=True):
        own = links[links["geo_type"] == kind]
        unplaced = own[own["geo_id"] == ""]
        could_be = statute.among(rows, unplaced[unplaced["meets"]], ["state", "lmg"])
        explained = statute.among(rows, own, ["geo_id", "lmg"]) | statute.among(rows, unplaced, ["state", "lmg"])
        as_published = (rows[flag] == 1).to_numpy() & (could_be | ~explained)
        reached[kind] = getattr(found, kind) | as_published
        borrowed[as_published] = f"the tribal area's row is missing, so {flag} is taken as published"
        borrowed[could_be & (rows[flag] != 0)] = f"overlaps name no jurisdiction, so {flag} is taken as published"
    flags = statute.coverage_flags(rows["geo_type"], tests, Outside(**reached))
    certain = statute.coverage_flags(rows["geo_type"], tests, found)["FLAG_COV"] == 1
    return flags.mul(~rows["is_total"], axis=0), borrowed.where(jurisdiction & ~certain, "")
