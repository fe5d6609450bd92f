"""Estimate by either method. The calibrated one needs the statute, to give each area's chance of coverage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from vra_lib.coverage.chances import Statute, chance_bounds
from vra_lib.data.groups import EVERYONE
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation import calibrated_rows, official
from vra_lib.estimation.batch import estimate_groups, in_order
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.estimation.priors import learn_priors
from vra_lib.estimation.records import LEAST_LISTED, Estimates
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import surroundings_of
from vra_lib.law.statute import Thresholds
from vra_lib.localities.allocation import Allocation
from vra_lib.localities.counties import county_chances, county_estimates


def estimate(
    tabulation: Tabulation,
    groups: Sequence[str],
    method: str,
    rules: ModelRules,
    thresholds: Thresholds,
    *,
    jobs: int,
    seed: int,
    allocation: Allocation | None = None,
    checkpoints: Checkpoints | None = None,
) -> Estimates:
    """Estimate ``groups`` by the ``official`` or the ``calibrated`` method, and in any ``allocation``'s places."""
    if method == "official":
        one_group, surround = partial(official.estimate_group, rules=rules, seed=seed), None
    else:
        one_group = partial(calibrated_rows.estimate_group, rules=rules, seed=seed, statute=Statute(thresholds))
        sizes = tabulation.domains.join(tabulation.areas["geo_type"], on="area")
        surround = partial(surroundings_of, tabulation, learn_priors(sizes, groups, rules.calibrated.priors))
    estimates = estimate_groups(tabulation, groups, one_group, jobs, checkpoints, surround)
    rows = estimates.areas
    if allocation:
        everyone = tabulation.group_table(EVERYONE, "puma")
        bases = pd.Series(everyone.base[0], index=everyone.areas["geo_id"])
        counties = county_estimates(rows[rows["geo_type"] == "puma"], allocation, bases)
        if method == "calibrated":
            counties = counties.join(county_chances(counties, thresholds))
        rows = in_order(pd.concat([rows, counties]))
    estimates = replace(estimates, areas=rows)
    return _with_chances(estimates, tabulation) if method == "calibrated" else estimates


def _with_chances(estimates: Estimates, tabulation: Tabulation) -> Estimates:
    """Give every row its ``p_covered``. A tribal area with no respondent adds to its jurisdictions' like any other."""
    rows, unsampled = estimates.areas, estimates.unsampled
    bounds = chance_bounds(pd.concat([rows, unsampled], ignore_index=True), tabulation)
    chances = np.split(bounds["p_covered"].to_numpy(), [len(rows)])
    rows, unsampled = (
        part.drop(columns=["p_own", "p_by_state"]).assign(p_covered=chance)
        for part, chance in zip((rows, unsampled), chances, strict=True)
    )
    # A PUMA with a dash has only some years' people, and the rule means nothing there.
    listed = (unsampled["p_covered"].round(9) > LEAST_LISTED) & ~unsampled["geo_id"].str.contains("-")
    return replace(estimates, areas=rows, unsampled=in_order(unsampled[listed]), bounds=bounds)
