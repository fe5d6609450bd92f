"""Work out how a published file was rounded, and what values could lie behind those that it prints.

The Bureau sets its flags first and rounds afterwards, to protect respondents.

==========  ===========================================  ==================================
File        Counts                                       Percentages
==========  ===========================================  ==================================
2016        To the nearest 5, with 1 to 7 printed as 4   Formed from the rounded counts
2021        To four significant digits                   Formed first, then rounded to 0.1
A run's     The very values that the statute tested      The same
==========  ===========================================  ==================================
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vra_lib.law.statute import percentage

_SIGNIFICANT_DIGITS = 4
#: Exact counts are all multiples of 5 by chance less than once in 300,000 files, if there are this many.
_TELLING = 8
_TESTED = ["VACLEP", "LEPPCT", "ILLRAT"]
#: A percentage that is printed in full has two decimals.
_EXACT_UNIT = 0.01


class PossibleValues(NamedTuple):
    """A file's rows three times: with their best values, and with the least and the most that rounding allows."""

    best: pd.DataFrame
    low: pd.DataFrame
    high: pd.DataFrame


def precision(rows: pd.DataFrame, *, layout_of_2016: bool) -> dict[str, float | bool]:
    """Return the ``unit`` of one file's percentages, and whether its counts are ``in_fives``."""
    percentages = rows[["LEPPCT", "ILLRAT"]].stack().dropna()
    unit = 0.0001
    for coarser in (_EXACT_UNIT, 0.1):
        if np.allclose(percentages / coarser, (percentages / coarser).round(), rtol=0, atol=1e-6):
            unit = coarser
    counts = rows[["VACIT", "VACLEP", "ILLIT"]].stack().dropna().drop_duplicates()
    all_round = ((counts % 5 == 0) | (counts == 4)).all()
    # A few counts can be round by chance, so a short excerpt needs another mark of 2016.
    enough_counts = counts.between(1, 10**_SIGNIFICANT_DIGITS - 1).sum() >= _TELLING
    like_2016 = layout_of_2016 or unit < _EXACT_UNIT or enough_counts
    return {"unit": unit, "in_fives": bool(all_round and like_2016)}


def possible_values(rows: pd.DataFrame) -> PossibleValues:
    """Return what each row's three tested values could have been, by the way in which its file was rounded."""
    area = ["geo_type", "area"]
    totals = rows[rows["is_total"] & rows["VACIT"].notna()].drop_duplicates(area)
    base = rows[area].merge(totals[[*area, "VACIT"]], how="left")["VACIT"]
    versions = []
    for if_in_fives, otherwise in zip(_behind_fives(rows, base), _behind_digits(rows, base), strict=True):
        versions.append(rows.assign(**if_in_fives[_TESTED].where(rows["in_fives"], otherwise[_TESTED], axis=0)))
    return PossibleValues(*versions)


def _bounds_of_fives(counts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the least and the most behind counts that were rounded to 5, with 1 to 7 printed as 4, and 0 as 0."""
    least = (counts - 2.5).where(counts > 7, 0.5).where(counts > 0, counts)
    most = (counts + 2.5).clip(lower=7.5).mask(counts == 0, 0.5)
    return least, most


def _behind_fives(rows: pd.DataFrame, base: pd.Series) -> PossibleValues:
    """Undo the rounding of 2016. A percentage there is a ratio of rounded counts, so either count gives the other."""
    lep = rows["VACLEP"]
    citizens = (100 * lep / rows["LEPPCT"].where(rows["LEPPCT"] > 0)).round().fillna(base)
    illiterate = (lep * rows["ILLRAT"] / 100).round().fillna(rows["ILLIT"])
    half_unit = rows["unit"].clip(lower=_EXACT_UNIT) / 2  # a percentage may have been rounded before it was tested
    best, low, high = rows.copy(), rows.copy(), rows.copy()
    low["VACLEP"], high["VACLEP"] = _bounds_of_fives(lep)
    for column, part, whole in (("LEPPCT", lep, citizens), ("ILLRAT", illiterate, lep)):
        least_part, most_part = _bounds_of_fives(part)
        least_whole, most_whole = _bounds_of_fives(whole)
        best[column] = rows[column].fillna(100 * part / whole.where(whole > 0))
        low[column] = np.fmin(100 * least_part / most_whole, best[column]) - half_unit
        high[column] = np.fmax(100 * most_part / least_whole, best[column]) + half_unit
    return PossibleValues(best, low, high)


def _behind_digits(rows: pd.DataFrame, base: pd.Series) -> PossibleValues:
    """Undo the rounding of 2021. Where the counts agree with a percentage, they supply its second decimal.

    A file whose percentages have two decimals is a run's own, and is taken as exact.
    """
    is_rounded = rows["unit"] > _EXACT_UNIT
    half_unit = np.where(is_rounded, rows["unit"] / 2, 0.0)

    def slack(counts: pd.Series) -> pd.Series:
        """Return half of the last significant digit of each count."""
        digits = np.floor(np.log10(counts.clip(lower=1))) + 1
        return (0.5 * 10 ** (digits - _SIGNIFICANT_DIGITS).clip(lower=0)).where(is_rounded, 0.0)

    lep = rows["VACLEP"]
    lep_slack = slack(lep).where(lep >= 10**_SIGNIFICANT_DIGITS, 0.0)
    best, low, high = rows.copy(), rows.assign(VACLEP=lep - lep_slack), rows.assign(VACLEP=lep + lep_slack)
    for column, part, whole in (("LEPPCT", lep, base), ("ILLRAT", rows["ILLIT"], lep)):
        stated, from_counts = rows[column], pd.Series(percentage(part, whole))
        counts_agree = (from_counts - stated).abs() <= half_unit + 1.1 * _EXACT_UNIT
        use_counts = (counts_agree & is_rounded) | stated.isna()
        best[column] = from_counts.where(use_counts, stated)

        # The statute was applied to percentages rounded to 0.01, so a ratio of 5.004% may stand behind a flag of 0.
        bounded_by_counts = use_counts & from_counts.notna() & is_rounded
        least = (100 * (part - slack(part)) / (whole + slack(whole))).round(2).where(bounded_by_counts)
        most = (100 * (part + slack(part)) / (whole - slack(whole)).clip(lower=1e-9)).round(2).where(bounded_by_counts)
        low[column] = np.fmin(np.fmax(stated - half_unit, least), best[column])
        high[column] = np.fmax(np.fmin(stated + half_unit, most), best[column])
    return PossibleValues(best, low, high)
