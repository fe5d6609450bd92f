"""Look at a run's determinations: what the direct estimates, the truth or other thresholds would change."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vra_lib.coverage.closeness import close_calls, doubts_in_words
from vra_lib.coverage.determinations import AREA, KEYS, decide
from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import all_groups
from vra_lib.law.routes import among
from vra_lib.runs.decisions import decisions as decisions  # notebooks find these two here, with the rest
from vra_lib.runs.decisions import near_misses as near_misses
from vra_lib.runs.run_folder import Run

#: Kept only for copies of released notebooks.
NEAR = 0.8


def too_close(run: Run, rows: pd.DataFrame) -> pd.Series:
    """Work out afresh the column ``too_close`` of :func:`decisions`.

    Kept only for copies of released notebooks.
    """
    return doubts_in_words(close_calls(rows, run.places, run.law), run.law)


def covered_by(run: Run, source: str) -> pd.DataFrame:
    """Return the pairs of area and group that the ``model``, the ``direct`` estimates or the ``truth`` would cover.

    The column ``jurisdiction`` marks those that are neither states nor tribal areas.
    """
    estimates = run.reported
    if source == "direct":
        estimates = estimates.assign(lep=estimates["lep_direct"], ill=estimates["ill_direct"])
    elif source == "truth":
        assert run.truth is not None
        truth = run.truth[run.truth["lmg"].isin(run.info["groups"])]
        estimates = truth.rename(columns=lambda name: name.removesuffix("_true"))
    decided = decide(estimates, run.places, run.law)
    return decided.loc[decided["covered"] == 1, [*KEYS, "jurisdiction"]]


def disagreements(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the ``rows`` of :func:`decisions` that the direct estimates would decide the other way.

    ``only`` says which of the two covers each. A place with no respondent has no such row if only a tribal area's
    direct estimate covers it. It gains one here.
    """
    by_direct = covered_by(run, "direct")[KEYS]
    differing = rows[among(rows, by_direct, KEYS) != (rows["covered"] == 1)]
    differing = differing.assign(only=np.where(differing["covered"] == 1, "model", "direct"))
    has_row = among(by_direct, rows, KEYS) | among(by_direct, run.reported, KEYS)
    unlisted = by_direct[~has_row].merge(run.places.areas[[*AREA, "geo_name"]])
    if unlisted.empty:
        return differing
    unlisted = unlisted.assign(
        kind=unlisted["geo_type"].map(GEO_LABELS),
        language=[all_groups()[lmg].name for lmg in unlisted["lmg"]],
        n=0,
        covered=0,
        only="direct",
    )
    return pd.concat([differing, unlisted], ignore_index=True)


def against_truth(run: Run) -> pd.DataFrame:
    """Count the right and wrong determinations of jurisdictions, for a run whose truth is known."""
    truly_covered = covered_by(run, "truth").query("jurisdiction")
    scores = []
    for source in ("model", "direct"):
        covered = covered_by(run, source).query("jurisdiction")
        right = int(among(covered, truly_covered, KEYS).sum())
        missed, extra = len(truly_covered) - right, len(covered) - right
        scores.append({"source": source.title(), "found": right, "missed": missed, "extra": extra})
    return pd.DataFrame(scores)


def threshold_sweep(run: Run, name: str, values: Sequence[float]) -> pd.DataFrame:
    """Count covered pairs of jurisdiction and group as the threshold ``name`` takes each of ``values``."""
    estimates = run.reported[[*KEYS, "lep", "ill", "base"]]
    counts = []
    for value in values:
        law = run.law.with_thresholds(run.thresholds.model_copy(update={name: value}))
        decided = decide(estimates, run.places, law)
        counts.append(decided.loc[decided["jurisdiction"], "covered"].sum())
    return pd.DataFrame({"threshold": values, "covered": counts})
