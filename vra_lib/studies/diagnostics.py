"""Compare predictions with direct estimates over sets of areas (Slud et al., 3.3 and Appendix F)."""

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import COUNTY, GEOGRAPHY_OF, PUMA
from vra_lib.data.tabulation import GroupTable, Tabulation
from vra_lib.estimation.quantities import QUANTITIES
from vra_lib.runs.run_folder import Run
from vra_lib.support.arrays import Bools, Floats
from vra_lib.variance.replication import standard_error

#: The geography of counties and towns. A study is of these unless it is told otherwise.
JURISDICTION = GEOGRAPHY_OF[COUNTY]
#: A run has one of these: jurisdictions, or the PUMAs that stand in for them in public records.
MAIN_GEOGRAPHIES = (JURISDICTION, PUMA)


def main_table(run: Run, lmg: str) -> GroupTable:
    """Return a group's table of jurisdictions, or of PUMAs if the run's records name those."""
    return main_table_in(run.tabulation(lmg), lmg)


def main_table_in(tabulation: Tabulation, lmg: str) -> GroupTable:
    """Return :func:`main_table` from a tabulation that has been read already."""
    has_pumas = tabulation.rows(lmg, PUMA).size > 0
    return tabulation.group_table(lmg, PUMA if has_pumas else JURISDICTION)


def replicate_counts(table: GroupTable, count: str) -> Floats:
    """Return the weighted totals (weights, areas) of ``vot``, ``cit``, ``lep`` or ``ill``, the full weight's first."""
    return table.totals[QUANTITIES.index(count)]


def direct_counts(table: GroupTable, count: str) -> Floats:
    """Return each area's direct estimate of ``vot``, ``cit``, ``lep`` or ``ill``: its total under the full weight."""
    return replicate_counts(table, count)[0]


def stored_estimates(run: Run, table: GroupTable) -> pd.DataFrame:
    """Return the run's estimates for the areas of ``table``, in its order."""
    group_rows = run.estimates[run.estimates["lmg"] == table.lmg]
    return table.areas[["geo_type", "geo_id"]].merge(group_rows)


def discrepancies(table: GroupTable, predicted: Floats, count: str, classes: pd.Series) -> pd.DataFrame:
    """Sum the ``predicted`` and direct values of ``count`` (``cit``, ``lep`` or ``ill``) within ``classes``.

    Returns each occupied class's ``areas``, its ``direct`` total, and the paper's three measures: ``delta``,
    the prediction less the direct total; ``relative``, that as a fraction of the total (PctRelDelta / 100); and
    ``standardized``, that in the total's standard errors (StdizdDelta). A measure whose divisor is 0 is NaN.
    """
    names, members = class_members(classes)
    measures = class_gaps(table, np.asarray(predicted), count, members)
    return pd.DataFrame({classes.name or "index": names, **measures})


def class_members(classes: pd.Series) -> tuple[pd.Index, Bools]:
    """From each area's class, return the occupied classes in order, and a mask (classes, areas) of their members."""
    class_of_area, names = pd.factorize(classes, sort=True)
    return names, class_of_area == np.arange(len(names))[:, None]


def class_gaps(table: GroupTable, predicted: Floats, count: str, members: Bools) -> dict[str, np.ndarray]:
    """Return the measures of :func:`discrepancies`, for classes given by their ``members`` (classes, areas)."""
    area_totals = replicate_counts(table, count)
    class_totals = np.empty((len(members), len(area_totals)))  # (classes, weights)
    for number, in_class in enumerate(members):
        class_totals[number] = area_totals[:, in_class].sum(axis=1)
    direct = class_totals[:, 0]
    direct_error = standard_error(class_totals.T)
    delta = np.where(members, predicted, 0).sum(axis=1) - direct
    return {
        "areas": members.sum(axis=1),
        "direct": direct,
        "delta": delta,
        "relative": delta / np.where(direct > 0, direct, np.nan),
        "standardized": delta / np.where(direct_error > 0, direct_error, np.nan),
    }
