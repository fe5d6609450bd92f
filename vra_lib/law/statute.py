"""Section 203(b)(2) of the Voting Rights Act, as Slud et al. state it in sections 1 and 2.

These functions take one row for each area and group, from our estimates or from a published file.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.settings import Settings

FLAGS = ["FLAG10", "FLAG5", "FLAG_EDU", "FLAG_ST", "FLAG_JURIS", "FLAG_AIAN", "FLAG_ANRC", "FLAG_COV"]


class Thresholds(Settings):
    """What a value must exceed. The two rates are percentages."""

    percent: float = Field(ge=0, le=100)
    count: float = Field(ge=0)
    national_illiteracy: float = Field(ge=0, le=100)


@dataclass(frozen=True)
class Outside:
    """What reaches each jurisdiction's row from other areas: a covered state, AIA or ANRC, for its group."""

    state: Bools
    aia: Bools
    anrc: Bools


def round_count(values: ArrayLike) -> Floats:
    """Round to whole people, with halves going up."""
    return np.floor(np.asarray(values, dtype=float) + 0.5)


def percentage(part: ArrayLike, whole: ArrayLike) -> Floats:
    """Return the percentage, to 0.01, of two counts that are rounded first. NaN where ``whole`` is 0.

    The arithmetic is on whole numbers, so that a ratio exactly half way is never rounded down by accident.
    """
    part, whole = round_count(part), round_count(whole)
    whole = np.where(whole > 0, whole, np.nan)
    with np.errstate(invalid="ignore"):
        return (20_000 * part + whole) // (2 * whole) / 100


def passes(
    is_jurisdiction: Bools, lep: Floats, lep_percent: Floats, ill_percent: Floats, thresholds: Thresholds
) -> dict[str, Bools]:
    """Test rounded values. A missing one passes no test, and only jurisdictions have the count trigger.

    Returns ``FLAG10``, ``FLAG5`` and ``FLAG_EDU``; ``meets``: whether the area qualifies in its own right; and
    ``follows_state``: whether a covered state would cover it. The exception in (b)(2)(B) is for a jurisdiction with
    *less than* 5%, so one at exactly 5.00% follows its state although its ``FLAG5`` is 0.
    """
    count, percent = is_jurisdiction & (lep > thresholds.count), lep_percent > thresholds.percent
    illiteracy = ill_percent > thresholds.national_illiteracy
    return {
        "FLAG10": count,
        "FLAG5": percent,
        "FLAG_EDU": illiteracy,
        "meets": (count | percent) & illiteracy,
        "follows_state": is_jurisdiction & (lep_percent >= thresholds.percent),
    }


def own_tests(rows: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """Return :func:`passes` for each row's ``VACLEP``, ``LEPPCT`` and ``ILLRAT``."""
    lep, share, illiteracy = (rows[name].to_numpy(float, na_value=np.nan) for name in ("VACLEP", "LEPPCT", "ILLRAT"))
    is_jurisdiction = np.isin(rows["geo_type"].to_numpy(), JURISDICTIONS)
    return pd.DataFrame(passes(is_jurisdiction, lep, share, illiteracy, thresholds), rows.index)


def coverage_flags(geo_type: pd.Series, tests: pd.DataFrame, outside: Outside) -> pd.DataFrame:
    """Combine each area's own tests with what reaches it from outside, as the Bureau's eight flags.

    A covered state covers only those of its jurisdictions that have 5% or more themselves: the exception in
    (b)(2)(B). A covered tribal area covers every jurisdiction that it touches. Tribal areas hold no elections
    under the Act, so their own ``FLAG_COV`` is 0.
    """
    kind, own = geo_type.to_numpy(), {name: column.to_numpy() for name, column in tests.items()}
    jurisdiction, meets = np.isin(kind, JURISDICTIONS), own["meets"]
    reasons = {
        "FLAG_ST": (meets & (kind == "state")) | (outside.state & own["follows_state"]),
        "FLAG_JURIS": meets & jurisdiction,
        "FLAG_AIAN": (meets & (kind == "aia")) | (jurisdiction & outside.aia),
        "FLAG_ANRC": (meets & (kind == "anrc")) | (jurisdiction & outside.anrc),
    }
    flags = own | reasons | {"FLAG_COV": np.any(list(reasons.values()), axis=0) & (jurisdiction | (kind == "state"))}
    return pd.DataFrame(np.array([flags[name] for name in FLAGS], dtype=int).T, tests.index, FLAGS)


def among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> Bools:
    """Say for each of ``rows`` whether some row of ``others`` has the same ``keys``."""
    if not len(others):
        return np.zeros(len(rows), dtype=bool)
    own, theirs = (
        zip(*(frame[key].to_numpy(object, na_value=None) for key in keys), strict=True) for frame in (rows, others)
    )
    return np.fromiter(map(set(theirs).__contains__, own), bool, len(rows))


def reach(rows: pd.DataFrame, meets: pd.Series, links: pd.DataFrame) -> Outside:
    """Find what reaches each of ``rows`` (``geo_type``, ``geo_id``, ``state``, ``lmg``) from outside.

    ``links`` has a row for each tribal area, group and jurisdiction touched: the area's ``geo_type``, whether it
    ``meets`` the rule, the ``lmg``, and the jurisdiction's ``geo_id``.
    """
    if not (meets.any() or links["meets"].any()):
        return Outside(*np.zeros((3, len(rows)), dtype=bool))
    covering = links[links["meets"]]
    return Outside(
        state=among(rows, rows[meets & (rows["geo_type"] == "state")], ["state", "lmg"]),
        aia=among(rows, covering[covering["geo_type"] == "aia"], ["geo_id", "lmg"]),
        anrc=among(rows, covering[covering["geo_type"] == "anrc"], ["geo_id", "lmg"]),
    )
