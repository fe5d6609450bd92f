"""One group's estimates, with a user's model in place of the fitted stages. The rest of either method stays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vra_lib.data.geography.kinds import STATE
from vra_lib.data.tabulation import GroupTable
from vra_lib.estimation import calibrated, calibrated_rows, official
from vra_lib.estimation.quantities import estimates_from_rates
from vra_lib.estimation.records import Estimates, area_rows, random_stream
from vra_lib.estimation.rules import ModelRules
from vra_lib.estimation.surroundings import Surroundings
from vra_lib.estimation.uncertainty import beta_shapes
from vra_lib.estimation.user_model import USER_SAMPLER, UserModel, UserRates
from vra_lib.law.definition import Law
from vra_lib.models.counts import scale_counts
from vra_lib.models.results import STAGES, Posterior
from vra_lib.support.arrays import Floats
from vra_lib.variance import predictive
from vra_lib.variance.replication import standard_error

#: A rate that the replicates leave unmoved is drawn with this standard deviation, since a beta needs some.
_LEAST_SD = 1e-9


def by_official_method(tables: Sequence[GroupTable], model: UserModel, seed: int) -> Estimates:
    """Apply the model's rates to the direct numbers of adults. Errors come from its refits, or from its draws."""
    parts = []
    for table in tables:
        if table.geography == STATE:
            parts.append(official.estimate_directly(table))
            continue
        given = model.rates(table, seed)
        posterior = None if given.draws is None else _posterior(given.draws)
        estimates = estimates_from_rates(table.totals[0], given.rates, posterior, table.base)
        parts.append(_with_model_rows(area_rows(table, estimates, model.label), table, model, given))
    return Estimates.join(parts)


def by_calibrated_method(
    tables: Sequence[GroupTable],
    surroundings: Sequence[Surroundings],
    model: UserModel,
    rules: ModelRules,
    seed: int,
    law: Law,
) -> Estimates:
    """Model the number of adults, and apply the model's rates to those who were not sampled.

    The model gives no rates for an area without a respondent, so such an area gets no chance.
    """
    parts, draws = [], rules.calibrated.draws
    for table, around in zip(tables, surroundings, strict=True):
        rng = np.random.default_rng(random_stream(seed, table))
        if table.geography == STATE:
            parts.append(calibrated_rows.estimate_states(table, draws, rng, law))
            continue
        given = model.rates(table, seed)
        sampled = np.arange(len(table.areas))
        people = calibrated.People.of(table, around, rules)
        known = people.known[:, sampled]
        expected = predictive.expected_counts(people.vot[sampled], known, given.rates[:, 0])

        rates = _drawn_rates(given, draws, rng)
        unsampled_adults = people.adults.draw(sampled, draws, rng)
        unsampled = predictive.thinned(unsampled_adults, list(rates), calibrated.sample_of(table).clustering, rng)
        drawn = unsampled + known[:, :, None]
        base = predictive.draw_base(table.totals, table.base, drawn, rng, people.sizes.at(sampled))
        distribution = calibrated_rows.distribution_of(drawn, base, rates[STAGES.index("ill")])
        rows = calibrated_rows.sampled_rows(table, expected, distribution, model.label, law)
        parts.append(_with_model_rows(rows, table, model, given))
    return Estimates.join(parts)


def _posterior(draws: Floats) -> Posterior:
    """Summarise draws of the rates (3, areas, draws) as a Bayesian fit of ours does. It has no parameters to keep."""
    shares_of_adults = draws.cumprod(axis=0)
    ill_rate = draws[STAGES.index("ill")]
    return Posterior(shares_of_adults.var(axis=2), ill_rate.mean(axis=1), ill_rate.var(axis=1), pd.DataFrame())


def _drawn_rates(given: UserRates, count: int, rng: np.random.Generator) -> Floats:
    """Return ``count`` draws of the rates (3, areas, count): from the model's own, or betas with its refits' errors."""
    if given.draws is not None:
        available = given.draws.shape[2]
        return given.draws[:, :, rng.choice(available, count, replace=available < count)]
    mean = given.rates[:, 0]
    sd = np.maximum(standard_error(given.rates.transpose(1, 0, 2)), _LEAST_SD)
    return rng.beta(*beta_shapes(mean[:, :, None], sd[:, :, None]), (*mean.shape, count))


def _with_model_rows(rows: pd.DataFrame, table: GroupTable, model: UserModel, given: UserRates) -> Estimates:
    """Put a table's ``rows`` of estimates beside its three rows of ``models.csv``."""
    keys = {"geo_type": table.geography, "lmg": table.lmg, "region": ""}
    counts = scale_counts(table.areas["n"].to_numpy(), table.totals)
    shared = {"model": model.label, "converged": 1, "as_asked": 1, "status": "as the user's model returned it"}
    if given.draws is None:
        shared |= {"replicate_areas_clipped": counts.clipped, "replicate_areas_weightless": counts.weightless}
    else:
        shared["sampler"] = USER_SAMPLER
    models = []
    for index, stage in enumerate(STAGES):
        trials, _successes = counts.stage(index)
        models.append({**keys, **shared, "stage": stage, "areas": int((trials[0] > 0).sum())})
    return Estimates.of(rows, keys, models)
