"""What "close" means, on every page and in every list: the answer could change within the estimates' intervals."""

from itertools import compress

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import KEYS, covered_under
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation.uncertainty import interval
from vra_lib.law.definition import Law
from vra_lib.law.routes import among
from vra_lib.law.statute import Figures, against_thresholds
from vra_lib.law.units import legal_units

#: The columns that say which of a close place's own tests could go either way.
DOUBTS = ["percent_in_doubt", "count_in_doubt", "illiteracy_in_doubt"]


def close_calls(decided: pd.DataFrame, tabulation: Tabulation, law: Law) -> pd.DataFrame:
    """Return ``close`` and the ``DOUBTS`` for each row of :func:`vra_lib.coverage.determinations.decide`.

    A place is close if it is covered when every estimate is at the top of its 90% interval, and not when every one is
    at the bottom. So it may be covered or not, and an interval that takes in a threshold counts only where that could
    change the answer. A close place with no test in doubt depends on its state or a tribal area, or on rounding.
    """
    bottom, top = _at_ends_of_intervals(decided)
    covered = covered_under({"bottom": bottom, "top": top}, tabulation, law)
    close = among(decided, covered[covered["bottom"] != covered["top"]], KEYS)

    units = legal_units(law, decided)
    surely = against_thresholds(law, units, _unrounded_figures(bottom))
    possibly = against_thresholds(law, units, _unrounded_figures(top))
    could_qualify = close & possibly.meets
    # One size test that is surely passed leaves no doubt about the other.
    size_matters = could_qualify & ~(surely.over_percent | surely.over_count)
    calls = {
        "close": close,
        "percent_in_doubt": size_matters & possibly.over_percent,
        "count_in_doubt": size_matters & possibly.over_count,
        "illiteracy_in_doubt": could_qualify & ~surely.over_illiteracy,
    }
    return pd.DataFrame(calls, index=decided.index)


def doubts_in_words(calls: pd.DataFrame, law: Law) -> pd.Series:
    """Name what is in doubt for each row of :func:`close_calls`. A place that is not close gets an empty text."""
    thresholds = law.thresholds
    wording = [
        f"{thresholds.percent:g}% of citizens",
        f"{thresholds.count:,.0f} people",
        "the national illiteracy rate",
    ]
    in_doubt = calls[DOUBTS].to_numpy()
    texts = [""] * len(calls)
    for row in np.flatnonzero(calls["close"]):
        texts[row] = ", ".join(compress(wording, in_doubt[row])) or "its state or a tribal area, or rounding"
    return pd.Series(texts, index=calls.index, dtype=str)


def _at_ends_of_intervals(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the rows' estimates twice: all at the bottom of their intervals, and all at the top."""
    ends = zip(interval(rows, "lep"), interval(rows, "lep_prop"), interval(rows, "ill_rate"), strict=True)
    versions = []
    for lep, share, ill_rate in ends:
        counts = {"lep": lep, "ill": lep * ill_rate, "base": lep / share.where(share > 0)}
        versions.append(pd.DataFrame({**rows[KEYS], **counts, "lep_prop": share, "ill_rate": ill_rate}))
    return versions


def _unrounded_figures(rows: pd.DataFrame) -> Figures:
    return Figures(rows["lep"].to_numpy(), 100 * rows["lep_prop"].to_numpy(), 100 * rows["ill_rate"].to_numpy())
