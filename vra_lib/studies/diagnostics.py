"""Compare predictions with direct estimates over sets of areas (Slud et al., 3.3 and Appendix F)."""

import numpy as np
import pandas as pd

from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Bools, Floats
from vra_lib.variance.replication import standard_error


def main_table(run: Run, lmg: str) -> GroupTable:
    """Return a group's table of jurisdictions, or of PUMAs."""
    tabulation = run.tabulation(lmg)
    return tabulation.group_table(lmg, "puma" if tabulation.rows(lmg, "puma").size else "jurisdiction")


def stored_estimates(run: Run, table: GroupTable) -> pd.DataFrame:
    """Return the run's estimates for the areas of ``table``, in its order."""
    return table.areas[["geo_type", "geo_id"]].merge(run.estimates[run.estimates["lmg"] == table.lmg])


def discrepancies(table: GroupTable, predicted: Floats, count: str, classes: pd.Series) -> pd.DataFrame:
    """Sum the ``predicted`` and direct values of ``count`` (``cit``, ``lep`` or ``ill``) within ``classes``.

    Returns each occupied class's ``areas``, its ``direct`` total, and the paper's three measures: ``delta``,
    the prediction less the direct total; ``relative``, that as a fraction of the total (PctRelDelta / 100); and
    ``standardized``, that in the total's standard errors (StdizdDelta).
    """
    codes, names = pd.factorize(classes, sort=True)
    measures = class_gaps(table, np.asarray(predicted), count, codes == np.arange(len(names))[:, None])
    return pd.DataFrame({classes.name or "index": names, **measures})


def class_gaps(table: GroupTable, predicted: Floats, count: str, members: Bools) -> dict[str, np.ndarray]:
    """Return the measures of :func:`discrepancies`, for classes given by their ``members`` (classes, areas)."""
    totals = table.totals[QUANTITIES.index(count)]
    by_weight = np.array([totals[:, own].sum(axis=1) for own in members]).reshape(len(members), len(totals)).T
    direct, error = by_weight[0], standard_error(by_weight)
    delta = np.where(members, predicted, 0).sum(axis=1) - direct
    relative, standardized = (delta / np.where(scale > 0, scale, np.nan) for scale in (direct, error))
    measures = {"direct": direct, "delta": delta, "relative": relative, "standardized": standardized}
    return {"areas": members.sum(axis=1), **measures}
