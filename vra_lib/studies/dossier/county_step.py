"""Check the step from PUMAs to counties or towns, which no respondent can confirm: the records do not name those."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vra_lib.coverage.determinations import AREA, KEYS, covered_under
from vra_lib.data.geography.kinds import PUMA, STATE
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.runs.run_folder import Run
from vra_lib.studies.dossier.checks import Measure, two_sided_p
from vra_lib.support.errors import listed
from vra_lib.variance.replication import MARGIN, ratio

#: Tables and records are taken to be of the same people if each has this share of the other's adult citizens.
_NEARLY_ALL = 0.9


def county_measures(run: Run) -> Iterator[Measure]:
    """Measure both ways to a county: a share of its PUMAs, and published tables. The ``run`` is of one group."""
    if run.allocation is None:
        return
    models = run.reported.loc[run.reported["geo_type"] != STATE, "model"]
    if (models != FROM_TABLES).any():
        places = turning_on_division(run)
        yield Measure("divided", len(places), listed(places["geo_name"], 3, "; "))
    if (models == FROM_TABLES).any():
        yield Measure("tables", np.nan)  # the check applies, even if no state can be compared
        for state in tables_against_records(run).itertuples():
            gap = abs(state.by_tables - state.by_records) / max(state.by_tables, state.by_records)
            yield Measure("tables", gap, state.geo_name, two_sided_p(state.z))


def turning_on_division(run: Run) -> pd.DataFrame:
    """Return the places whose answer the division of a PUMA could change, even if every PUMA's count were known.

    Each has its ``lep``, and the ends ``low`` and ``high`` of a lognormal 90% interval for the error of division alone.
    A place's variance is the sum of that error's and of its shares of its PUMAs' variances.
    """
    assert run.allocation is not None
    pumas = run.estimates.loc[run.estimates["geo_type"] == PUMA, ["geo_id", "lmg", "lep_se"]]
    parts = run.allocation.shares.merge(pumas.rename(columns={"geo_id": "puma"}))
    parts["from_pumas"] = (parts["share"] * parts["lep_se"]) ** 2
    rows = run.reported[[*KEYS, "model", "lep", "lep_se", "ill", "base"]]
    rows = rows.join(parts.groupby(KEYS)["from_pumas"].sum(), on=KEYS)

    is_divided = rows["from_pumas"].notna() & (rows["model"] != FROM_TABLES)
    variance = (rows["lep_se"] ** 2 - rows["from_pumas"]).clip(lower=0).where(is_divided, 0)
    factor = np.exp(MARGIN * np.sqrt(np.log1p(ratio(variance, rows["lep"] ** 2))))
    low = rows.assign(lep=rows["lep"] / factor, ill=rows["ill"] / factor)
    high = rows.assign(lep=rows["lep"] * factor, ill=rows["ill"] * factor)

    covered = covered_under({"low": low, "high": high}, run.places, run.law)
    turning = covered.loc[covered["low"] != covered["high"], [*KEYS, "geo_name"]]
    counts = rows[[*KEYS, "lep"]].assign(low=low["lep"], high=high["lep"])
    return turning.merge(counts).sort_values("lep", ascending=False, kind="stable", ignore_index=True)


def tables_against_records(run: Run) -> pd.DataFrame:
    """Return each state's limited-English citizens ``by_tables`` and ``by_records``, the largest gap in ``z`` first.

    The first is a sum over the state's counties, or else its towns, and the second is its direct estimate. ``z`` takes
    the places' errors for independent. A state is left out if the two disagree on its adult citizens, as when one
    holds only part of it, or if it has no limited-English respondent.
    """
    rows = run.reported
    places = rows[rows["model"] == FROM_TABLES].merge(run.places.areas[[*AREA, "state"]])
    places = places.assign(by_tables=places["lep"], variance=places["lep_se"] ** 2, citizens=places["base"])
    sums = places.groupby(["state", "geo_type"], as_index=False)[["by_tables", "variance", "citizens"]].sum()
    # Where the tables have both counties and towns, each kind holds the same people.
    sums = sums.sort_values("citizens", kind="stable").drop_duplicates("state", keep="last").drop(columns="geo_type")

    states = rows[rows["geo_type"] == STATE].merge(sums, left_on="geo_id", right_on="state")
    is_comparable = (states["citizens"] / states["base"]).between(_NEARLY_ALL, 1 / _NEARLY_ALL)
    states = states[is_comparable & (states["lep_direct"] > 0)]
    # A direct count that is low by chance has a low error too. A count's variance is about in proportion to its mean.
    records_variance = states["lep_direct_se"] ** 2 * np.maximum(states["by_tables"] / states["lep_direct"], 1)
    z = (states["by_tables"] - states["lep_direct"]) / np.sqrt(states["variance"] + records_variance)
    states = states.assign(by_records=states["lep_direct"], z=z)[["geo_name", "by_tables", "by_records", "z"]]
    return states.sort_values("z", key=abs, ascending=False, kind="stable", ignore_index=True)
