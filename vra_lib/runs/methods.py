"""Estimate by either method, carry the estimates to counties, and give them their intervals and chances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from vra_lib.coverage.chances import chance_of_coverage, with_p_covered
from vra_lib.data.geography.kinds import PUMA, is_split_puma
from vra_lib.data.groups import EVERYONE
from vra_lib.data.tabulation import Tabulation
from vra_lib.estimation import calibrated_rows, official, user_estimates
from vra_lib.estimation.batch import Method, estimate_groups, in_order
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.checkpoints import Checkpoints
from vra_lib.estimation.priors import learn_priors
from vra_lib.estimation.records import LEAST_LISTED, Estimates
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import surroundings_of
from vra_lib.estimation.uncertainty import FromErrors, with_uncertainty
from vra_lib.estimation.user_model import UserModel
from vra_lib.law.definition import Law
from vra_lib.localities.allocation import Allocation
from vra_lib.localities.counties import county_estimates


def estimate(
    tabulation: Tabulation,
    groups: Sequence[str],
    method: str,
    rules: ModelRules,
    law: Law,
    *,
    jobs: int,
    seed: int,
    allocation: Allocation | None = None,
    checkpoints: Checkpoints | None = None,
    model: UserModel | None = None,
) -> Estimates:
    """Estimate ``groups`` by the ``official`` or the ``calibrated`` method, and in any ``allocation``'s places.

    A user's ``model`` takes the place of the method's fitted stages. The rows have intervals and ``p_covered`` unless
    they all come from the official method's own models.
    """
    surround = None
    if method == CALIBRATED:
        sample_sizes = tabulation.domains.join(tabulation.areas["geo_type"], on="area")
        surround = partial(surroundings_of, tabulation, learn_priors(sample_sizes, groups, rules.calibrated.priors))
    if model:
        # It runs in this process, where it may print, start workers of its own or stop in a debugger. Its results are
        # never resumed, since it may depend on files that we know nothing of.
        jobs, checkpoints = 1, None
    estimates = estimate_groups(
        tabulation, groups, _group_method(method, model, rules, law, seed), jobs, checkpoints, surround
    )

    if allocation:
        counties = _in_counties(estimates.areas, tabulation, allocation)
        if method == CALIBRATED:
            counties = with_uncertainty(counties, FromErrors(counties), law)
        estimates = replace(estimates, areas=in_order(pd.concat([estimates.areas, counties])))
    if method == CALIBRATED:
        return _with_routes(estimates, tabulation, law)
    if model or (allocation and allocation.converted is not None):
        return with_chances(estimates, tabulation, law)
    return estimates


def with_chances(estimates: Estimates, tabulation: Tabulation, law: Law) -> Estimates:
    """Give estimates that have only standard errors their intervals and ``p_covered``."""
    rows = with_uncertainty(estimates.areas, FromErrors(estimates.areas, by_margin=True), law)
    return _with_routes(replace(estimates, areas=rows), tabulation, law)


def _group_method(method: str, model: UserModel | None, rules: ModelRules, law: Law, seed: int) -> Method:
    """Return the function that estimates one group."""
    if method == CALIBRATED and model:
        return partial(user_estimates.by_calibrated_method, model=model, rules=rules, seed=seed, law=law)
    if method == CALIBRATED:
        return partial(calibrated_rows.estimate_group, rules=rules, seed=seed, law=law)
    if model:
        return partial(user_estimates.by_official_method, model=model, seed=seed)
    return partial(official.estimate_group, rules=rules, seed=seed)


def _in_counties(rows: pd.DataFrame, tabulation: Tabulation, allocation: Allocation) -> pd.DataFrame:
    """Return the rows of the allocation's places, from the estimates and standard errors of the PUMAs' ``rows``."""
    everyone = tabulation.group_table(EVERYONE, PUMA)
    bases = pd.Series(everyone.base[0], index=everyone.areas["geo_id"])
    return county_estimates(rows[rows["geo_type"] == PUMA], allocation, bases)


def _with_routes(estimates: Estimates, tabulation: Tabulation, law: Law) -> Estimates:
    """Give every row its ``p_covered``. A tribal area with no respondent adds to its jurisdictions' like any other."""
    sampled, unsampled = estimates.areas, estimates.unsampled
    chances = chance_of_coverage(pd.concat([sampled, unsampled], ignore_index=True), tabulation, law)
    if len(unsampled.columns):
        unsampled = with_p_covered(unsampled, chances.iloc[len(sampled) :])
        worth_listing = (unsampled["p_covered"].round(9) > LEAST_LISTED) & ~is_split_puma(unsampled["geo_id"])
        unsampled = in_order(unsampled[worth_listing])
    sampled = with_p_covered(sampled, chances.iloc[: len(sampled)])
    return replace(estimates, areas=sampled, unsampled=unsampled, bounds=chances)
