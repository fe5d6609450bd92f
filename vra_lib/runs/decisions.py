"""A finished run's answers, in the one table that every page, list and map is made from."""

import numpy as np
import pandas as pd

from vra_lib.coverage.closeness import close_calls, doubts_in_words
from vra_lib.coverage.determinations import AREA, decide
from vra_lib.data.geography.kinds import GEO_LABELS, STATE
from vra_lib.data.groups import all_groups
from vra_lib.law.units import legal_units
from vra_lib.runs.run_folder import Run
from vra_lib.variance.replication import MARGIN


def decisions(run: Run) -> pd.DataFrame:
    """Return the run's estimates with their flags and reasons, the nearest to a size threshold first.

    To the columns of :func:`vra_lib.coverage.determinations.decide` it adds labels, margins of error, and:

    - ``close``: whether the answer could change within the 90% intervals; and ``too_close``, which says why;
    - ``closeness``: the larger of the percentage and the count, each as a share of its threshold. It takes no account
      of error or of illiteracy, and serves only to sort and to shade;
    - ``caveat``: what the allocation from PUMAs has to say of the place.
    """
    law = run.law
    rows = decide(run.reported, run.places, law)
    calls = close_calls(rows, run.places, law)
    by_count = (rows["VACLEP"] / law.thresholds.count).where(legal_units(law, rows).has_count_test)
    rows = rows.assign(
        caveat=_caveats(run, rows),
        kind=rows["geo_type"].map(GEO_LABELS),
        language=rows["lmg"].map({key: group.name for key, group in all_groups().items()}),
        closeness=np.fmax(rows["LEPPCT"] / law.thresholds.percent, by_count).fillna(0),
        close=calls["close"],
        too_close=doubts_in_words(calls, law),
        **{f"{name}_margin": MARGIN * rows[f"{name}_se"] for name in ("lep", "lep_prop", "ill_rate")},
    )
    return rows.sort_values("closeness", ascending=False, kind="stable", ignore_index=True)


def near_misses(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the ``rows`` of :func:`decisions` that are close and not covered, with what each ``lacks``."""
    near = rows[rows["close"] & (rows["covered"] == 0)]
    too_small = (near["FLAG5"] == 0) & (near["FLAG10"] == 0)
    too_literate = near["FLAG_EDU"] == 0
    lacks = np.select([too_small & too_literate, too_small], ["size and illiteracy", "size"], "illiteracy")
    return near.assign(lacks=lacks)


def _caveats(run: Run, rows: pd.DataFrame) -> pd.Series:
    caveats = pd.Series("", index=rows.index, dtype=str)
    if run.allocation:
        caveats = rows[AREA].merge(run.allocation.areas, how="left")["note"].fillna("")
    is_partial = (rows["geo_type"] == STATE) & rows["geo_id"].isin(run.partial_states)
    return caveats.mask(is_partial, "a partial estimate, from only some of the state")
