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

import numpy as np
import pandas as pd

from vra_lib.law import statute

_SIGNIFICANT_DIGITS = 4
#: Exact counts are all multiples of 5 by chance less than once in 300,000 files, if there are this many.
_TELLING = 8
_TESTED = ["VACLEP", "LEPPCT", "ILLRAT"]

Values = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]


def precision(rows: pd.DataFrame, *, layout_of_2016: bool) -> dict[str, float | bool]:
    """Return the ``unit`` of one file's percentages, and whether its counts are ``in_fives``."""
    rates = rows[["LEPPCT", "ILLRAT"]].stack().dropna()
    fits = (unit for unit in (0.1, 0.01) if np.allclose(rates / unit, (rates / unit).round(), rtol=0, atol=1e-6))
    unit = next(fits, 0.0001)
    counts = rows[["VACIT", "VACLEP", "ILLIT"]].stack().dropna().drop_duplicates()
    # A few counts can be round by chance, so a short excerpt needs another mark of 2016.
    marked = layout_of_2016 or unit < 0.01 or counts.between(1, 10**_SIGNIFICANT_DIGITS - 1).sum() >= _TELLING
    return {"unit": unit, "in_fives": bool(marked and ((counts % 5 == 0) | (counts == 4)).all())}


def possible_values(rows: pd.DataFrame) -> Values:
    """Return the rows three times: with their best values, and with the least and most that rounding allows."""
    area = ["geo_type", "area"]
    totals = rows[rows["is_total"] & rows["VACIT"].notna()].drop_duplicates(area)
    base = rows[area].merge(totals[[*area, "VACIT"]], how="left")["VACIT"]
    best, low, high = (
        rows.assign(**fives[_TESTED].where(rows["in_fives"], digits[_TESTED], axis=0))
        for fives, digits in zip(_behind_fives(rows, base), _behind_digits(rows, base), strict=True)
    )
    return best, low, high


def _behind_fives(rows: pd.DataFrame, base: pd.Series) -> Values:
    """Undo the rounding of 2016. A percentage there is a ratio of rounded counts, so either count gives the other."""

    def bounds(counts: pd.Series) -> tuple[pd.Series, pd.Series]:
        least, most = (counts - 2.5).where(counts > 7, 0.5), (counts + 2.5).clip(lower=7.5)
        return least.where(counts > 0, counts), most.mask(counts == 0, 0.5)

    lep = rows["VACLEP"]
    citizens = (100 * lep / rows["LEPPCT"].where(rows["LEPPCT"] > 0)).round().fillna(base)
    illiterate = (lep * rows["ILLRAT"] / 100).round().fillna(rows["ILLIT"])
    half = rows["unit"].clip(lower=0.01) / 2  # a percentage may have been rounded to 0.01 before it was tested
    best, low, high = rows.copy(), rows.copy(), rows.copy()
    low["VACLEP"], high["VACLEP"] = bounds(lep)
    for column, part, whole in (("LEPPCT", lep, citizens), ("ILLRAT", illiterate, lep)):
        (least_part, most_part), (least_whole, most_whole) = bounds(part), bounds(whole)
        best[column] = rows[column].fillna(100 * part / whole.where(whole > 0))
        low[column] = np.fmin(100 * least_part / most_whole, best[column]) - half
        high[column] = np.fmax(100 * most_part / least_whole, best[column]) + half
    return best, low, high


def _behind_digits(rows: pd.DataFrame, base: pd.Series) -> Values:
    """Undo the rounding of 2021. Where the counts agree with a percentage, they supply its second decimal."""
    coarse = rows["unit"] > 0.01

    def slack(counts: pd.Series) -> pd.Series:
        digits = np.floor(np.log10(counts.clip(lower=1))) + 1
        return (0.5 * 10 ** (digits - _SIGNIFICANT_DIGITS).clip(lower=0)).where(coarse, 0.0)

    lep = rows["VACLEP"]
    lep_slack = slack(lep).where(lep >= 10**_SIGNIFICANT_DIGITS, 0.0)
    best, low, high = rows.copy(), rows.assign(VACLEP=lep - lep_slack), rows.assign(VACLEP=lep + lep_slack)
    for column, part, whole in (("LEPPCT", lep, base), ("ILLRAT", rows["ILLIT"], lep)):
        stated, half = rows[column], np.where(coarse, rows["unit"] / 2, 0.0)
        from_counts = pd.Series(statute.percentage(part, whole))
        agree = ((from_counts - stated).abs() <= half + 0.011) & coarse | stated.isna()
        best[column] = from_counts.where(agree, stated)
        agree &= from_counts.notna() & coarse
        least = 100 * (part - slack(part)) / (whole + slack(whole))
        most = 100 * (part + slack(part)) / (whole - slack(whole)).clip(lower=1e-9)
        # The statute was applied to percentages rounded to 0.01, so a ratio of 5.004% may stand behind a flag of 0.
        low[column] = np.fmin(np.fmax(stated - half, least.round(2).where(agree)), best[column])
        high[column] = np.fmax(np.fmin(stated + half, most.round(2).where(agree)), best[column])
    return best, low, high
